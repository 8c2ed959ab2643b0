"""The batch kernel, against the general path on the same data and weights."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import robustboot as rb
from robustboot._engine import chunking, run_in_task, steps
from robustboot._stored_fit import read_adjustment
from robustboot_kernels.fit import fit
from robustboot_kernels.inference.intervals import bootstrap_ends, standard_error
from robustboot_kernels.inference.ordered import OrderedReplicates
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import run
from robustboot_kernels.regression.batch.estimator import BatchRegression
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.gaps import WithGaps
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.replicates import fast_replicates
from robustboot_kernels.rows import Rows
from support.checks import assert_close_cubes, assert_same_cube

GROUPS = 8
MM = HighBreakdown(("Intercept", "x"), True, 0.5, 0.95)


def groups(count=GROUPS):
    """Of unequal sizes, with bad leverage points, a missing value and a small factor level."""
    rng, parts = np.random.default_rng(0), []
    for g in range(count):
        n = 25 + 7 * (g % 8)
        x, o, errors = rng.standard_normal((3, n))
        y = 1 + x + o + errors
        x[:3], y[:3], y[-1] = x[:3] + 8, y[:3] - 20, np.nan
        f = np.where(np.arange(n) % 6 == 4, "rare", "usual")
        parts.append(pd.DataFrame({"g": g, "x": x, "t": 1.7e9 + 60 * x, "o": o, "f": f, "y": y}))
    data = pd.concat(parts, ignore_index=True)
    return data.assign(day=rng.integers(0, 40, len(data)))  # unsorted, with ties and gaps


@pytest.fixture
def both(monkeypatch):
    """Runs a job by each path. Gives both cubes, and the data sets that the kernel left."""

    def call(job):
        monkeypatch.setattr(chunking, "_MIN_STACKED_GROUPS", 10**9)
        general, left, attempt = job(), [], run_in_task._attempt

        def counted(attempts, loader):
            left.extend(shared.dataset for shared, _ in attempts)
            attempt(attempts, loader)

        monkeypatch.setattr(run_in_task, "_attempt", counted)
        monkeypatch.setattr(chunking, "_MIN_STACKED_GROUPS", 1)
        return job(), general, left

    return call


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (rb.Regression("y ~ x + o"), rb.FRB()),
        (rb.Regression("y ~ t + offset(o)", efficiency=0.85), rb.FRB(linear=True)),
        (rb.Regression("y ~ x + f", estimator="s", breakdown=0.3), rb.FRB()),
        (rb.Regression("y ~ 0 + scale(x)", collinear="drop"), rb.FRB()),
        (rb.Regression("y ~ x + f", estimator="ols"), rb.FRB()),
        (rb.Regression("y ~ 0 + x", estimator="ols"), rb.FRB(linear=True)),
        (rb.Regression("y ~ x"), "wild"),
        (rb.Regression("y ~ x"), rb.FRB(blocks="auto", order="day")),
        (rb.Regression("y ~ day", estimator="ols"), rb.FRB(blocks=4, order="day")),
    ],
)
def test_the_kernel_fills_every_variable_as_the_general_path_does(both, model, method):
    data = groups()
    with warnings.catch_warnings(action="ignore"):  # of replicates that miss the small level
        stacked, general, left = both(
            lambda: rb.bootstrap(data, model, method=method, by="g", replicates=150, seed=1)
        )
        tables = [
            (cube.rb.predict(data[:3]), cube.rb.summary(kind="adjusted"))
            for cube in (stacked, general)
        ]
    assert not left
    assert_close_cubes(stacked, general, 2e-5)
    for name in ("asymptotic_cov", "acceleration", "adjusted_se", "df"):
        np.testing.assert_allclose(stacked[name], general[name], 1e-5, 1e-6, err_msg=name)
    assert stacked["message"].values.tolist() == general["message"].values.tolist()
    for ours, theirs in zip(*tables, strict=True):
        for name in ("estimate", "lower", "upper"):
            np.testing.assert_allclose(ours[name], theirs[name], 1e-5, 1e-5)
    ours, theirs = (json.loads(cube["fit"].values[3]) for cube in (stacked, general))
    assert all(ours[key] == theirs[key] for key in ("n", "model", "design", "group"))
    ours, theirs = (read_adjustment(cube["adjustment"].values[3])[0] for cube in (stacked, general))
    for name in ("se", "df", "acceleration"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-5, 1e-6)


def test_irregular_data_sets_get_the_statuses_and_messages_of_the_general_path(both):
    data = groups().dropna()
    g, row = data["g"], data.groupby("g").cumcount()
    data.loc[g == 0, "y"] = 3.0
    data.loc[g == 1, "x"] = 2.0
    data.loc[(g == 2) & (row > 17), "y"] = 0.0  # an exact fit with no row to spare
    data.loc[g == 3, "x"] = 1.0 * (row == 9)
    data.loc[(g == 4) & (row == 0), "y"] = 1.7e308
    data = data[(g != 5) | (row < 2)]
    with pytest.warns(rb.RobustbootWarning):
        stacked, general, left = both(lambda: rb.bootstrap(data, "y ~ x", by="g", seed=1))
    assert left == list("012345")
    assert general["status"].values.tolist() == [1, 3, 1, 0, 0, 2, 0, 0]
    assert_same_cube(stacked.isel(scenario=slice(6)), general.isel(scenario=slice(6)))


def test_replicates_are_added_bit_for_bit_whichever_path_made_the_fit(monkeypatch, tmp_path):
    data = groups(chunking._MIN_STACKED_GROUPS).dropna()

    def job(replicates, store=None):
        return rb.bootstrap(data, "y ~ x", by="g", replicates=replicates, seed=1, store=store)

    job(37, tmp_path / "stacked")
    assert_same_cube(job(250, tmp_path / "stacked"), job(250))
    with monkeypatch.context() as patch:
        patch.setattr(chunking, "_MIN_STACKED_GROUPS", 10**9)
        job(37, tmp_path / "general")
        general = job(250)
    assert_same_cube(job(250, tmp_path / "general"), general)


def test_no_result_depends_on_the_rest_of_the_batch():
    rng, key = np.random.default_rng(1), stream_key("test")
    x, y = np.ones((9, 30, 2)), rng.standard_t(2, (9, 30))
    x[..., 1], present = rng.standard_normal((9, 30)), np.arange(30) < np.arange(22, 31)[:, None]
    whole = BatchRegression(MM).fit(x, y, present)
    values = whole.replicates(np.tile(key, (9, 1)), range(100), linear=False).values
    for i, used in enumerate(present):
        alone = BatchRegression(MM).fit(
            x[i : i + 1, used], y[i : i + 1, used], present[i : i + 1, used]
        )
        for name, each in whole.fields.items():
            np.testing.assert_array_equal(alone.fields[name][0], each[i], name)
        later = alone.replicates(key[None], range(41, 100), linear=False).values[0]
        np.testing.assert_array_equal(later, values[i, 41:])


def test_a_cell_with_gaps_has_the_weights_of_the_whole_axis():
    rng, key, wanted = np.random.default_rng(2), stream_key("test"), range(5, 105)
    x, y = np.column_stack([np.ones(30), np.arange(30.0)]), rng.standard_normal((1, 30))
    used = rng.random(30) > 0.3
    made = BatchRegression(MM).fit(x[None], y, used[None]).replicates(key, wanted, linear=False)
    rows, n = Rows(x[used], y[0, used, None]), used.sum()
    general, gapped = run(fit(MM, n), rows), run(WithGaps(present=used).weights(key, n), rows)
    weights = Multinomial(key, 30).dense(wanted, range(30))[:, used]
    np.testing.assert_allclose(
        run(gapped.product(wanted, lambda each: each.x, 2), rows),
        n * weights @ rows.x / weights.sum(axis=1, keepdims=True),
    )
    expected = run(fast_replicates(general, gapped, wanted), rows).values
    np.testing.assert_allclose(made.values[0], expected, atol=1e-7)


@given(
    seed=st.integers(0, 10**6), count=st.integers(1, 70), size=st.sampled_from([1e-200, 1, 1e200])
)
def test_replicates_sorted_once_give_the_intervals_of_each_kind(seed, count, size):
    rng, chances = np.random.default_rng(seed), np.array([0.025, 0.3, 0.975])
    values = size * rng.standard_normal((3, 2, count)).round(1)
    values[0], values[1, :, ::3] = np.nan, np.nan
    estimate, acceleration = size * rng.normal(size=(3, 2)).round(1), rng.normal(0, 0.3, (3, 2))
    kinds, ordered = ("percentile", "basic", "normal", "bc", "bca"), OrderedReplicates(values)
    np.testing.assert_allclose(ordered.standard_error, standard_error(values), atol=1e-15 * size)
    for kind, ends in zip(
        kinds, np.moveaxis(ordered.ends(estimate, acceleration, kinds, chances), 2, 0), strict=True
    ):
        expected = bootstrap_ends(values, estimate, acceleration, kind=kind, probabilities=chances)
        np.testing.assert_allclose(ends, expected, atol=1e-14 * size, err_msg=kind)


@pytest.mark.parametrize("method", [rb.FRB(), rb.FRB(blocks="auto")])
def test_a_grid_is_the_same_by_either_path(monkeypatch, method):
    rng = np.random.default_rng(3)
    values = rng.standard_normal((30, 9)) + 0.1 * np.arange(30)[:, None]
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, 2:5], values[7:, 5], values[:, 6:8] = np.nan, np.nan, 0.0
    data = xr.DataArray(values, {"t": np.arange(30), "cell": np.arange(9)}, name="y")
    left, attempt = [], run_in_task._attempt

    def counted(attempts, loader):
        left.extend(shared.run for shared, _ in attempts)
        attempt(attempts, loader)

    with warnings.catch_warnings(action="ignore"):
        monkeypatch.setattr(run_in_task, "_attempt", counted)
        stacked = rb.bootstrap(data, "y ~ t", dim="t", method=method, replicates=100, seed=1)
        assert left == ([2, 5, 6] if method.blocks else [2, 6])  # one of each set of twins
        monkeypatch.setattr(steps, "uses_stacks", lambda *_: False)
        general = rb.bootstrap(data, "y ~ t", dim="t", method=method, replicates=100, seed=1)
    assert_close_cubes(stacked, general, 2e-5)
    assert stacked["message"].values.tolist() == general["message"].values.tolist()
