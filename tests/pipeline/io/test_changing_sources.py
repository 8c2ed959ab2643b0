"""Data that change under a running job end it. No cube is a mixture of two versions."""

import os
import shutil

import dask.dataframe as dd
import fsspec
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from moto.server import ThreadedMotoServer

import robustboot as rb
from robustboot._engine import steps
from robustboot._engine.datasets import observed
from robustboot._scheduling import runner
from support.checks import assert_close_cubes, assert_same_cube
from support.clusters import start_cluster
from support.data import linear_frame, write_parts

FRAME = linear_frame(2000, 1).assign(g=np.arange(2000) % 2)
OTHER = FRAME.assign(y=FRAME["y"] + FRAME["x1"])


def job(data, **options):
    return rb.bootstrap(data, "y ~ x1", replicates=20, seed=1, **options)


def before(monkeypatch, owner, name, action):
    """Run ``action`` once, just before the job first calls this function."""
    function, waiting = getattr(owner, name), [action]

    def interrupted(*arguments, **options):
        if waiting:
            waiting.pop()()
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)


def before_replicates(monkeypatch, action):
    before(monkeypatch, steps.StepRunner, "bootstrap", action)


def before_fit(monkeypatch, action):
    before(monkeypatch, steps.StepRunner, "fit", action)


def test_parquet_files_that_fit_in_memory_are_read_once(tmp_path, monkeypatch):
    expected = job(write_parts(FRAME, tmp_path, 20))
    before_fit(monkeypatch, lambda: write_parts(OTHER, tmp_path, 20))
    assert_same_cube(job(tmp_path), expected)


def test_parquet_files_that_are_replaced_after_the_fit(tmp_path, store, monkeypatch):
    monkeypatch.setattr(runner._Threads, "can_keep", lambda *_: False)
    rows, other = write_parts(FRAME, tmp_path / "rows", 20), write_parts(OTHER, tmp_path / "b", 20)
    expected = job(rows)

    def replace_four():
        for i in (3, 8, 9, 17):
            (other / f"part-{i}.parquet").replace(rows / f"part-{i}.parquet")

    before_replicates(monkeypatch, replace_four)
    with pytest.raises(rb.InputError, match=r"part-(3|8|9|17)\.parquet has changed since the job"):
        job(rows, store=store)
    unfinished = rb.open(store, partial=True)
    assert not unfinished.attrs["complete"]
    np.testing.assert_array_equal(unfinished["estimate"], expected["estimate"])
    with pytest.raises(rb.InputError, match="the data have changed since"):
        job(rows, store=store)
    assert_same_cube(job(write_parts(FRAME, rows, 20), store=store), expected)


def same_size_and_time(path):
    details = path.stat()
    OTHER.to_parquet(path, compression=None, use_dictionary=False)
    os.utime(path, ns=(details.st_atime_ns, details.st_mtime_ns))
    assert path.stat().st_size == details.st_size


DAMAGE = {
    "other values": same_size_and_time,
    "fewer rows": lambda path: FRAME[:5].to_parquet(path),
    "other columns": lambda path: FRAME[["g"]].to_parquet(path),
    "half written": lambda path: path.write_bytes(path.read_bytes()[:999]),
    "deleted": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_any_change_to_a_file_leaves_a_job_that_can_go_on(tmp_path, store, monkeypatch, damage):
    FRAME.to_parquet(path := tmp_path / "rows", compression=None, use_dictionary=False)
    before_fit(monkeypatch, lambda: DAMAGE[damage](path))
    with pytest.raises(rb.InputError, match=r"rows (has changed|can no longer be read)"):
        job(path, store=store)
    FRAME.to_parquet(path)
    assert_same_cube(job(path, store=store), job(FRAME))


def test_the_same_values_written_again_are_no_change(tmp_path, monkeypatch):
    monkeypatch.setattr(runner._Threads, "can_keep", lambda *_: False)
    before_fit(monkeypatch, lambda: write_parts(FRAME, tmp_path, 3))
    assert_close_cubes(job(write_parts(FRAME, tmp_path, 3)), job(FRAME))


def to_zarr(frame, path):
    xr.Dataset.from_dataframe(frame).to_zarr(path, mode="w", consolidated=False)


@pytest.mark.parametrize(
    "change", [lambda path: to_zarr(OTHER, path), lambda path: shutil.rmtree(path / "y" / "c")]
)
def test_a_zarr_source_that_changes(tmp_path, monkeypatch, change):
    to_zarr(FRAME, path := tmp_path / "rows.zarr")
    before_fit(monkeypatch, lambda: change(path))
    with pytest.raises(rb.InputError, match=r"rows\.zarr has changed"):
        job(path)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "netcdf": lambda frame, path: xr.Dataset.from_dataframe(frame).to_netcdf(path, engine="scipy"),
    "zarr": to_zarr,
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_change_between_opening_and_the_first_read(tmp_path, monkeypatch, form):
    WRITERS[form](FRAME[:1000], path := tmp_path / "rows")
    before(monkeypatch, observed.Groups, "of", lambda: WRITERS[form](OTHER, path))
    with pytest.raises(rb.InputError, match="has changed while the job was reading it"):
        job(path)


@pytest.mark.parametrize("form", ["csv", "netcdf"])
def test_what_is_read_once_gives_the_result_of_that_reading(tmp_path, monkeypatch, form):
    WRITERS[form](FRAME, path := tmp_path / "rows")
    before_fit(monkeypatch, lambda: WRITERS[form](OTHER, path))
    assert_same_cube(job(path), job(FRAME))


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    monkeypatch.setitem(
        fsspec.config.conf, "s3", {"endpoint_url": address, "key": "a", "secret": "b"}
    )
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    system = fsspec.filesystem("s3")
    system.mkdirs("changing", exist_ok=True)
    yield system
    server.stop()


def test_an_object_that_is_replaced(s3, monkeypatch):
    s3.pipe("changing/rows.parquet", FRAME.to_parquet())
    before_fit(monkeypatch, lambda: s3.pipe("changing/rows.parquet", OTHER.to_parquet()))
    with pytest.raises(rb.InputError, match=r"changing/rows\.parquet has changed since"):
        job("s3://changing/rows.parquet")
    before(monkeypatch, observed.Groups, "of", lambda: s3.pipe("changing/rows.parquet", b"PAR1"))
    with pytest.raises(rb.InputError, match="has changed while"):
        job("s3://changing/rows.parquet")


@pytest.mark.parametrize(("read", "form"), [(str, "csv"), (dd.read_csv, "csv"), (str, "parquet")])
def test_what_a_lost_worker_held_is_checked_when_it_is_read_again(
    tmp_path, monkeypatch, read, form
):
    data = read(f"{write_parts(FRAME.round(), tmp_path, 2, form)}/*.{form}")
    with start_cluster(workers=1, processes=False, protocol="tcp") as cluster, Client(cluster):

        def change_and_lose_the_worker():
            write_parts(OTHER.round(), tmp_path, 2, form)
            cluster.sync(cluster.workers[0].close)
            cluster.scale(2)

        before_fit(monkeypatch, change_and_lose_the_worker)
        with pytest.raises(rb.InputError, match="has changed since the job"):
            job(data)
