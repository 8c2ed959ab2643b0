"""``rb.Statistic``, against SciPy's bootstrap and against the replicates of our own models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import robustboot as rb
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.resampling.whole_resamples import Units, acceleration
from support.commands import invoke

RNG = np.random.default_rng(5)
FRAME = pd.DataFrame(
    {
        "x": (x := RNG.exponential(size=120)),
        "y": x + RNG.normal(size=120),
        "school": RNG.integers(30, size=120),
        "region": RNG.choice(["n", "s"], size=120, p=[0.3, 0.7]),
    }
)
STATISTICS = {
    "sd": lambda x, y: x.std(axis=-1),
    "ratio": lambda x, y: y.mean(axis=-1) / x.mean(axis=-1),
    "median": lambda x, y: np.median(y, axis=-1),
}


def three(data):
    x, y = data.to_numpy().T
    return {name: statistic(x, y) for name, statistic in STATISTICS.items()}


def mean(data):
    return data["x"].to_numpy().mean()


def weighted_mean(data, weights):
    return np.average(data["x"].to_numpy(), weights=weights)


def test_it_agrees_with_scipy_within_monte_carlo_error():
    """The error is the spread of SciPy's own answers over 20 seeds."""
    cube = rb.bootstrap(FRAME[["x", "y"]], rb.Statistic(three), replicates=2000, seed=1)
    for name, statistic in STATISTICS.items():
        for kind in ("percentile", "bca"):
            options = {"paired": True, "n_resamples": 2000, "method": kind, "level": 0.9}
            options["confidence_level"] = options.pop("level")
            found = [
                stats.bootstrap(
                    (FRAME["x"], FRAME["y"]),
                    lambda x, y, axis, f=statistic: f(x, y),
                    rng=seed,
                    **options,
                )
                for seed in range(20)
            ]
            theirs = np.array([[each.standard_error, *each.confidence_interval] for each in found])
            ours = cube.rb.summary(0.9, kind).loc[("all", name), ["se", "lower", "upper"]]
            assert (abs(ours - theirs.mean(axis=0)) <= 4 * theirs.std(axis=0, ddof=1)).all()


@pytest.mark.parametrize(
    ("design", "function"),
    [
        ({}, mean),
        ({}, weighted_mean),
        ({"clusters": "school"}, mean),
        ({"strata": "region"}, mean),
        ({"clusters": "school", "strata": "region"}, weighted_mean),
    ],
)
def test_its_resamples_are_those_of_a_model(design, function):
    cubes = [
        rb.bootstrap(FRAME, model, rb.FRB(**design), replicates=30, seed=2).isel(parameter=0)
        for model in (rb.Statistic(function), rb.Location("x", estimator="mean"))
    ]
    np.testing.assert_allclose(*(cube["replicates"] for cube in cubes), rtol=1e-10)
    tolerance = 0.01 if design else 1e-10  # the jackknife of a ratio is not its influence
    np.testing.assert_allclose(*(cube["acceleration"] for cube in cubes), atol=tolerance)


def test_a_cluster_that_is_drawn_twice_counts_twice():
    count = rb.Statistic(lambda data: data["school"].nunique())
    cube = rb.bootstrap(FRAME, count, rb.FRB(clusters="school"), replicates=10)
    assert (cube["replicates"] == FRAME["school"].nunique()).all()


def test_the_grouped_jackknife_finds_the_acceleration_of_a_mean():
    x, units = np.sort(RNG.exponential(size=2000)) ** 2, Units(np.arange(2000))
    (groups,) = units.jackknife()
    values = np.array([[np.average(x, weights=units.without(group))] for group in groups])
    assert acceleration([values]) == pytest.approx(stats.skew(x) / 6 / 2000**0.5, rel=0.3)
    assert next(units.counts(stream_key("any"), range(1))).sum() == 2000


def test_failed_resamples_are_counted():
    def fussy(data):
        if data["x"].mean() > 1.05 * FRAME["x"].mean():
            raise ValueError
        return mean(data)

    all_means = rb.bootstrap(FRAME, rb.Statistic(mean), replicates=50, seed=1)["replicates"]
    is_large = all_means > 1.05 * FRAME["x"].mean()
    with pytest.warns(rb.RobustbootWarning, match=f"left out {int(is_large.sum())} replicates"):
        cube = rb.bootstrap(FRAME, rb.Statistic(fussy), replicates=50, seed=1)
    xr.testing.assert_equal(cube["replicates"], all_means.where(~is_large))


def test_a_store_is_extended_on_workers(store, client):
    options = {"model": rb.Statistic(lambda data: data["x"].max()), "by": "region", "seed": 1}
    rb.bootstrap(FRAME, replicates=15, store=store, **options)
    cube = rb.bootstrap(FRAME, replicates=45, store=store, **options)
    xr.testing.assert_equal(
        cube["replicates"].load(), rb.bootstrap(FRAME, replicates=45, **options)["replicates"]
    )


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)
    (tmp_path / "my_statistics.py").write_text("def rows(data):\n    return {'n': len(data)}\n")
    arguments = "my_statistics:rows", "--model", "statistic", "--strata", "region"
    done = invoke(capsys, "fit", "data.csv", *arguments, "--replicates", 200, "--format", "csv")
    assert done.out.splitlines()[1] == "all,n,120.0,0.0,120.0,120.0"


@pytest.mark.parametrize(
    ("method", "reason"),
    [("wild", "needs a model"), (rb.FRB(clusters="school", strata="region"), "'weights'")],
)
def test_refusals(method, reason):
    with pytest.raises(rb.InputError, match=reason):
        rb.bootstrap(FRAME, rb.Statistic(mean), method)
