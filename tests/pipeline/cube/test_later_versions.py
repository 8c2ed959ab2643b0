"""Variables and kinds of interval come and go within one format."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from robustboot._analyses.base import Fitting
from robustboot._cube import schema
from robustboot._engine import chunking
from robustboot_kernels.fit import Fit
from support.checks import assert_same_cube
from support.commands import invoke

FIXTURES = Path(__file__).parents[2] / "fixtures"
OLS = {"formula": "y ~ x1", "estimator": "ols"}
CAMPAIGN = {
    "seed": 1,
    "runs": 2,
    "replicates": 10,
    "data": {"generator": "linear"},
    "grid": {"n": [30]},
    "analysis": [{"model": OLS}],
}
LARGER = CAMPAIGN | {"runs": 3, "grid": {"n": [30, 40]}}


def declare(patch, name):
    """Add a variable as a later version would."""
    variable = schema.Variable(("parameter",), np.float64, np.nan, "twice the estimate")
    patch.setitem(schema.VARIABLES, name, variable)
    patch.setattr(Fitting, "outputs", (*Fitting.outputs, name))
    patch.setattr(Fit, name, property(lambda fit: 2 * fit.estimate), raising=False)


def assert_sound(capsys, store):
    done = invoke(capsys, "status", store, "--verify")
    assert done.code == 0, done


@pytest.mark.parametrize("version", [1, 2])
def test_a_cube_that_lacks_a_variable_goes_on_without_it(store, monkeypatch, capsys, version):
    shutil.copytree(FIXTURES / f"format-{version}.zarr", store)
    declare(monkeypatch, "twice")
    assert_sound(capsys, store)
    job = {"data": FIXTURES / "format-1.csv", "model": "y ~ x + f", "by": "g", "seed": 1}
    cube = rb.bootstrap(**job, replicates=300, store=store)
    assert ("twice" in cube, cube.sizes["replicate"]) == (False, 300)
    assert cube.attrs["format_version"] == version
    assert_sound(capsys, store)


def test_only_new_scenarios_get_a_new_variable(store, monkeypatch, capsys):
    rb.run(CAMPAIGN, store=store)
    declare(monkeypatch, "twice")
    cube = rb.run(LARGER, store=store).compute()
    assert cube["twice"].isel(scenario=0).isnull().all()
    assert_same_cube(cube.isel(scenario=[1]), rb.run(LARGER).isel(scenario=[1]))
    assert_sound(capsys, store)
    (store / "twice/c/0/1/0").unlink()
    with pytest.raises(rb.InputError, match="array 'twice'"):
        rb.open(store).compute()
    assert_same_cube(rb.run(LARGER, store=store), cube)


def test_an_axis_keeps_its_name_when_a_variable_takes_it(store, monkeypatch):
    rb.run(CAMPAIGN, store=store)
    declare(monkeypatch, "n")
    monkeypatch.setattr(Fit, "n", 0, raising=False)
    assert rb.run(LARGER, store=store).coords["n"].values.tolist() == [30, 40]


def test_a_variable_that_this_version_does_not_know(store, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        declare(patch, "twice")
        expected = rb.run(CAMPAIGN, store=store).compute()
    assert_same_cube(rb.open(store), expected)
    assert_sound(capsys, store)
    longer = rb.run(CAMPAIGN | {"replicates": 20}, store=store)
    assert_same_cube(longer.isel(replicate=slice(10)), expected)
    with pytest.raises(rb.InputError, match="has 'twice', which this version"):
        rb.run(LARGER | {"replicates": 20}, store=store)
    (store / "twice/c/0/0/0").unlink()
    with pytest.raises(rb.InputError, match="array 'twice'"):
        rb.open(store).compute()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_variable_that_a_user_has_added(store, capsys):
    rb.run(CAMPAIGN, store=store)
    xr.Dataset({"cost": (("scenario", "run"), [[1.0, 2.0]])}).to_zarr(store, mode="a")
    assert rb.open(store)["cost"].values.tolist() == [[1, 2]]
    assert rb.run(CAMPAIGN | {"replicates": 20}, store=store)["cost"].values.tolist() == [[1, 2]]
    assert_sound(capsys, store)


def test_a_cube_goes_on_with_the_kinds_of_interval_that_it_began_with(store, monkeypatch):
    keep = {"keep": "intervals", "replicates": 200}
    with monkeypatch.context() as patch:
        patch.setattr(chunking, "STORED_KINDS", ("basic", "percentile"))
        rb.run(CAMPAIGN | keep, store=store)
    expected = rb.run(LARGER | keep).sel(kind=["basic", "percentile"])
    assert_same_cube(rb.run(LARGER | keep, store=store), expected)


def test_chunks_of_parameters_that_came_later(store, capsys):
    rb.run(CAMPAIGN, store=store)
    wider = {"name": "wide", "model": OLS | {"formula": "y ~ x1 + I(x1**2)"}}
    rb.run(CAMPAIGN | {"analysis": [{"model": OLS}, wider]}, store=store)
    assert not (store / "estimate/c/1/0/0").exists()
    assert_sound(capsys, store)
    (store / "estimate/c/1/1/0").unlink()
    with pytest.raises(rb.InputError, match="estimate/c/1/1/0 is missing"):
        rb.open(store).compute()
