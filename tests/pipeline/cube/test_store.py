import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb
from support.checks import assert_close_cubes, assert_same_cube
from support.data import linear_frame, write_parts
from support.stores import chunk_files

FRAME = linear_frame().assign(g=["north", "south", "östlich"] * 100)
JOB = {"data": FRAME, "model": "y ~ x1 + x2", "replicates": 1000, "seed": 1, "by": "g"}
FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_stored_cube_is_the_one_in_memory_and_plain_xarray_reads_it(store):
    stored, expected = rb.bootstrap(**JOB, store=store), rb.bootstrap(**JOB)
    assert stored["replicates"].chunks is not None
    assert_same_cube(stored, expected)
    assert_same_cube(xr.open_zarr(store), expected)
    assert_same_cube(xr.open_zarr(store, consolidated=False), expected)
    assert not (store / "_work").exists()


def test_a_finished_job_writes_nothing_when_run_again(store):
    first = rb.bootstrap(**JOB | {"seed": None}, store=store).compute()
    before = chunk_files(store)
    assert_same_cube(rb.bootstrap(**JOB | {"seed": None}, store=store), first)
    assert chunk_files(store) == before


@pytest.mark.parametrize("first", [0, 130, 1000])
@pytest.mark.parametrize("partitioned", [False, True])
def test_more_replicates_extend_a_cube_without_a_refit(store, tmp_path, first, partitioned):
    job = JOB
    if partitioned:
        job = JOB | {"data": write_parts(FRAME, tmp_path / "rows", 3), "by": None}
    rb.bootstrap(**job | {"replicates": first}, store=store)
    fits = chunk_files(store, "fit", "estimate", "status")
    extended = rb.bootstrap(**job | {"replicates": 3000}, store=store)
    assert_same_cube(extended, rb.bootstrap(**job | {"replicates": 3000}))
    assert chunk_files(store, "fit", "estimate", "status") == fits


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"replicates": 500}, "replicates is 1000 there and 500 here"),
        ({"model": "y ~ x1"}, r"formula is 'y ~ x1 \+ x2' there and 'y ~ x1' here"),
        ({"model": rb.Regression("y ~ x1 + x2", breakdown=0.3)}, "breakdown is 0.5 there"),
        ({"method": "refit"}, "only the store has analyses.frb"),
        ({"by": None}, r"by is \['g'\] there"),
        ({"data": FRAME.head(299)}, "had 300 rows and now have 299"),
        ({"data": FRAME.replace(FRAME["x2"][7], 0.0)}, "the values differ in 'x2'"),
    ],
)
def test_another_job_is_refused_and_nothing_is_lost(store, change, difference):
    expected = rb.bootstrap(**JOB, store=store).compute()
    with pytest.raises(rb.InputError, match=difference):
        rb.bootstrap(**JOB | change, store=store)
    assert_same_cube(rb.open(store), expected)


def test_overwrite_replaces_a_cube_but_not_for_a_job_that_cannot_start(store):
    expected = rb.bootstrap(**JOB, store=store).compute()
    for formula, cause in [("y ~ z", "unknown column"), ("y ~ x1 + I(2 * x1)", "combination")]:
        with pytest.raises(rb.InputError, match=cause):
            rb.bootstrap(FRAME, formula, store=store, overwrite=True)
    assert_same_cube(rb.open(store), expected)
    other = JOB | {"by": None, "replicates": 10}
    assert_same_cube(rb.bootstrap(**other, store=store, overwrite=True), rb.bootstrap(**other))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_no_cube_is_never_touched(store, kind, overwrite):
    if kind == "zarr":
        xr.Dataset({"a": ("i", [1, 2])}).to_zarr(store, consolidated=False)
    else:
        target = store if kind == "file" else store / "thesis.tex"
        target.parent.mkdir(exist_ok=True)
        target.write_text("years of work")
    before = {path: path.stat().st_mtime_ns for path in store.parent.rglob("*")}
    with pytest.raises(rb.InputError, match="is no robustboot cube"):
        rb.bootstrap(**JOB, store=store, overwrite=overwrite)
    assert {path: path.stat().st_mtime_ns for path in store.parent.rglob("*")} == before


@pytest.mark.parametrize("formula", ["y ~ z", "y ~ x1 + I(2 * x1)"])
def test_a_job_without_any_result_leaves_no_store(store, formula):
    with pytest.raises(rb.InputError):
        rb.bootstrap(FRAME, formula, store=store)
    assert not store.exists()


def test_a_copy_with_other_chunks_opens_but_is_not_extended(store, tmp_path):
    cube = rb.bootstrap(**JOB, store=store).compute().drop_encoding()
    cube.chunk(scenario=2).to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert_same_cube(rb.open(tmp_path / "copy.zarr"), cube)
    with pytest.raises(rb.InputError, match="saved by other means"):
        rb.bootstrap(**JOB | {"replicates": 2000}, store=tmp_path / "copy.zarr")


def test_a_later_format_is_refused(store):
    rb.bootstrap(**JOB, store=store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(rb.InputError, match=r"has format 99.*upgrade"):
        rb.open(store)


@pytest.mark.parametrize("version", [1, 2])
def test_a_cube_of_each_format_opens_whole_and_can_be_extended(store, version):
    """The fixture is never written again: it stands for the cubes that users have."""
    shutil.copytree(FIXTURES / f"format-{version}.zarr", store)
    job = {"data": FIXTURES / "format-1.csv", "model": "y ~ x + f", "by": "g", "seed": 1}
    old = rb.open(store).compute()
    assert old.attrs["format_version"] == version
    assert np.isfinite(old.rb.summary(kind="bca").values).all()
    assert_close_cubes(old, rb.bootstrap(**job, replicates=200)[list(old)])
    extended = rb.bootstrap(**job, replicates=300, store=store)
    assert_close_cubes(extended, rb.bootstrap(**job, replicates=300)[list(old)])
    assert_same_cube(extended.isel(replicate=slice(200)), old)


def test_columns_in_another_order_matter_only_to_a_dot(store, tmp_path):
    swapped = FRAME.iloc[:, ::-1]
    for data, count in [(FRAME, 100), (swapped, 200)]:
        rb.bootstrap(data, "y ~ x1 + x2", replicates=count, store=tmp_path / "named.zarr")
    rb.bootstrap(FRAME, "y ~ .", replicates=100, store=store)
    with pytest.raises(rb.InputError, match="the columns are in another order"):
        rb.bootstrap(swapped, "y ~ .", replicates=200, store=store)


def test_levels_in_another_order_are_other_data(store):
    def job(order, replicates):
        data = FRAME.assign(g=pd.Categorical(FRAME["g"], order))
        return rb.bootstrap(data, "y ~ x1 + g", replicates=replicates, store=store)

    job(["south", "north", "östlich"], 200)
    for order in (["north", "south", "östlich"], ["östlich", "north", "south"]):
        with pytest.raises(rb.InputError, match="levels of 'g' are in another order"):
            job(order, 400)
    assert job(["south", "north", "östlich", "unused"], 400).sizes["replicate"] == 400


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_selection_can_be_saved(store, tmp_path):
    part = rb.bootstrap(**JOB, store=store).sel(scenario="north", drop=True)
    part.to_zarr(tmp_path / "part.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "part.zarr")["replicates"], part["replicates"])
