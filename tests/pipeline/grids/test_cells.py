"""What the cells of a grid get: the fit of their own rows, and the weights of all."""

import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from support.checks import refuse_to_compute
from support.grids import climate

DATA = climate()
JOB = {"replicates": 200, "seed": 1}
CELL = {"lat": 2, "lon": 1}


def median(frame):
    return {"median": frame["tas"].median()}


def with_gaps(data=DATA, steps=(0, 5, 6)):
    data = data.copy(deep=True)
    data["tas"][{"time": list(steps), **CELL}] = np.nan
    return data


def alone(data, model, method="frb", **options):
    """The cube of one cell, from its rows as a table."""
    frame = data.isel(CELL).to_dataframe().dropna()
    return rb.bootstrap(frame, model, method, **JOB | options).isel(scenario=0)


def quietly(data, model, method="frb", **options):
    with pytest.warns(rb.RobustbootWarning) as caught:
        cube = rb.bootstrap(data, model, method, dim="time", **JOB | options)
    assert len(caught) == 1
    return cube, str(caught[0].message)


def assert_close(cell, table, *names):
    for name in names:
        np.testing.assert_allclose(cell[name], table[name], rtol=1e-5, atol=1e-6, err_msg=name)


def test_the_other_dimensions_take_the_place_of_scenario():
    warming = (DATA["tas"] + DATA["lon"] / 100 * DATA["year"]).rename("tas")
    cube = rb.bootstrap(warming, "tas ~ year", dim="time", **JOB)
    assert cube["replicates"].dims == ("replicate", "parameter", "lat", "lon")
    assert not {"scenario", "run", "fit", "adjustment", "time"} & set(cube.variables)
    xr.testing.assert_identical(cube["lat"], DATA["lat"])
    slope = cube.sel(parameter="year")
    assert (abs(slope["estimate"] - DATA["lon"] / 100) < 4 * slope["asymptotic_se"]).all()


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("tas ~ year", "frb"),
        ("tas ~ decades(time) + scale(rain) + offset(rain / 2)", "frb"),
        ("tas ~ .", rb.FRB(linear=True)),
        ("log(tas + 10) ~ poly(year, 2) + I(year % 2 == 0)", "frb"),
        (rb.Regression("tas ~ rain + C(year % 2)", estimator="ols"), "wild"),
        (rb.Regression("tas ~ year", estimator="ols"), "refit"),
        (rb.Location("tas"), "frb"),
        (rb.Statistic(median), "refit"),
    ],
)
def test_a_cell_is_analysed_as_its_table_would_be(model, method):
    cube = rb.bootstrap(DATA, model, method, dim="time", **JOB | {"replicates": 20})
    model = "tas ~ rain" if model == "tas ~ ." else model
    table = alone(DATA, model, method, replicates=20)
    assert_close(cube.isel(CELL), table, "estimate", "asymptotic_se", "replicates", "n_obs")


def test_variables_broadcast():
    rng = np.random.default_rng(2)
    data = DATA.assign(index=(("model", "time"), rng.normal(size=(2, 24))), height=DATA["lon"] + 1)
    cube = rb.fit(data, "tas ~ I(index * height)", dim="time")
    assert cube["status"].dims == ("lat", "lon", "model")
    table = alone(data.isel(model=1), "tas ~ I(index * height)")
    assert_close(cube.isel(CELL).isel(model=1), table, "estimate")


@pytest.mark.parametrize("model", ["tas ~ year", "tas ~ rain", rb.Location("tas")])
def test_a_cell_with_gaps_uses_the_rows_that_it_has(model):
    cube, warning = quietly(with_gaps(), model, replicates=2000)
    assert warning == "1 of 12 fits leave out gaps; see n_obs"
    cell, table = cube.isel(CELL), alone(with_gaps(), model, replicates=2000)
    assert (cell["n_obs"], cell["n_dropped"]) == (21, 3)
    assert_close(cell, table, "estimate", "asymptotic_se")
    spreads = [each["replicates"].std("replicate") for each in (cell, table)]
    np.testing.assert_allclose(*spreads, rtol=0.15)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("tas ~ year", "frb"),
        (rb.Location("tas"), "frb"),
        (rb.Regression("tas ~ year", estimator="ols"), "refit"),
    ],
)
def test_a_gap_does_not_shift_the_weights(model, method):
    twins = with_gaps(DATA.isel(lon=[1, 1]).assign_coords(lon=[0, 1]), [0])
    cube, _ = quietly(twins.isel(lat=[2]), model, method)
    first = cube["replicates"].isel(parameter=0, lat=0)
    assert xr.corr(first.isel(lon=0), first.isel(lon=1)) > 0.8


def test_a_method_whose_draws_a_gap_shifts_says_so():
    _, warning = quietly(with_gaps(), rb.Regression("tas ~ year", estimator="ols"), "wild")
    assert "resampled apart from the other cells" in warning


def test_a_transform_of_a_shared_variable_is_the_same_in_every_cell():
    cube, _ = quietly(with_gaps(), "tas ~ center(year)")
    assert_close(cube.isel(CELL), alone(with_gaps(), "tas ~ I(year - 2001.5)"), "estimate")


def test_a_cell_that_lacks_a_level_lacks_its_parameter():
    data = with_gaps(steps=range(2, 24, 3)).assign_coords(season=("time", [*"abc"] * 8))
    cube, _ = quietly(data, rb.Regression("tas ~ season", estimator="ols"))
    lacking = cube["estimate"].isnull()
    assert lacking.sum() == lacking.isel(CELL).sel(parameter="season[T.c]") == 1


@pytest.mark.parametrize("model", ["tas ~ year", "log(tas + 10) ~ year"])
def test_cells_without_a_regular_fit_get_a_status_and_one_warning(model):
    data = with_gaps()
    data["tas"][:, 0, :2] = np.nan
    data["tas"][:, 0, 2] = 5.0
    data["tas"][3, 0, 3] = np.inf
    data["tas"][2:, 1, 0] = np.nan
    cube, warning = quietly(data, model)
    meanings = np.array(cube["status"].attrs["flag_meanings"].split())[cube["status"].values + 1]
    assert meanings[0].tolist() == ["too_few_rows", "too_few_rows", "exact_fit", "bad_data"]
    assert meanings[1:].ravel().tolist() == ["too_few_rows", *["ok"] * 7]
    assert "3 of 12 fits ended as too_few_rows; the first, at lat=-30.0, lon=0.0: " in warning
    assert "infinite in row 4" in warning
    assert cube["estimate"][1, 0, 2] == pytest.approx(0, abs=1e-12)


def test_a_term_that_is_undefined_in_one_cell_is_no_gap():
    data = DATA.copy(deep=True)
    data["rain"][{"time": 4, **CELL}] = -20
    cube, warning = quietly(data, "tas ~ log(rain + 10)")
    assert "1 of 12 fits ended as bad_data" in warning
    assert cube["estimate"].isel(CELL).isnull().all()


def test_a_lone_series_gives_an_ordinary_cube():
    series = DATA.isel(CELL)
    cube = rb.bootstrap(series, "tas ~ time", dim="time", **JOB)
    assert_close(cube.sel(scenario="all"), alone(DATA, "tas ~ year"), "estimate", "replicates")
    assert cube.rb.diagnostics(series)["weight"].size == 24
    assert cube.attrs["time_units"] == {"time": "years"}


def test_a_dimension_whose_name_is_taken_gets_a_prefix():
    cube = rb.fit(DATA.rename(lat="run", lon="scenario"), "tas ~ year", dim="time")
    assert cube["status"].dims == ("grid_run", "grid_scenario")
    assert cube.rb.summary().index.names == ["grid_run", "grid_scenario", "parameter"]


def test_kept_intervals_are_those_of_the_replicates():
    full, _ = quietly(with_gaps(), "tas ~ year")
    kept, _ = quietly(with_gaps(), "tas ~ year", keep="intervals", levels=0.8)
    assert "replicates" not in kept
    for kind in ("percentile", "bca"):
        xr.testing.assert_allclose(kept.rb.intervals(0.8, kind), full.rb.intervals(0.8, kind))


def test_the_accessor_is_lazy_on_a_stored_grid(store):
    import dask

    stored = rb.bootstrap(DATA, "tas ~ year", dim="time", store=store, **JOB)
    table = rb.bootstrap(DATA.isel(CELL), "tas ~ year", dim="time", **JOB).isel(scenario=0)
    for analyse in (
        lambda cube: cube.rb.intervals(kind="bca")["lower"],
        lambda cube: cube.rb.pvalues(),
        lambda cube: cube.rb.cov(),
        lambda cube: cube.rb.wald("year")["statistic"],
        lambda cube: cube.rb.simultaneous()["upper"],
        lambda cube: cube.rb.derive(decade={"year": 10}).rb.intervals()["upper"],
    ):
        with dask.config.set(scheduler=refuse_to_compute):
            result = analyse(stored)
        np.testing.assert_allclose(result.isel(CELL), analyse(table), rtol=1e-5)
    summary = stored.rb.summary()
    assert summary.index.names == ["lat", "lon", "parameter"]
    np.testing.assert_allclose(summary.loc[30, 10], stored.isel(CELL).rb.summary())


@pytest.mark.parametrize(
    ("data", "options", "reason"),
    [
        (DATA, {"dim": "tim"}, "did you mean 'time'"),
        (DATA, {"dim": ["time", "lat"]}, "one dimension"),
        (DATA, {"by": "lat"}, "by and dim exclude"),
        (DATA, {"model": "lat ~ lon"}, "has the dimension 'time'"),
        (DATA, {"model": "tas ~ yeer"}, "did you mean 'year'"),
        (DATA, {"levels": 0.9}, "levels needs keep"),
        (DATA, {"keep": "intervals", "replicates": 0}, "needs replicates"),
        (DATA.isel(lat=[]), {}, "'lat' of the Dataset is empty"),
        (DATA.where(False), {}, "lacks a value"),
        (DATA.to_dataframe(), {}, "is a table"),
        (DATA["tas"].rename(None), {}, "has no name"),
    ],
)
def test_refusals(data, options, reason):
    with pytest.raises(rb.InputError, match=reason):
        rb.bootstrap(data, **{"model": "tas ~ year", "dim": "time"} | options)
