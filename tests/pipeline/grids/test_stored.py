"""A grid's cube in a store."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb
from robustboot._cube.stored_blocks import StoredBlockIO
from support.checks import assert_same_cube
from support.commands import invoke
from support.grids import climate, make_small
from support.stores import chunk_files

DATA = climate(lat=2, lon=5)
JOB = {"model": "tas ~ year", "dim": "time", "replicates": 100, "seed": 1}


@pytest.fixture(autouse=True)
def small(monkeypatch):
    make_small(monkeypatch, 150)


@pytest.mark.parametrize("keep", ["replicates", "intervals"])
def test_a_store_holds_the_cube_in_the_shape_of_the_grid(store, keep):
    expected = rb.bootstrap(DATA, **JOB, keep=keep)
    assert_same_cube(rb.bootstrap(DATA, **JOB, keep=keep, store=store), expected)
    plain = xr.open_zarr(store)
    assert plain["estimate"].chunks == ((3,), (1, 1), (3, 2))
    assert_same_cube(plain, expected)
    assert plain["lat"].attrs == DATA["lat"].attrs


def test_every_kind_of_coordinate_comes_back(store, tmp_path):
    data = DATA.assign_coords(
        lat=pd.to_datetime(["2001-01-01 06:00", "2002-01-01 00:00"]),
        lead=("lat", pd.to_timedelta([1, 2], "D")),
        start=("lat", xr.date_range("2000", periods=2, calendar="noleap")),
        lon=[*"abcde"],
        area=(("lon", "lat"), np.ones((5, 2)), {"long_name": "area", "range": np.arange(2)}),
        height=2.0,
    )
    cube = rb.bootstrap(data, **JOB, store=store)
    for name in ("lat", "lead", "start", "lon", "area", "height"):
        np.testing.assert_array_equal(cube.coords[name], data[name])
    assert cube.rb.intervals(0.5)["area"].dims == ("lon", "lat")
    before = chunk_files(store)
    rb.bootstrap(data, **JOB, store=store)
    assert chunk_files(store) == before
    cube.to_netcdf(tmp_path / "cube.nc")
    with rb.open(tmp_path / "cube.nc") as copy:
        xr.testing.assert_equal(copy["estimate"], cube["estimate"])


def test_a_stopped_job_goes_on(store, monkeypatch):
    write = StoredBlockIO.write

    def stop_at_the_second_row(self, block):
        if self.region.runs.start >= 5:
            raise KeyboardInterrupt
        write(self, block)

    with monkeypatch.context() as patch:
        patch.setattr(StoredBlockIO, "write", stop_at_the_second_row)
        with pytest.raises(KeyboardInterrupt):
            rb.bootstrap(DATA, **JOB, store=store)
    with pytest.raises(rb.InputError, match=r"unfinished, with [235] of 10 fits"):
        rb.open(store)
    done = chunk_files(store, "estimate")
    cube = rb.bootstrap(DATA.chunk(time=7), **JOB, store=store)
    assert done.items() < chunk_files(store, "estimate").items()
    assert_same_cube(cube, rb.bootstrap(DATA, **JOB))


def test_more_replicates_are_added(store):
    rb.bootstrap(DATA, **JOB, store=store)
    more = JOB | {"replicates": 250}
    assert_same_cube(rb.bootstrap(DATA, **more, store=store), rb.bootstrap(DATA, **more))


@pytest.mark.parametrize(
    "path", ["estimate/c/0/1/1", "status/c/1/0", "replicates/c/0/0/1/1", "lat/c/0"]
)
def test_damage_is_found_and_only_that_is_repaired(store, capsys, path):
    expected = rb.bootstrap(DATA, **JOB, store=store).compute()
    (store / path).unlink()
    with pytest.raises(rb.InputError, match=f"{path} is missing"):
        rb.open(store).compute()
    assert invoke(capsys, "status", store, "--verify").code != 0
    sound = chunk_files(store)["estimate/c/0/0/0"]
    assert_same_cube(rb.bootstrap(DATA, **JOB, store=store), expected)
    assert chunk_files(store)["estimate/c/0/0/0"] == sound


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (DATA.assign(tas=DATA["tas"] + 1), "the values differ in 'tas'"),
        (DATA.transpose("time", "lon", "lat"), "their grid was {'lat': 2, 'lon': 5}"),
    ],
)
def test_other_data_are_refused(store, data, reason):
    rb.bootstrap(DATA, **JOB, store=store)
    with pytest.raises(rb.InputError, match=reason):
        rb.bootstrap(data, **JOB, store=store)


def test_workers_fill_the_store(store, request):
    expected = rb.bootstrap(DATA, **JOB, keep="intervals")
    request.getfixturevalue("client")
    cube = rb.bootstrap(DATA.chunk(time=5), **JOB, keep="intervals", store=store)
    assert_same_cube(cube, expected)
