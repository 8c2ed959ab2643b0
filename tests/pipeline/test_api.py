import dask
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import robustboot as rb
from support.checks import assert_close_cubes, assert_same_cube
from support.data import linear_frame, write_parts

FORMULA = "y ~ x1 + x2"


@pytest.fixture(scope="module")
def frame():
    return linear_frame().assign(g=np.tile(["b", "a", "c"], 100))


def test_the_cube_has_its_documented_layout(frame):
    cube = rb.bootstrap(frame, "y ~ x1 + g", replicates=250, seed=7)
    assert cube["replicates"].dims == ("replicate", "parameter", "scenario")
    assert cube["replicates"].shape == (250, 5, 1)
    assert list(cube["parameter"].values) == ["Intercept", "x1", "g[T.b]", "g[T.c]", "(scale)"]
    assert cube["status"].attrs["flag_meanings"].split()[1] == "ok"
    assert (cube.attrs["seed"], cube["n_obs"].item(), cube["status"].item()) == (7, 300, 0)


def test_the_seed_decides_the_replicates_and_not_the_estimate(frame):
    drawn, other = (rb.bootstrap(frame, FORMULA, replicates=50) for _ in range(2))
    assert_same_cube(drawn, rb.bootstrap(frame, FORMULA, replicates=50, seed=drawn.attrs["seed"]))
    assert not drawn["replicates"].equals(other["replicates"])
    xr.testing.assert_equal(drawn["estimate"], rb.fit(frame, FORMULA)["estimate"])


@pytest.mark.parametrize("method", ["frb", "refit"])
def test_weights_are_the_ones_that_bootstrap_uses(frame, method):
    model = rb.Regression("y ~ 1", estimator="ols")
    cube = rb.bootstrap(frame, model, method, replicates=30, seed=4)
    weights = rb.weights(300, replicates=30, seed=4)
    assert weights.chunks is not None
    means = weights.values @ frame["y"].values / 300
    np.testing.assert_allclose(cube["replicates"].sel(parameter="Intercept", scenario="all"), means)


def test_lazy_weights_span_chunks():
    weights = rb.weights(600_000, replicates=20, seed=1)
    assert min(map(len, weights.chunks)) > 1
    assert (weights.sum("row") == 600_000).all()


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.to_xarray, lambda f: f.to_dict("list")],
)
def test_every_kind_of_frame_gives_the_same_cube(frame, convert):
    found, expected = (
        rb.bootstrap(d, "y ~ .", replicates=20, seed=1) for d in (convert(frame), frame)
    )
    assert_same_cube(found, expected)
    assert found.attrs["fingerprint"] == expected.attrs["fingerprint"]


def test_groups_are_scenarios_and_do_not_affect_each_other(frame):
    cube = rb.bootstrap(frame, "y ~ .", by="g", replicates=40, seed=1)
    assert list(cube["scenario"].values) == list(cube["g"].values) == ["a", "b", "c"]
    alone = rb.fit(frame[frame["g"] == "b"], FORMULA)
    np.testing.assert_array_equal(cube["estimate"].sel(scenario=["b"]), alone["estimate"])
    fewer = rb.bootstrap(frame[frame["g"] != "a"], "y ~ .", by="g", replicates=40, seed=1)
    assert_same_cube(fewer, cube.sel(scenario=["b", "c"]))


def test_groups_of_several_columns(frame):
    cube = rb.fit(frame.assign(status=frame["x1"] > 0), "y ~ x2", by=["status", "g"])
    assert cube["scenario"].values[0] == "g=a,status=false"
    assert cube["scenario_status"].values.tolist() == [False] * 3 + [True] * 3
    assert cube["n_obs"].sum() == 300


def test_a_parameter_that_a_group_lacks_is_nan_there(frame):
    data = frame.assign(half=np.arange(300) // 150).query("not (half == 0 and g == 'b')")
    cube = rb.bootstrap(data, "y ~ g + x1", by="half", replicates=200, seed=1)
    assert list(cube["parameter"].values) == ["Intercept", "g[T.b]", "g[T.c]", "x1", "(scale)"]
    assert np.argwhere(cube["estimate"].isnull().values).tolist() == [[1, 0]]
    assert len(cube.rb.summary()) == 9


def test_missing_values_are_dropped_counted_and_reported(frame):
    holed = frame.assign(unused=np.nan)
    holed.loc[[3, 50], "x1"] = np.nan
    holed.loc[60, "g"] = None
    with pytest.warns(rb.RobustbootWarning, match="dropped 3 rows") as caught:
        cube = rb.bootstrap(holed, "y ~ x1 + g", replicates=20, seed=1)
    assert caught[0].filename == __file__
    expected = rb.bootstrap(frame.drop([3, 50, 60]), "y ~ x1 + g", replicates=20, seed=1)
    assert cube["n_dropped"] == 3
    xr.testing.assert_equal(cube["replicates"], expected["replicates"])
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row with no value to group by"):
        assert rb.fit(holed, "y ~ x2", by="g")["n_obs"].sum() == 299


def test_a_declared_order_of_levels_sets_the_reference(frame):
    data = frame.assign(g=pd.Categorical(frame["g"], ["c", "unused", "a", "b"]))
    assert list(rb.fit(data, "y ~ g")["parameter"].values[1:3]) == ["g[T.a]", "g[T.b]"]


def jobs(frame, folder):
    parts = write_parts(linear_frame(9000), folder, 11)
    return [
        lambda: rb.bootstrap(parts, FORMULA, replicates=2500, seed=1),
        lambda: rb.bootstrap(frame, FORMULA, by="g", replicates=300, seed=1),
        lambda: rb.bootstrap(frame, FORMULA, "refit", replicates=30, seed=1),
        lambda: rb.bootstrap(linear_frame(300_000), FORMULA, replicates=100, seed=1),
    ]


def test_results_are_bit_identical_on_any_workers(frame, tmp_path, cluster):
    from distributed import Client

    for job in jobs(frame, tmp_path):
        with dask.config.set(num_workers=1):
            expected = job()
        with dask.config.set(num_workers=5):
            assert_same_cube(job(), expected)
        with Client(cluster):
            before = cluster.scheduler.n_tasks
            assert_same_cube(job(), expected)
            assert cluster.scheduler.n_tasks > before


@pytest.mark.parametrize("method", ["frb", "refit"])
@pytest.mark.parametrize("edges", [[1, 2048, 2049, 4100], 9])
def test_partitionings_agree(tmp_path, edges, method):
    data = linear_frame(5000)
    found, expected = (
        rb.bootstrap(each, FORMULA, method, replicates=10, seed=1)
        for each in (write_parts(data, tmp_path, edges), data)
    )
    assert_close_cubes(found, expected)
