"""Clusters that lose a worker, or that have other code than the client."""

import sys
from contextlib import contextmanager

import pytest
from distributed import Client

import robustboot as rb
from robustboot._engine import execute
from robustboot._scheduling import runner, versions
from support.checks import assert_same_cube
from support.clusters import start_cluster
from support.data import linear_frame

FRAME = linear_frame(40_000)


def job():
    return rb.bootstrap(FRAME, rb.Location("y", estimator="mean"), replicates=20, seed=1)


@pytest.fixture
def loses_its_workers(monkeypatch):
    """Once the rows are on the workers, these are closed with all they hold, and others start."""
    with (
        start_cluster(workers=1, processes=False, protocol="tcp") as cluster,
        Client(cluster) as client,
    ):
        fill = execute._fill

        def lose_and_fill(*arguments):
            assert any(client.has_what().values())
            (worker,) = cluster.workers.values()
            cluster.sync(worker.close)
            cluster.scale(2)
            fill(*arguments)

        monkeypatch.setattr(execute, "_fill", lose_and_fill)
        yield client


@pytest.fixture(scope="module")
def expected():
    return job()


def test_a_frame_outlives_the_worker_that_had_it(expected, loses_its_workers):
    assert_same_cube(job(), expected)


def test_rows_too_many_for_the_scheduler_are_lost_with_a_reason(loses_its_workers, monkeypatch):
    monkeypatch.setattr(runner, "_SCHEDULER_SHARE", 0)
    with pytest.raises(rb.InputError, match=r"a worker was lost.*Parquet"):
        job()


@contextmanager
def another_version_on_one(client):
    def set_version(version):
        import robustboot
        from robustboot._scheduling.versions import version_here

        robustboot.__version__ = version
        version_here.cache_clear()

    address = min(client.nthreads())
    client.run(set_version, "0.0.1", workers=[address])
    try:
        yield address
    finally:
        client.run(set_version, rb.__version__, workers=[address])


def test_a_worker_with_another_version_is_refused_before_any_work(client, cluster):
    with another_version_on_one(client) as address:
        before = cluster.scheduler.n_tasks
        with pytest.raises(rb.InputError, match=f"'{address}' have robustboot 0.0.1 "):
            job()
        assert cluster.scheduler.n_tasks == before


def test_one_that_joins_later_runs_no_task(client):
    with runner.open_runner() as running, another_version_on_one(client):
        tasks = [runner.task(int)() for _ in range(50)]
        with pytest.raises(rb.InputError, match=r"a worker has robustboot 0\.0\.1 "):
            running.compute(tasks, "")


def test_other_code_under_the_same_number_is_another_version(client, monkeypatch):
    other = versions.version_here().replace("build ", "build 0")
    monkeypatch.setattr(versions, "version_here", lambda: other)
    with pytest.raises(rb.InputError, match=r"and this process has .*build 0"):
        job()


def test_a_scheduler_without_robustboot(client, monkeypatch):
    """The scheduler shares this process, so it loses the package along with it."""
    versions.version_here()
    monkeypatch.setitem(sys.modules, "robustboot_kernels", None)
    with pytest.raises(rb.InputError, match="the scheduler has no robustboot"):
        job()
