"""Labelled columns are paired by their labels, and an index is a column when it is named."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import robustboot as rb
from support.data import linear_frame
from support.files import assert_same_data

FRAME = linear_frame(60, 1).assign(year=np.arange(1960, 2020), site=list("abc") * 20)
INDEXED = FRAME.set_index("year")
X, Y = INDEXED["x1"], INDEXED["y"]
PANEL = FRAME.set_index(["site", "year"])


@given(st.permutations(range(60)), st.sampled_from([INDEXED, PANEL]))
def test_series_are_paired_by_label_in_any_order(order, frame):
    assert_same_data({"y": frame["y"], "x1": frame["x1"].iloc[order]}, FRAME[["y", "x1"]], "y ~ .")


@pytest.mark.parametrize("wrap", [xr.DataArray, lambda x: dd.from_pandas(x, 2, sort=False)])
def test_other_labelled_columns_are_paired_too(wrap):
    assert_same_data({"y": Y, "x1": wrap(X[::-1])}, FRAME[["y", "x1"]], "y ~ x1")


def test_a_label_that_a_column_lacks_is_a_missing_value():
    ids = pd.Series(2**60 + np.arange(60) % 2, X.index)
    with pytest.warns(rb.RobustbootWarning, match="dropped (7|3) rows"):
        found = rb.fit({"y": Y[:-7], "x1": X, "id": ids[3:]}, "y ~ x1", by="id")
    expected = rb.fit(INDEXED.assign(id=ids)[3:-7], "y ~ x1", by="id")
    xr.testing.assert_allclose(found["estimate"], expected["estimate"])


def test_equal_indexes_and_unused_columns_need_no_aligning():
    twice = FRAME.set_index("site")
    columns = {"unused": X[::-1], "y": twice["y"], "x1": twice["x1"], "k": FRAME["year"].tolist()}
    assert_same_data(columns, FRAME.assign(k=FRAME["year"]), "y ~ x1 + k")


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"x1": X[::-1], "z": X.to_numpy()}, "'z' has no index"),
        ({"x1": X.rename({1961: 1960})}, "the label 1960 twice"),
        ({"x1": FRAME["x1"]}, "no label in common"),
        ({"x1": X[::-1].rename_axis("price")}, "by 'year' and another by 'price'"),
        ({"x1": PANEL["x1"]}, "by 'year' and another by 'site', 'year'"),
        ({"x1": FRAME["x1"], "y": Y.set_axis(range(0, 120, 2))}, "just counts its rows"),
    ],
)
def test_labels_that_do_not_settle_the_pairs_are_refused(columns, reason):
    with pytest.raises(rb.InputError, match=rf"{reason}.*to_numpy"):
        rb.fit({"y": Y} | columns, "y ~ .")


def saved(write):
    def source(frame, path):
        write(frame, path)
        return path

    return source


def dataset(frame):
    return xr.Dataset.from_dataframe(frame.astype({"site": object}))


SOURCES = {
    "pandas": lambda frame, _: frame,
    "mapping": lambda frame, _: dict(frame.items()),
    "dask": lambda frame, _: dd.from_pandas(frame, 2),
    "xarray": lambda frame, _: dataset(frame),
    "xarray on dask": lambda frame, _: dataset(frame).chunk(year=25),
    "parquet": saved(pd.DataFrame.to_parquet),
    "parquet with a range": saved(
        lambda f, path: f.set_axis(pd.RangeIndex(1960, 2020, name="year")).to_parquet(path)
    ),
    "feather": saved(pd.DataFrame.to_feather),
    "netcdf": saved(lambda f, path: dataset(f).to_netcdf(path, engine="h5netcdf")),
    "zarr": saved(lambda f, path: dataset(f).to_zarr(path, consolidated=False)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_an_index_is_a_column_that_a_dot_leaves_out(tmp_path, source):
    data = SOURCES[source](INDEXED, tmp_path / "rows")
    assert_same_data(data, FRAME, "y ~ x1 + year")
    labels = rb.fit(data, "y ~ .")["parameter"].values.tolist()
    assert sorted(labels) == ["(scale)", "Intercept", "site[T.b]", "site[T.c]", "x1"]


def test_levels_of_an_index_serve_as_groups_and_in_diagnostics():
    assert_same_data(PANEL, FRAME, "y ~ year", by="site")
    cube = rb.fit(Y, "y ~ year")
    np.testing.assert_allclose(*(cube.rb.diagnostics(d)["residual"] for d in (INDEXED, FRAME)))
    assert_same_data(xr.DataArray(Y), FRAME, "y ~ year")


@pytest.mark.parametrize("name", ["x1", "X1"])
def test_an_index_does_not_shadow_a_column(name):
    assert_same_data(INDEXED.rename_axis(name), FRAME, "y ~ X1")


@pytest.mark.parametrize("chunks", [None, {"year": 7}])
def test_a_stacked_grid(chunks):
    rows = FRAME.assign(year=np.repeat(np.arange(20), 3))
    grid = xr.Dataset.from_dataframe(rows.set_index(["year", "site"]))
    grid = grid.chunk(chunks) if chunks else grid
    assert_same_data(grid.stack(row=["year", "site"]), rows, "y ~ x1 + year + site")
    assert_same_data(grid.stack(row=["year", "site"]), rows, "y ~ year", by="site")
    with pytest.raises(rb.InputError, match=r"dataset\.stack\(row=\['year', 'site'\]\)"):
        rb.fit(grid, "y ~ x1")
