import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import robustboot as rb
from support.checks import assert_close_cubes, assert_same_cube
from support.commands import invoke
from support.data import write_parts

BLOCKS = rb.FRB(blocks="auto", order="year")
OLS = rb.Regression("y ~ year", estimator="ols")


def noise(*shape, phi=0.6, seed=0):
    """AR(1) along the last axis, with innovations of variance one."""
    draws = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 50))
    return lfilter([1], [1, -phi], draws)[..., 50:]


def series(n=120):
    return pd.DataFrame({"year": 1900 + np.arange(n), "y": noise(n) + np.arange(n) / 50})


def job(data, model="y ~ year", method=BLOCKS, **options):
    return rb.bootstrap(data, model, method, **{"replicates": 200, "seed": 1} | options)


@pytest.mark.parametrize("phi", [0, 0.7])
def test_the_error_of_a_mean_is_the_long_run_one(phi):
    frame = pd.DataFrame({"y": noise(40_000, phi=phi)})
    cube = job(frame, rb.Location("y", estimator="mean"), rb.FRB(blocks="auto"), replicates=1000)
    truth = 1 / (1 - phi) / 200
    assert cube.rb.summary().attrs["kind"] == "adjusted"
    for kind in ("adjusted", "asymptotic", "normal"):
        assert cube.rb.summary(kind=kind)["se"].item() == pytest.approx(truth, rel=0.08)


@pytest.mark.filterwarnings("ignore:.*blocks=")
def test_trends_are_covered_where_independent_rows_fail():
    grid = xr.DataArray(noise(400, 100), dims=("cell", "year"), name="y")
    for method, low, high in [(rb.FRB(blocks="auto"), 0.9, 0.98), (rb.FRB(), 0.55, 0.8)]:
        cube = job(grid, OLS, method, dim="year", replicates=0)
        p = cube.sel(parameter=["year"]).rb.pvalues(kind="adjusted")
        assert low < (p > 0.05).mean() < high


def test_cells_share_their_blocks_even_with_gaps():
    y = noise(60)
    values = np.array([y, np.where(np.arange(60) % 59 == 0, np.nan, y)])
    times = pd.date_range("2001-01-01", periods=60, freq="MS")
    grid = xr.DataArray(values, {"time": times}, ("cell", "time"), "y")
    with pytest.warns(rb.RobustbootWarning, match="gaps"):
        cube = job(grid, rb.Location("y", estimator="mean"), rb.FRB(blocks=4), dim="time")
    assert np.corrcoef(cube["replicates"].values[:, 0].T)[0, 1] > 0.95


def test_order_not_position_decides(tmp_path, store):
    frame = series()
    whole = job(frame)
    assert_close_cubes(job(frame, method=rb.FRB(blocks="auto")), whole)
    assert_close_cubes(
        job(write_parts(frame.sample(frac=1, random_state=1), tmp_path / "p", 3)), whole, 1e-4
    )
    dated = frame.assign(when=[f"{year}-07-01" for year in frame["year"]])
    assert_close_cubes(job(dated, method=rb.FRB(blocks="auto", order="when")), whole)
    job(frame, replicates=100, store=store)
    assert_same_cube(job(frame, store=store), whole)


def test_a_missing_row_stays_a_gap():
    frame = series()
    is_lost = frame["year"].between(1950, 1959)
    absent = job(frame[~is_lost], OLS)
    with pytest.warns(rb.RobustbootWarning, match="dropped 10 rows"):
        missing = job(frame.assign(y=frame["y"].mask(is_lost)), OLS)
    assert_allclose(missing["replicates"], absent["replicates"])
    closed = job(frame[~is_lost], OLS, rb.FRB(blocks="auto"))
    assert not np.allclose(closed["adjusted_se"], absent["adjusted_se"], rtol=1e-4)


def test_rows_of_one_time_stay_together():
    frame = series()
    once, thrice = job(frame, OLS), job(pd.concat([frame] * 3), OLS)
    for name in ("adjusted_se", "df"):
        assert_allclose(thrice[name][:2], once[name][:2], rtol=1e-6)


def test_a_prediction_is_the_intercept_of_a_shifted_trend():
    frame = series()
    shifted = job(frame, "y ~ I(year - 2019)").sel(parameter="Intercept").rb.intervals()
    predicted = job(frame).rb.predict({"year": [2019]})
    assert predicted.attrs["kind"] == "adjusted"
    assert_allclose(predicted["upper"][0], shifted["upper"], rtol=1e-5)
    cube = job(frame).sel(parameter=["year"], scenario="all")
    test = cube.rb.wald("year", null=0.015)["p_adjusted"]
    assert_allclose(test, cube.rb.pvalues(null=0.015).item(), rtol=1e-6)


def test_groups_counts_and_the_command_line(tmp_path, capsys):
    frame = series().assign(y=lambda f: np.exp(f["y"] / 3 + 1).round())
    pd.concat([frame.assign(g="a"), frame[40:].assign(g="b")]).to_csv(tmp_path / "d.csv")
    flags = "--model glm --option family=poisson --blocks auto --order year --by g --format csv"
    done = invoke(capsys, "fit", tmp_path / "d.csv", "y ~ year", *flags.split())
    alone = job(frame[40:], rb.GLM("y ~ year", family="poisson")).rb.summary()
    assert float(done.out.split()[-1].split(",")[-1]) == pytest.approx(alone["upper"].iloc[-1])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (series(), {"order": "year"}, "order is for blocks"),
        (series(), {"blocks": "automatic"}, "'auto'"),
        (series(), {"blocks": 0}, "blocks must be"),
        (series(), {"blocks": 3, "clusters": "year"}, "either blocks, or clusters"),
        (series(), {"blocks": 50}, "120 times are too few for blocks of 50"),
        (series().assign(m="May"), {"blocks": 3, "order": "m"}, "'m' cannot give the order"),
        (series().shift(1), {"blocks": 3}, "would close up in time; give order"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(rb.InputError, match=message):
        job(frame, method=rb.FRB(**options))


def test_a_grid_derives_and_predicts_as_each_cell_does():
    frame = series()
    grid = xr.DataArray([frame["y"]] * 2, {"year": frame["year"]}, ("cell", "year"), "y")
    cells, alone = job(grid, method=rb.FRB(blocks="auto"), dim="year"), job(frame)
    found, expected = (
        each.rb.derive(decade={"year": 10}).rb.intervals() for each in (cells, alone)
    )
    assert_allclose(found["lower"][:, 0], expected["lower"][:, 0], rtol=1e-5)
    found, expected = (each.rb.predict({"year": [2030]}) for each in (cells, alone))
    assert_allclose(found["se"].sel(cell=0), expected["se"][:, 0], rtol=1e-5)
    assert_allclose(found["upper"].sel(cell=0), expected["upper"][:, 0], rtol=0.01)
