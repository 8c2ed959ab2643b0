"""How a campaign is cut into steps, where these run, and what a forecast counts."""

import os
import subprocess
import sys
import textwrap
import time

import pytest

import robustboot as rb
from robustboot import _api
from robustboot._cube.layout import CubeLayout
from robustboot._engine.chunking import runs_per_chunk
from robustboot._engine.execute import make_plan
from robustboot._scheduling.processes import Processes
from robustboot._scheduling.runner import open_runner

MEAN = {"name": "mean", "model": {"kind": "location", "column": "x", "estimator": "mean"}}
CONFIG = {
    "seed": 1,
    "runs": 30,
    "replicates": 200,
    "data": {"generator": "location", "n": 20},
    "analysis": [MEAN],
}


def plan_of(config):
    with open_runner() as runner:
        return make_plan(_api.load_config(config).job, runner, None, None)


def slow(data):
    time.sleep(0.1)
    return {"location": 0.0}


def test_the_steps_of_a_slow_function_are_short():
    assert plan_of(CONFIG | {"runs": 1000, "analysis": [{"function": slow}]}).chunks.run <= 10


def test_ten_million_data_sets_are_thousands_of_steps():
    scenarios = plan_of(CONFIG).scenarios
    layout = CubeLayout(["mean"], ["location"], {}, frozenset(), 200, runs=10**7)
    for seconds in (2e-4, 1e-3, 5e-3):
        assert 1000 <= 10**7 / runs_per_chunk(scenarios, layout, 200, seconds) <= 2500


def test_a_forecast_counts_what_the_store_lacks(store):
    rb.run(CONFIG, store=store)
    done = _api.dry_run(CONFIG, store)
    assert (done.n_fits, done.n_steps, done.core_seconds) == (0, 0, 0)
    grown = CONFIG | {"runs": 70, "analysis": [MEAN, MEAN | {"name": "again"}]}
    assert _api.dry_run(grown, store).n_fits == 40 + 70
    assert _api.dry_run(grown, store, overwrite=True).n_fits == 140
    longer = _api.dry_run(CONFIG | {"replicates": 400}, store)
    assert (longer.n_fits, longer.n_steps) == (0, 1)
    assert longer.core_seconds > 0
    with pytest.raises(rb.InputError, match="seed"):
        _api.dry_run(CONFIG | {"seed": 2}, store)


def test_a_thread_does_the_work_until_a_process_has_started():
    assert Processes().call(lambda _: os.getpid(), None) == os.getpid()


def test_a_script_without_a_guard_moves_its_campaign_to_processes(tmp_path):
    script = tmp_path / "study.py"
    code = f"""
        import os, dask, robustboot as rb
        from robustboot._engine import chunking, steps
        from robustboot._scheduling.processes import Processes

        print("once")
        def generator(rng):
            return {{"x": rng.normal(size=20 + (os.getpid() != PARENT))}}, {{}}

        def start_and_wait(self, count, start=Processes.start):
            start(self, 1)
            self._waiters[0].join()

        Processes.start, steps._WORTH_PROCESSES, chunking._TASK_SECONDS = start_and_wait, 0, 0.01
        config = {CONFIG!r} | {{"data": {{"generator": generator}}, "runs": 60}}
        PARENT = os.getpid()
        with dask.config.set(num_workers=2):
            moved = rb.run(config)
        with dask.config.set(num_workers=2, scheduler="threads"):
            kept = rb.run(config)
        assert set(moved["n_obs"].values.flat) == {{20, 21}}
        assert set(kept["n_obs"].values.flat) == {{20}}
        assert moved["replicates"].notnull().all()
    """
    script.write_text(textwrap.dedent(code))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
