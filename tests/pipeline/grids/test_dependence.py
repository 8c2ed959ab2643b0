"""Dependence along time, and between cells."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import robustboot as rb
from robustboot_kernels.inference.autocorrelation import lag_products, plain_autocorrelation
from robustboot_kernels.rows import Rows

STEPS = 40


def field(rng, cells, phi=0.0, common=0.0, steps=STEPS):
    """Cells by steps, with a share ``common`` of the variance in all cells, and 5% outliers."""
    own, shared = rng.normal(size=(cells, steps)), rng.normal(size=steps)
    noise = lfilter([1], [1, -phi], (1 - common) ** 0.5 * own + common**0.5 * shared)
    return noise + 20 * (rng.random(noise.shape) < 0.05)


def found_in(values):
    x = np.vander(np.arange(values.shape[1]), 2)
    everywhere = np.ones(len(x), bool)
    return plain_autocorrelation(sum(lag_products(Rows(x, y[:, None]), everywhere) for y in values))


@pytest.mark.parametrize(("cells", "common", "runs"), [(1, 0, 400), (10, 0.9, 60)])
def test_independent_errors_are_rarely_taken_for_autocorrelated(cells, common, runs):
    rng = np.random.default_rng(1)
    assert sum(found_in(field(rng, cells, 0, common)) is not None for _ in range(runs)) <= 2


@pytest.mark.parametrize(("cells", "steps", "phi"), [(100, 40, 0.35), (1, 300, 0.6)])
def test_autocorrelation_is_found_in_spite_of_outliers(cells, steps, phi):
    found = found_in(field(np.random.default_rng(2), cells, phi, steps=steps))
    assert phi / 2 < found < phi + 0.1


def test_a_job_along_time_warns_of_autocorrelation():
    values = field(np.random.default_rng(3), 30, 0.6)
    data = xr.DataArray(values, {"site": range(30), "year": range(STEPS)}, name="y")
    with pytest.warns(rb.RobustbootWarning, match=r"autocorrelation of about 0\.\d.*blocks='auto'"):
        rb.fit(data, "y ~ year", dim="year")
    assert "autocorrelation" not in rb.fit(data.rename(year="dose"), "y ~ dose", dim="dose").attrs


def test_blocks_follow_dim_keep_gaps_and_end_the_warning():
    values = field(np.random.default_rng(3), 30, 0.6)
    data = xr.DataArray(values, {"site": range(30), "year": range(STEPS)}, name="y")
    data[1], job = data[0].where(data["year"] != 1), {"replicates": 200, "seed": 1}
    with pytest.warns(rb.RobustbootWarning, match=r"^1 of 30 fits leave out gaps; see n_obs$"):
        cube = rb.bootstrap(data, "y ~ year", rb.FRB(blocks="auto"), dim="year", **job)
    method = rb.FRB(blocks="auto", order="year")
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        table = rb.bootstrap(data[1].to_dataframe(), "y ~ year", method, **job).isel(scenario=0)
    for name in ("replicates", "adjusted_se", "df"):
        np.testing.assert_allclose(cube[name].isel(site=1), table[name], rtol=1e-4, atol=1e-6)
    slopes = cube["replicates"].sel(parameter="year")
    assert xr.corr(slopes.isel(site=0), slopes.isel(site=1)) > 0.8


def test_a_mean_of_a_cube_does_not_pass_for_a_cube():
    data = xr.DataArray(field(np.random.default_rng(4), 4), dims=("site", "dose"), name="y")
    cube = rb.fit(data, "y ~ dose", dim="dose")
    for reduced in (cube.mean("site"), cube.drop_vars("message").coarsen(site=2).mean()):
        with pytest.raises(rb.InputError, match=r"use cube\.rb\.derive"):
            reduced.rb.intervals()
    assert cube.where(cube["site"] > 0).rb.intervals()["lower"].count() == 9
