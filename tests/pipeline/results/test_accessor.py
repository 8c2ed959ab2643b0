import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import robustboot as rb
from support.checks import refuse_to_compute
from support.data import linear_frame

KINDS = ["percentile", "basic", "normal", "bc", "bca", "asymptotic"]
FRAME = linear_frame(400).assign(g=["a", "b"] * 200)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = tmp_path_factory.mktemp("cubes") / "cube.zarr"
    rb.bootstrap(FRAME, "y ~ x1 + x2", by="g", replicates=1000, seed=1, store=store)
    return rb.bootstrap(FRAME, "y ~ x1 + x2", by="g", replicates=2500, seed=1, store=store)


@pytest.fixture(scope="module")
def cube(stored):
    return stored.compute()


def test_the_summary_is_what_numpy_gives(cube):
    row = cube.rb.summary(level=0.9).loc["b", "x1"]
    values = cube["replicates"].sel(scenario="b", parameter="x1").values
    assert list(row.index) == ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(row[1:], [values.std(ddof=1), *np.quantile(values, [0.05, 0.95])])


def test_the_covariance_is_what_numpy_gives(stored, cube):
    expected = np.cov(cube["replicates"].sel(scenario="a").values.T)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = stored.rb.cov()
    np.testing.assert_allclose(lazy.sel(scenario="a"), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_of_a_stored_cube_are_lazy_and_the_same(stored, cube, kind):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = stored.rb.intervals(kind=kind)
    assert lazy["lower"].chunks is not None
    xr.testing.assert_allclose(lazy.compute(), cube.rb.intervals(kind=kind))
    assert ((lazy["lower"] < cube["estimate"]) & (cube["estimate"] < lazy["upper"])).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_one_sided_bound_is_an_end_of_the_wider_tailed_interval(cube, kind):
    both = cube.rb.intervals(0.9, kind)
    less, greater = (cube.rb.intervals(0.95, kind, alternative=a) for a in ("less", "greater"))
    xr.testing.assert_allclose(less["upper"], both["upper"])
    xr.testing.assert_allclose(greater["lower"], both["lower"])
    assert (less["lower"] == -np.inf).all()
    assert (greater["upper"] == np.inf).all()


def test_a_selection_can_be_summarised(cube):
    table = cube.sel(scenario="b", parameter="x2").rb.summary()
    assert list(table.index) == [("b", "x2")]
    np.testing.assert_allclose(table, cube.rb.summary().loc[table.index])


def test_a_fit_has_asymptotic_intervals_only():
    fit = rb.fit(FRAME, "y ~ x1")
    table = fit.rb.summary()
    np.testing.assert_allclose(
        table["upper"], stats.norm.ppf(0.975, table["estimate"], table["se"])
    )
    with pytest.raises(rb.InputError, match="need replicates"):
        fit.rb.intervals(kind="bca")


def test_too_few_replicates_for_the_level(cube):
    with pytest.warns(rb.RobustbootWarning, match="2,500 replicates are too few .* 10,000 or"):
        cube.rb.intervals(0.999)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"level": 95}, "level must be"), ({"kind": "BCa"}, "'bca'"), ({"alternative": "up"}, "less")],
)
def test_bad_options(cube, options, cause):
    with pytest.raises(rb.InputError, match=cause):
        cube.rb.intervals(**options)


def test_a_dataset_that_is_no_cube():
    with pytest.raises(rb.InputError, match="no robustboot cube"):
        xr.Dataset({"a": 1}).rb.summary()


@pytest.mark.parametrize(
    "function",
    [
        lambda p: p["x1"] - p["x1"].sel(scenario="b", drop=True),
        lambda p: p["x1"].sel(scenario="a") - p["x1"].sel(scenario="b"),
        lambda p: p["x1"] - p["x1"].mean("scenario"),
    ],
)
def test_a_derived_parameter_cannot_mix_scenarios(stored, function):
    with pytest.raises(rb.InputError, match="may not mix one scenario with another"):
        stored.rb.derive(gap=function)


def test_selections_of_every_sort():
    cube = rb.bootstrap(FRAME, "y ~ x1 + x2", by="g", replicates=200, seed=1)
    table, swapped = cube.rb.summary(), cube.swap_dims(scenario="g")
    assert swapped.rb.summary().equals(table)
    assert swapped.rb.diagnostics(FRAME).equals(cube.rb.diagnostics(FRAME))
    assert cube.where(cube["g"] == "b", drop=True).rb.summary().equals(table.loc[["b"]])
    with pytest.raises(rb.InputError, match="it has no scenario"):
        cube.isel(scenario=[]).rb.summary()
    with pytest.raises(rb.InputError, match="one replicate"):
        cube.isel(replicate=0).rb.summary()
