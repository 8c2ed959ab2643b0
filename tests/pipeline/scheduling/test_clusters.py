import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import cloudpickle
import psutil
import pytest
from distributed import Client

import robustboot as rb
from robustboot._scheduling.clusters import build_queue, local_cluster
from support.checks import assert_same_cube
from support.commands import in_subprocess
from support.data import linear_frame, write_parts

CONFIGS = Path(__file__).parents[3] / "configs"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def rows(tmp_path):
    return write_parts(linear_frame(3000), tmp_path / "rows", 5)


def dask_process(stack, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)


def listeners(process):
    family = [process, *process.children(recursive=True)]
    sockets = [each for member in family for each in member.net_connections("inet")]
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def test_a_scheduler_and_a_worker_of_their_own(rows, store, tmp_path):
    card = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        dask_process(stack, "scheduler", "--port", 0, "--scheduler-file", card)
        dask_process(stack, "worker", "--scheduler-file", card, "--no-nanny", "--nthreads", 2)
        with Client(scheduler_file=card, timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
            job = ["fit", "rows", "y ~ .", "--seed", 1, "--out", store.name]
            done = in_subprocess(*job, "--scheduler", client.scheduler.address, cwd=tmp_path)
            assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 50
    assert done.code == 0, done.err
    assert_same_cube(rb.open(store), rb.bootstrap(rows, "y ~ .", seed=1))


def test_workers_on_this_machine_print_no_warning(rows, store):
    done = in_subprocess("fit", rows, "y ~ .", "--seed", 1, "--workers", 2, "--out", store)
    assert (done.code, [line for line in done.err.splitlines() if "% after" not in line]) == (0, [])
    assert_same_cube(rb.open(store), rb.bootstrap(rows, "y ~ .", seed=1))


def test_what_we_start_listens_on_loopback():
    before = listeners(psutil.Process())
    with local_cluster(1):
        assert {address.ip for address in listeners(psutil.Process()) - before} == {"127.0.0.1"}


WHERE_AM_I = """
import psutil

def generate(rng):
    addresses = {each.laddr.ip for each in psutil.Process().net_connections() if not each.raddr}
    is_worker = "dask_worker" in " ".join(psutil.Process().parent().cmdline())
    return {"y": rng.standard_normal(30)}, {"Intercept": is_worker and addresses == {"127.0.0.1"}}
"""


def test_a_job_queue_cluster_runs_the_job_on_loopback(tmp_path, store):
    (tmp_path / "where.py").write_text(WHERE_AM_I)
    (tmp_path / "job.toml").write_text(
        '[data]\ngenerator = "where:generate"\n[[analysis]]\nmodel = "y ~ 1"\n'
        '[cluster]\nkind = "local"\ncores = 1\nmemory = "2GB"\n'
    )
    done = in_subprocess("run", tmp_path / "job.toml", "--out", store)
    assert done.code == 0, done.err
    assert rb.open(store)["truth"].values[0, 0] == 1


def test_the_slurm_example_gives_a_job_script():
    table = tomllib.loads((CONFIGS / "cluster.toml").read_text())["cluster"]
    with pytest.raises(rb.InputError, match="needs the network"):
        build_queue({key: value for key, value in table.items() if key != "interface"})
    with build_queue(table | {"interface": "lo"}) as cluster:
        script = cluster.job_script()
    assert "#SBATCH --cpus-per-task=16" in script
    assert "--nthreads 1" in script


def test_a_store_that_workers_cannot_see_is_reported_before_any_work(client, cluster, rows):
    before = cluster.scheduler.n_tasks
    with pytest.raises(rb.InputError, match="cannot see memory://cube"):
        rb.bootstrap(rows, "y ~ .", store="memory://cube")
    assert cluster.scheduler.n_tasks == before


def test_the_client_receives_nothing_that_grows_with_the_rows(client, tmp_path, monkeypatch):
    received, gather = [], client.gather

    def measuring(futures, **options):
        results = gather(futures, **options)
        received[-1] = max(received[-1], len(cloudpickle.dumps(results)))
        return results

    monkeypatch.setattr(client, "gather", measuring)
    for n in (20_000, 200_000):
        received.append(0)
        rows = write_parts(linear_frame(n), tmp_path / str(n), 4)
        rb.bootstrap(rows, "y ~ .", replicates=200, store=tmp_path / f"{n}.zarr")
    assert received[1] < 1.1 * received[0] < 100_000
