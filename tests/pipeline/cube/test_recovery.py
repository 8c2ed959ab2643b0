"""Real processes are killed, and the resumed cube must be the undisturbed one."""

import json
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr
import zarr
from distributed import Client

import robustboot as rb
from robustboot._cube import lease
from robustboot._engine import pass_tasks
from support.checks import assert_same_cube
from support.clusters import start_cluster
from support.commands import in_subprocess, invoke
from support.data import linear_frame, write_parts
from support.slow_jobs import THREADS
from support.stores import chunk_files

SLOW = [sys.executable, str(Path(__file__).parents[2] / "support/slow_jobs.py")]
PARTITIONS = 40


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    """Configs of jobs that are long in each way, with their undisturbed cubes."""
    folder = tmp_path_factory.mktemp("jobs")
    write_parts(linear_frame(8000), folder / "many", PARTITIONS)
    write_parts(linear_frame(100), folder / "one", 1)
    texts = {
        "rows": 'replicates = 200\n[data]\npath = "many"',
        "replicates": 'replicates = 300\n[data]\npath = "one"',
        "scenarios": f'runs = 3\n[data]\ngenerator = "linear"\n[grid]\nn = {[*range(40, 60)]}',
    }
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(f'seed = 1\n{text}\n[[analysis]]\nmodel = "y ~ ."\n')
    return {name: (folder / f"{name}.toml", rb.run(folder / f"{name}.toml")) for name in texts}


@contextmanager
def started(config, store):
    process = subprocess.Popen([*SLOW, "run", config, "--out", store], text=True, **PIPES)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def wait_for(store, pattern, count=1, alive=lambda: True):
    deadline = time.monotonic() + 120
    while True:
        try:
            if len(list(store.glob(pattern))) >= count:
                return
        except FileNotFoundError:  # a journal was removed under the search
            pass
        assert alive(), f"the job ended before {pattern}"
        assert time.monotonic() < deadline, f"no {pattern}"
        time.sleep(0.005)


def stop_at(config, store, pattern, count=1, how=signal.SIGKILL):
    with started(config, store) as process:
        wait_for(store, pattern, count, lambda: process.poll() is None)
        process.send_signal(how)
        return process.wait(60), process.stderr.read()


def finished_work(store):
    """The chunks of replicates whose marks say that they are done."""
    chunks = chunk_files(store, "replicates")
    if not chunks:
        return {}
    marks = zarr.open_array(store / "replicate_status")

    def is_done(name):
        replicate, _, *cell = map(int, name.split("/")[2:])
        return (marks.blocks[(replicate, *cell)] >= 0).all()

    return {name: file for name, file in chunks.items() if is_done(name)}


def assert_resumes(config, store, expected):
    kept = finished_work(store)
    assert_same_cube(rb.run(config, store=store), expected)
    assert kept.items() <= chunk_files(store, "replicates").items()
    assert not (store / "_work").exists()
    return len(kept)


@pytest.mark.parametrize("pattern", ["_work/lease-*", "zarr.json", "estimate/zarr.json"])
def test_a_kill_while_the_store_is_being_made(jobs, store, pattern):
    config, expected = jobs["scenarios"]
    stop_at(config, store, pattern)
    with pytest.raises(rb.InputError):
        rb.open(store)
    assert_resumes(config, store, expected)


def test_kills_in_a_job_that_is_long_in_scenarios(jobs, store, capsys):
    config, expected = jobs["scenarios"]
    stop_at(config, store, "replicate_status/c/0/*/0", 3 + THREADS)
    stop_at(config, store, "replicates/c/0/0/*/0", 10)

    unfinished = r"unfinished, with \d+ of 60 fits and [\d,]+ of 120,000 replicates"
    with pytest.raises(rb.InputError, match=unfinished):
        rb.open(store)
    with pytest.raises(rb.InputError, match=unfinished):
        xr.open_zarr(store).rb.summary()
    assert invoke(capsys, "summary", store).code == 2
    assert "the cube is unfinished" in invoke(capsys, "summary", store, "--partial").err
    assert invoke(capsys, "status", store).out.startswith("state  stopped")
    part = rb.open(store, partial=True).rb.performance().compute()
    assert set(part["runs"].values.ravel()) == {0, 3}
    assert not part["failed"].any()
    assert assert_resumes(config, store, expected) >= 8


def test_a_kill_in_a_job_that_is_long_in_replicates(jobs, store, tmp_path):
    config = jobs["replicates"][0]
    rb.run(config, store=store)
    longer = config.with_name("longer.toml")
    longer.write_text(config.read_text().replace("300", "9000"))
    fits = chunk_files(store, "fit")
    stop_at(longer, store, "replicate_status/c/*/0", 8 + THREADS)
    assert 8 <= assert_resumes(longer, store, rb.run(longer)) < 30
    assert chunk_files(store, "fit") == fits


@pytest.mark.parametrize("stage", ["fit", "replicates"])
def test_a_kill_in_a_job_that_is_long_in_rows(jobs, store, stage, monkeypatch):
    config, expected = jobs["rows"]
    with started(config, store) as process:
        wait_for(store, "_work/passes-*/3-8-*", 2)
        if stage == "replicates":
            (of_the_fit,) = store.glob("_work/passes-*")
            wait_for(store, "status/c/0")
            while of_the_fit.exists():
                time.sleep(0.005)
            wait_for(store, "_work/passes-*/0-8-*", 2)
    assert process.returncode == -signal.SIGKILL

    visits, visit = [], pass_tasks._visit_partition
    monkeypatch.setattr(pass_tasks, "_visit_partition", lambda *a: visits.append(1) or visit(*a))
    assert_resumes(config, store, expected)
    resumed = len(visits)
    rb.run(config)
    whole = len(visits) - resumed
    assert resumed <= (whole - 3 * PARTITIONS - 16 if stage == "fit" else PARTITIONS - 16)


def test_ctrl_c(jobs, store):
    config, expected = jobs["scenarios"]
    code, errors = stop_at(config, store, "replicate_status/c/0/*/0", 3, signal.SIGINT)
    assert (code, errors) == (130, "interrupted; with --out, the same command resumes the job\n")
    assert not list(store.glob("_work/lease-*"))
    assert 3 <= assert_resumes(config, store, expected) < 20


def test_a_write_that_fails(jobs, store):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    config, expected = jobs["scenarios"]
    done = in_subprocess("run", config, "--out", store, preexec_fn=limit_file_size)
    assert done.code == 2
    assert "cannot write to" in done.err
    assert "running the job again resumes it" in done.err
    assert_resumes(config, store, expected)


@pytest.mark.parametrize(
    ("job", "pattern"), [("scenarios", "status/c/*/0"), ("rows", "_work/passes-*/1-*")]
)
def test_a_worker_that_is_killed(jobs, store, job, pattern):
    config, expected = jobs[job]
    with start_cluster(workers=2) as cluster, Client(cluster):
        victim = psutil.Process(cluster.workers[0].pid)
        killer = threading.Thread(target=lambda: wait_for(store, pattern) or victim.kill())
        killer.start()
        cube = rb.run(config, store=store)
        killer.join()
        assert not victim.is_running()
        assert_same_cube(cube, expected)


def test_a_second_writer_is_refused_and_the_first_goes_on(jobs, store, capsys):
    config, expected = jobs["scenarios"]
    with started(config, store) as process:
        wait_for(store, "status/c/*/0")
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(rb.InputError, match=f"being written by process {process.pid}"):
            rb.run(config, store=store, overwrite=True)
        assert f"running, as process {process.pid}" in invoke(capsys, "status", store).out
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 0
    assert_same_cube(rb.open(store), expected)


def test_a_lease_from_another_machine_counts_only_while_it_beats(jobs, store, monkeypatch):
    monkeypatch.setattr(lease, "_PATIENCE_SECONDS", 1.5)
    config, expected = jobs["replicates"]
    path, stop = store / "_work/lease-elsewhere", threading.Event()
    path.parent.mkdir(parents=True)

    def beat():
        while not stop.wait(0.1):
            holder = {"host": "node7", "system": "node7", "pid": 1, "beat": time.time()}
            (store / "_work/draft").write_text(json.dumps(holder))
            (store / "_work/draft").replace(path)

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        wait_for(store, "_work/lease-*")
        with pytest.raises(rb.InputError, match="process 1 on node7"):
            rb.run(config, store=store)
    finally:
        stop.set()
        heart.join()
    assert_resumes(config, store, expected)
