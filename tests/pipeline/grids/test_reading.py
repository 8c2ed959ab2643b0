"""However a grid is held, each chunk is read once and the result is the same."""

from collections import Counter

import fsspec
import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from robustboot._data.grid import Grid
from support.checks import assert_same_cube
from support.grids import climate, make_small

DATA = climate(lat=3, lon=5, steps=12)
OLS = rb.Regression("tas ~ time + rain", estimator="ols")


def fit(data):
    return rb.fit(data, OLS, dim="time")


@pytest.fixture(scope="module")
def expected():
    return fit(DATA)


@pytest.fixture(autouse=True)
def small(monkeypatch, expected):
    make_small(monkeypatch, 100)


@pytest.mark.parametrize("most", [1, 2, 5, 7, 15, 29, 1000])
def test_boxes_cover_the_cells_in_order(most):
    grid, cells = Grid({"a": 2, "b": 3, "c": 5}), np.arange(30).reshape(2, 3, 5)
    spans = list(grid.spans(most))
    assert [cell for span in spans for cell in span] == list(range(30))
    for span in spans:
        assert cells[np.ix_(*grid.box(span).values())].ravel().tolist() == list(span)
        assert len(span) <= most


CHUNKS = [{"time": 1}, {"lon": 1}, {"time": 5, "lat": 2, "lon": 3}, {"time": (1, 11)}, {}]


@pytest.mark.parametrize("chunks", CHUNKS)
def test_each_chunk_is_computed_once(expected, chunks):
    reads, data = Counter(), DATA.chunk(chunks)

    def counted(block, block_id=None):
        reads[block_id] += 1
        return block

    tas = data["tas"].data.map_blocks(counted, meta=np.empty((0, 0, 0)))
    cube = fit(data.assign(tas=data["tas"].copy(data=tas), rain=DATA["rain"].T.chunk(lat=1)))
    assert_same_cube(cube, expected)
    assert cube.attrs["fingerprint"] == expected.attrs["fingerprint"]
    assert list(reads.values()) == [1] * tas.npartitions


def test_a_lazy_variable_is_broadcast(monkeypatch):
    data = DATA.assign(rain=DATA["rain"].isel(lat=0, drop=True))
    whole = fit(data)
    make_small(monkeypatch, 40)
    assert_same_cube(fit(data.chunk(time=5)), whole)


def in_years(path):
    for i in range(3):
        DATA.isel(time=slice(4 * i, 4 * i + 4)).to_netcdf(path / f"part-{2 - i}.nc")
    return path / "part-*.nc"


def in_an_object_store(path):
    fsspec.filesystem("memory").pipe(f"/{path.name}.nc", bytes(DATA.to_netcdf(engine="h5netcdf")))
    return f"memory://{path.name}.nc"


def saved(write):
    return lambda path: (write(path / "data"), path / "data")[1]


FILES = {
    "zarr": saved(lambda path: DATA.chunk(time=1).to_zarr(path, consolidated=False)),
    "netcdf 4": saved(lambda path: DATA.to_netcdf(path, engine="h5netcdf")),
    "netcdf 3": saved(lambda path: DATA.to_netcdf(path, engine="scipy")),
    "several files": in_years,
    "url": in_an_object_store,
}


@pytest.mark.parametrize("kind", FILES)
def test_files(expected, tmp_path, kind):
    assert_same_cube(fit(FILES[kind](tmp_path)), expected)


@pytest.mark.parametrize("kind", ["zarr", "several files", "memory"])
def test_on_a_cluster(expected, tmp_path, client, kind):
    assert_same_cube(fit(FILES[kind](tmp_path) if kind in FILES else DATA), expected)


def test_a_damaged_chunk_of_the_input_is_reported(tmp_path):
    path = FILES["zarr"](tmp_path)
    (path / "tas/c/3/0/0").write_bytes(b"nonsense")
    with pytest.raises(rb.InputError, match="cannot read"):
        fit(path)


def test_a_model_calendar_and_packed_values(tmp_path):
    times = xr.date_range("1990", periods=12, freq="YS", calendar="360_day")
    data = DATA.assign_coords(time=times).round(2)
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}
    data.to_netcdf(tmp_path / "model.nc", encoding={"tas": packing})
    xr.testing.assert_allclose(
        fit(tmp_path / "model.nc")["estimate"], fit(DATA.round(2))["estimate"]
    )


def test_labels_and_flags_may_differ_by_cell():
    data = DATA.assign(wet=DATA["rain"] > 0, sky=xr.where(DATA["rain"] > 0, "grey", "blue"))
    data = data.chunk(time=5, lon=2)
    by_flag, by_label = (
        rb.fit(data, rb.Regression(f"tas ~ {name}", estimator="ols"), dim="time")["estimate"]
        for name in ("wet", "sky")
    )
    assert "sky[T.grey]" in by_label["parameter"]
    np.testing.assert_allclose(by_label, by_flag)
