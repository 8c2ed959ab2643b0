from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from support.checks import assert_same_cube
from support.commands import invoke
from support.data import linear_frame

FRAME = linear_frame(90).assign(g=["north", "south", "östlich"] * 30, flag=[True, False] * 45)
CAMPAIGN = {
    "seed": 2**100,
    "runs": 2,
    "replicates": 200,
    "keep": "intervals",
    "data": {"generator": "linear"},
    "grid": {"n": [30, 40]},
    "analysis": [{"model": {"formula": "y ~ .", "estimator": "ols"}}],
}
CUBES = {
    "memory": lambda _: rb.bootstrap(FRAME, "y ~ x1", by=["g", "flag"], replicates=200, seed=1),
    "campaign": lambda store: rb.run(CAMPAIGN, store=store),
    "format 1": lambda _: rb.open(Path(__file__).parents[2] / "fixtures/format-1.zarr"),
    "selection": lambda store: rb.run(CAMPAIGN, store=store).isel(scenario=0, parameter=[1]),
}


@pytest.mark.filterwarnings("ignore::robustboot.RobustbootWarning")
@pytest.mark.parametrize("kind", CUBES)
def test_a_cube_comes_back_from_netcdf(store, tmp_path, kind):
    cube = CUBES[kind](store)
    cube.to_netcdf(tmp_path / "cube.nc")
    with rb.open(tmp_path / "cube.nc") as again:
        assert_same_cube(again, cube)
        assert again.attrs == cube.attrs
        assert set(again.coords) == set(cube.coords)
        assert again["status"].attrs == cube["status"].attrs
        assert again.rb.intervals().equals(cube.rb.intervals())
        again.to_netcdf(tmp_path / "second.nc")


def test_the_commands_read_it_and_notice_damage(tmp_path, capsys):
    path = tmp_path / "cube.nc"
    cube = rb.bootstrap(FRAME, "y ~ x1", seed=1)
    cube.to_netcdf(path)
    assert "x1" in invoke(capsys, "summary", path).out
    assert invoke(capsys, "status", path, "--verify").code == 0
    content = path.read_bytes()
    damaged = tmp_path / "damaged.nc"
    damaged.write_bytes(content.replace(cube["replicates"].values[7, 0].tobytes(), bytes(8)))
    assert "the array 'replicates'" in invoke(capsys, "status", damaged, "--verify").err
    (tmp_path / "short.nc").write_bytes(content[: len(content) // 2])
    assert "is damaged" in invoke(capsys, "summary", tmp_path / "short.nc").err


def test_other_datasets_are_left_alone(tmp_path):
    other = xr.Dataset({"a": ("i", np.arange(2.0))}, attrs={"title": "mine"})
    other.to_netcdf(tmp_path / "other.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "other.nc"), other)
    with pytest.raises(rb.InputError, match="no robustboot cube"):
        rb.open(tmp_path / "other.nc")
    with pytest.raises(TypeError, match="Invalid value for attr"):
        other.assign_attrs(job={}).to_netcdf(tmp_path / "nested.nc")
