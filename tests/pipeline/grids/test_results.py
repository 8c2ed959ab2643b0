"""Functions of several cells, predictions, plots, configs and commands on a grid."""

import json

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import robustboot as rb
from support.checks import refuse_to_compute
from support.commands import invoke
from support.grids import climate

DATA = climate()
JOB = {"dim": "time", "replicates": 200, "seed": 1}
CELL = {"lat": 2, "lon": 1}


def area_mean(p):
    return p["year"].weighted(np.cos(np.radians(DATA["lat"]))).mean(["lat", "lon"])


def test_the_interval_of_an_area_mean_covers_though_cells_depend_on_each_other():
    """Each ``world`` is one draw of an area, in which 70% of the noise is common to all cells."""
    rng, worlds, cells, steps = np.random.default_rng(5), 300, 6, 60
    noise = 0.7**0.5 * rng.normal(size=(worlds, 1, steps))
    noise = noise + 0.3**0.5 * rng.normal(size=(worlds, cells, steps))
    noise += 15 * (rng.random(noise.shape) < 0.03)
    noise[rng.random(noise.shape) < 0.1] = np.nan
    data = xr.DataArray(noise, {"t": np.arange(steps)}, ("world", "cell", "t"), "y")
    with pytest.warns(rb.RobustbootWarning, match="gaps"):
        cube = rb.bootstrap(data, "y ~ t", dim="t", replicates=400, seed=1)
    mean = cube.rb.derive(mean=lambda p: p["t"].mean("cell"))
    for kind in ("percentile", "adjusted"):
        ends = mean.rb.intervals(kind=kind)
        assert 0.91 < ((ends["lower"] < 0) & (ends["upper"] > 0)).mean() < 0.985
    as_if_independent = (cube["asymptotic_se"].sel(parameter="t") ** 2).sum("cell") ** 0.5 / cells
    assert (abs(mean["estimate"]) < norm.ppf(0.975) * as_if_independent).mean() < 0.8


def test_an_area_mean_is_lazy_and_counts_constant_cells_but_not_empty_ones(store):
    data = DATA.copy(deep=True)
    data["tas"][:, 0], data["tas"][:, 1] = np.nan, 3.0
    with pytest.warns(rb.RobustbootWarning):
        cube = rb.bootstrap(data, "tas ~ year", store=store, **JOB)
    with dask.config.set(scheduler=refuse_to_compute):
        mean = cube.rb.derive(mean=area_mean)
    share = np.cos(np.radians(30)) / (1 + np.cos(np.radians(30)))
    for name in ("estimate", "replicates"):
        expected = share * cube[name].sel(parameter="year").isel(lat=2).mean("lon")
        np.testing.assert_allclose(mean[name].sel(parameter="mean"), expected, atol=1e-12)
    assert mean.rb.summary().notna().all(axis=None)


def test_a_function_of_several_cells_needs_shared_replicates():
    with pytest.raises(rb.InputError, match="needs the replicates"):
        rb.fit(DATA, "tas ~ year", dim="time").rb.derive(mean=area_mean)
    with pytest.warns(rb.RobustbootWarning):
        cube = rb.bootstrap(DATA.where(DATA["rain"] < 2), "tas ~ year", "wild", **JOB)
    with pytest.raises(rb.InputError, match="resampled apart"):
        cube.rb.derive(mean=area_mean)


def test_max_t_counts_copies_of_a_cell_as_one_test():
    one = DATA.isel(lat=[0], lon=[0])
    found = [
        rb.bootstrap(data, "tas ~ year", **JOB).sel(parameter=["year"]).rb.pvalues(adjust="max-t")
        for data in (one, one.isel(lon=[0] * 5))
    ]
    np.testing.assert_array_equal(found[1].values, found[0].item())


def test_predictions_are_those_of_each_cell():
    new, model = {"time": np.array(["2030", "2040"], "datetime64[s]")}, "tas ~ poly(time, 2)"
    found = rb.bootstrap(DATA, model, **JOB).rb.predict(new)
    assert found["upper"].sizes == {"row": 2, "lat": 3, "lon": 4}
    alone = rb.bootstrap(DATA.isel(CELL), model, **JOB).rb.predict(new).isel(scenario=0)
    np.testing.assert_allclose(found["upper"].isel(CELL), alone["upper"], rtol=1e-5)
    cube = rb.fit(DATA, "tas ~ scale(rain)", dim="time")
    with pytest.raises(rb.InputError, match="transforms of its own"):
        cube.rb.predict({"rain": 1.0})
    with pytest.raises(rb.InputError, match="no record of each fit"):
        cube.rb.diagnostics(DATA)


def test_plots_take_cells_for_scenarios():
    cube = rb.bootstrap(DATA, "tas ~ year", **JOB)
    ax = cube.isel(lat=0).rb.plot.intervals("year")
    assert "lon=10.0" in [label.get_text() for label in ax.get_yticklabels()]
    assert cube.isel(CELL).rb.plot.histogram("year").has_data()
    plt.close("all")


def test_a_config_may_have_several_analyses(store):
    analyses = [
        {"name": e, "model": rb.Regression("tas ~ year", estimator=e)} for e in ("mm", "ols")
    ]
    config = {"data": {"path": DATA, "dim": "time"}, "analysis": analyses, "replicates": 200}
    cube = rb.run(config | {"seed": 1}, store=store)
    assert cube["status"].dims == ("scenario", "lat", "lon")
    alone = rb.bootstrap(DATA, analyses[1]["model"], **JOB)
    np.testing.assert_array_equal(cube["replicates"].sel(scenario="ols"), alone["replicates"])
    assert cube.rb.summary().index.names == ["scenario", "lat", "lon", "parameter"]
    assert cube.rb.predict({"year": 2030})["se"].sizes == {"row": 1, **cube["status"].sizes}


def test_the_commands(tmp_path, store, capsys):
    DATA.to_netcdf(data := tmp_path / "climate.nc")
    job = ("fit", data, "tas ~ year", "--dim", "time", "--keep", "intervals", "--replicates", 200)
    done = invoke(capsys, *job, "--seed", 1, "--out", store)
    assert done.code == 0, done
    rows = json.loads(invoke(capsys, "summary", store, "--format", "json").out)
    expected = rb.bootstrap(DATA, "tas ~ year", **JOB).rb.summary()
    assert [(r["lat"], r["lon"], r["parameter"]) for r in rows] == expected.index.tolist()
    np.testing.assert_allclose([row["upper"] for row in rows], expected["upper"])
    assert invoke(capsys, "report", store, "--out", tmp_path / "report.html").code == 0
    assert "3 lat by 4 lon" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("dims", [["lat", "lon"], ["lon"]])
def test_a_mean_over_cells_has_an_overview_and_a_report(dims, tmp_path):
    cube = rb.bootstrap(DATA, "tas ~ year", **JOB)
    mean = cube.rb.derive(warming=lambda p: p["year"].mean(dims))
    mean.rb.report(tmp_path / "mean.html")
    assert "warming" in str(mean.rb.overview())
    assert "warming" in (tmp_path / "mean.html").read_text()
    if len(dims) == 2:
        assert "warming" in str(rb.compare({"area": mean}))
    with pytest.raises(rb.InputError, match="several cells"):
        mean.rb.intervals(kind="t")
