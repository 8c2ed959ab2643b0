"""Input and cubes on a local S3 server."""

import logging

import fsspec
import pytest
from distributed import Client
from moto.server import ThreadedMotoServer

import robustboot as rb
from robustboot._paths import redacted
from support.checks import assert_close_cubes, assert_same_cube
from support.clusters import start_cluster
from support.data import linear_frame, write_parts

SECRET = "not-a-real-secret"
FRAME = linear_frame(2000)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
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
    server.stop()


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


def test_credentials_in_a_url_reach_no_cube_and_no_message():
    url = f"memory://user:{SECRET}@host/rows.parquet"
    with pytest.raises(rb.InputError) as caught:
        job(url)
    assert SECRET not in str(caught.value)
    with fsspec.open(url, "wb") as file:
        FRAME.to_parquet(file)
    assert SECRET not in repr(job(url).attrs)
    assert redacted(f"at https://host/a?sig={SECRET} x") == "at https://host/a x"
