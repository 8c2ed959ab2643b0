"""Clusters, strata and the linearised replicate."""

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from support.checks import assert_close_cubes, assert_same_cube, rms_gap
from support.data import linear_frame, skewed_frame, write_parts

MEAN = rb.Regression("y ~ 1", estimator="ols")


def clustered_frame(clusters, seed=0):
    """Clusters of 1 to 9 rows, in no order."""
    rng = np.random.default_rng(seed)
    school = rng.permutation(np.repeat(np.arange(clusters), rng.integers(1, 10, clusters)))
    x, e = rng.standard_normal((2, clusters))[:, school] + rng.standard_normal((2, len(school)))
    return pd.DataFrame({"school": school, "x": x, "y": 1 + x + e})


def test_cluster_replicates_match_refits_of_whole_clusters():
    data = clustered_frame(2500)
    cube = rb.bootstrap(data, "y ~ .", rb.FRB(clusters="school"), replicates=40, seed=1)
    refits = [
        rb.fit(data.loc[data.index.repeat(counts[data["school"]])], "y ~ x")["estimate"].values[
            :, 0
        ]
        for counts in rb.weights(2500, replicates=40, seed=1).values
    ]
    assert rms_gap(cube["replicates"].values[..., 0], np.array(refits)).max() < 0.05


@pytest.mark.filterwarnings("ignore:with 300 strata")
def test_the_sandwich_and_the_acceleration_follow_the_sampling():
    data = clustered_frame(300).assign(y=lambda f: np.exp(f["y"] / 2))
    centred = data["y"] - data["y"].mean()
    for method, values in [
        (rb.FRB(clusters="school"), centred.groupby(data["school"]).sum()),
        (rb.FRB(strata="school"), centred - centred.groupby(data["school"]).transform("mean")),
    ]:
        cube = rb.bootstrap(data, MEAN, method, seed=1).sel(parameter="Intercept", scenario="all")
        squares = (values**2).sum()
        assert cube["asymptotic_se"] == pytest.approx(squares**0.5 / len(data))
        assert cube["acceleration"] == pytest.approx((values**3).sum() / (6 * squares**1.5))
        assert cube["replicates"].std() == pytest.approx(float(cube["asymptotic_se"]), rel=0.05)


def test_strata_keep_their_sizes():
    data = pd.DataFrame({"s": np.arange(5000) % 7, "y": np.arange(5000) % 7 * 1.5})
    cube = rb.bootstrap(data, MEAN, rb.FRB(strata="s"), replicates=50)
    np.testing.assert_allclose(cube["replicates"].sel(parameter="Intercept"), data["y"].mean())


@pytest.mark.parametrize("option", ["clusters", "strata"])
def test_units_out_of_core_on_a_cluster_and_extended(option, tmp_path, store, client):
    data = clustered_frame(2500)
    labels = data["school"] if option == "clusters" else data["school"] % 5
    data["school"] = ("s" + labels.astype(str)).mask(data.index == 9)
    job = {"model": "y ~ x", "method": rb.FRB(**{option: "school"}), "seed": 1}
    parts = write_parts(data, tmp_path / "rows", 5)
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        _, extended, direct, in_memory = (
            rb.bootstrap(parts, **job, replicates=130, store=store),
            rb.bootstrap(parts, **job, replicates=250, store=store),
            rb.bootstrap(parts, **job, replicates=250),
            rb.bootstrap(data, **job, replicates=250),
        )
    assert_same_cube(extended, direct)
    assert_close_cubes(direct, in_memory)


def test_linear_replicates_are_close_to_refits():
    data = skewed_frame()
    linear, refit = (
        rb.bootstrap(data, "y ~ x", method, replicates=60, seed=1)["replicates"].values[..., 0]
        for method in (rb.FRB(linear=True), "refit")
    )
    assert rms_gap(linear, refit).max() < 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clusters": "a", "strata": "a"}, "cannot give both"),
        ({"clusters": ["a"]}, "name of a column"),
        ({"clusters": "scool"}, "did you mean 'school'"),
        ({"clusters": "school"}, "one cluster is too few"),
        ({"linear": "yes"}, "true or false"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.bootstrap(linear_frame().assign(school=1), "y ~ x1", rb.FRB(**options))


def test_too_few_clusters_or_too_many_strata_are_reported():
    data = linear_frame().assign(few=np.arange(300) % 3, many=np.arange(300) // 2)
    with pytest.warns(rb.RobustbootWarning, match="only 3 clusters"):
        cube = rb.bootstrap(data, rb.Location("y"), rb.FRB(clusters="few"), replicates=100)
    with pytest.raises(rb.InputError, match="without clusters"):
        cube.rb.summary(kind="t")
    with pytest.warns(rb.RobustbootWarning, match="150 strata in 300 rows"):
        rb.bootstrap(data, "y ~ x1", rb.FRB(strata="many"), replicates=100)
