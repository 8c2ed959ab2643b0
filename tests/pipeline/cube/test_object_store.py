"""Input and cubes on a local S3 server."""

import logging
import threading
import time

import fsspec
import pytest
from distributed import Client
from moto.server import ThreadedMotoServer

import robustboot as rb
from robustboot import _paths
from robustboot._cube import lease
from robustboot._cube.fencing import HeldFolder
from robustboot._paths import Location, redacted
from robustboot._scheduling.progress import Progress
from support.checks import assert_close_cubes, assert_same_cube
from support.clusters import start_cluster
from support.commands import invoke
from support.data import linear_frame, write_parts
from support.stores import suspend

SECRET = "not-a-real-secret"
FRAME = linear_frame(2000)


class Server:
    """It keeps its objects and its port when it is stopped and started again."""

    port = 0

    def start(self):
        self._moto = ThreadedMotoServer(ip_address="127.0.0.1", port=self.port, verbose=False)
        self._moto.start()
        self.port = self._moto.get_host_and_port()[1]

    def stop(self):
        self._moto.stop()
        self._moto._server.server_close()


@pytest.fixture(scope="module")
def server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    running = Server()
    running.start()
    yield running
    running.stop()


@pytest.fixture(scope="module")
def s3(server, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
            "AWS_MAX_ATTEMPTS": "1",  # so that any retry is ours
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        system, folder = fsspec.filesystem("s3"), tmp_path_factory.mktemp("rows")
        system.mkdir("bucket")
        for suffix in ("csv", "parquet"):
            for path in write_parts(FRAME, folder / suffix, 3, suffix).iterdir():
                system.put_file(str(path), f"bucket/{suffix}/{path.name}")
        yield system


def job(data, **options):
    return rb.bootstrap(data, "y ~ x1 + x2", **{"seed": 1, "replicates": 200} | options)


def test_workers_read_from_and_write_to_an_object_store(s3):
    with start_cluster(workers=1) as cluster, Client(cluster):
        job("s3://bucket/parquet", replicates=100, store="s3://bucket/cube.zarr")
    extended = job("s3://bucket/parquet/*.parquet", store="s3://bucket/cube.zarr")
    assert_same_cube(extended, job("s3://bucket/parquet"))
    assert_close_cubes(rb.open("s3://bucket/cube.zarr"), job(FRAME))
    assert not s3.find("bucket/cube.zarr/_work")
    assert not any(SECRET.encode() in s3.cat(path) for path in s3.find("bucket/cube.zarr"))


def test_csv_from_an_object_store(s3):
    assert_close_cubes(job("s3://bucket/csv/*.csv"), job(FRAME))


def test_foreign_objects_and_missing_buckets(s3):
    with pytest.raises(rb.InputError, match="no robustboot cube"):
        job(FRAME, store="s3://bucket/csv", overwrite=True)
    with pytest.raises(rb.InputError, match="cannot write to s3://absent/cube"):
        job(FRAME, store="s3://absent/cube")
    with pytest.raises(rb.InputError, match="no data file at s3://bucket/absent"):
        job("s3://bucket/absent")


def objects(s3, folder):
    s3.invalidate_cache()
    return {path: each["ETag"] for path, each in s3.find(folder, detail=True).items()}


def estimate(store, **options):
    return rb.bootstrap(FRAME, rb.Location("y"), replicates=0, store=store, **options)


def test_a_name_with_brackets_is_no_pattern(s3):
    for name in ("_work/zarr.json", "estimate/zarr.json", "status/c/0", "old"):
        s3.pipe_file(f"bucket/run1.zarr/{name}", b"of another store")
    before = objects(s3, "bucket/run1.zarr")
    estimate("s3://bucket/run[1].zarr", seed=1)
    s3.pipe_file("bucket/run[1].zarr/old", b"")
    assert estimate("s3://bucket/run[1].zarr", seed=2, overwrite=True).attrs["seed"] == 2
    assert objects(s3, "bucket/run1.zarr") == before
    assert not [
        path for path in objects(s3, "bucket/run[1].zarr") if "_work" in path or "old" in path
    ]


def test_a_writer_that_wakes_without_its_lease_stores_nothing(s3, monkeypatch):
    first, second = (HeldFolder.new(Location("s3://bucket/taken.zarr")) for _ in range(2))
    first.announce(lease._signature())
    rival = lease.Lease(second)

    def take_over():
        rival.acquire(Progress())
        second.write({"zarr.json": b"second"})
        rival.release()

    suspend(monkeypatch, lambda: True, take_over)
    for change in (lambda: first.write({"zarr.json": b"first"}), lambda: first.remove("zarr.json")):
        with pytest.raises(rb.InputError, match="another job has taken it over"):
            change()
    assert list(objects(s3, "bucket/taken.zarr")) == ["bucket/taken.zarr/zarr.json"]
    assert s3.cat_file("bucket/taken.zarr/zarr.json") == b"second"


def test_a_short_outage_is_waited_out(s3, server, monkeypatch):
    write, restart = HeldFolder.write, threading.Timer(0.5, server.start)

    def write_after_a_failure(folder, *stages):
        if any("status/c/0" in stage for stage in stages):
            server.stop()
            restart.start()
        write(folder, *stages)

    monkeypatch.setattr(HeldFolder, "write", write_after_a_failure)
    assert_same_cube(estimate("s3://bucket/outage.zarr"), estimate(None))
    assert restart.finished.is_set()


def test_a_long_outage_is_reported_and_the_heartbeat_outlives_it(s3, server, monkeypatch, capsys):
    monkeypatch.setattr(_paths, "RETRY_SECONDS", 0.1)
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 0.1)
    folder = HeldFolder.new(Location("s3://bucket/beating.zarr"))
    held = lease.Lease(folder)
    held.acquire(Progress())
    server.stop()
    try:
        done = invoke(capsys, "status", "s3://bucket/beating.zarr")
        time.sleep(0.5)
    finally:
        server.start()
    assert done.code == 2
    assert done.err.startswith("error: cannot read s3://bucket/beating.zarr: Could not connect")
    last, deadline = folder.read(folder.lease), time.monotonic() + 30
    while folder.read(folder.lease) == last:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    held.release()


def test_credentials_in_a_url_reach_no_cube_and_no_message():
    url = f"memory://user:{SECRET}@host/rows.parquet"
    with pytest.raises(rb.InputError) as caught:
        job(url)
    assert SECRET not in str(caught.value)
    with fsspec.open(url, "wb") as file:
        FRAME.to_parquet(file)
    assert SECRET not in repr(job(url).attrs)
    assert redacted(f"at https://host/a?sig={SECRET} x") == "at https://host/a x"
