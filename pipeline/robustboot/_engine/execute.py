"""From a job to its cube."""

import json
import secrets
from collections.abc import Callable
from dataclasses import asdict, replace

import xarray as xr

from robustboot._cube.in_memory import MemoryCube
from robustboot._cube.layout import Chunks
from robustboot._cube.reading import open_cube
from robustboot._cube.root import Root
from robustboot._cube.schema import FORMAT_VERSION, PACKAGE, VERSION
from robustboot._cube.zarr_store import Store, hold_store
from robustboot._engine.advice import advise
from robustboot._engine.chunking import arrange, choose_chunks
from robustboot._engine.datasets.base import DatasetProvider
from robustboot._engine.datasets.gridded import Gridded
from robustboot._engine.datasets.observed import Observed
from robustboot._engine.datasets.simulated import Simulated
from robustboot._engine.plan import Plan
from robustboot._engine.resume_checks import check_same_data, check_same_job
from robustboot._engine.same_job import comparable, outdated
from robustboot._engine.steps import StepRunner
from robustboot._engine.timing import sized_by_time
from robustboot._engine.trials import check_any_estimate, check_first_runs, no_estimate
from robustboot._job import GridData, Job, Observations, Simulation
from robustboot._paths import Location
from robustboot._scheduling.runner import Runner
from robustboot_kernels.resampling.multinomial import STREAM_VERSION

_SEED_BITS = 48  # few enough for any JSON reader
_PROVIDERS: dict[type, Callable[..., DatasetProvider]] = {
    Observations: Observed,
    GridData: Gridded,
    Simulation: Simulated,
}


def make_plan(job: Job, runner: Runner, location: Location | None, stored: Root | None) -> Plan:
    """``stored`` is the root of the cube at ``location`` that the job continues."""
    seed, previous = job.seed, stored.attrs if stored else {}
    if seed is None:
        seed = previous["seed"] if previous else secrets.randbits(_SEED_BITS)
    attrs = {
        "package": PACKAGE,
        "package_version": VERSION,
        "format_version": FORMAT_VERSION,
        "weight_stream_version": STREAM_VERSION,
        "seed": seed,
        "job": json.loads(json.dumps(job.describe())),
    }
    if location and previous:
        check_same_job(location, comparable(previous, job), comparable(attrs, job))
    provider = _PROVIDERS[type(job.data)](job.data, job.analyses, seed, runner)
    attrs |= {"fingerprint": provider.fingerprint, **provider.attributes}
    if location and previous:
        check_same_data(location, previous, attrs)

    scenarios, layout = arrange(provider, job, stored)
    if provider.can_grow:
        attrs["order"] = {"scenario": layout.scenarios, "parameter": layout.parameters}
    if isinstance(provider, Gridded) and provider.runs:
        layout = layout.on_grid(provider.grid, provider.labels)
    wanted = choose_chunks(provider, scenarios, layout)
    if isinstance(provider, Gridded):
        wanted = replace(wanted, run=min(wanted.run, provider.most_cells))
    chunks = Chunks(**asdict(wanted) | previous.get("chunks", {}))
    plan = Plan(provider, scenarios, layout, chunks, seed, attrs)
    check_first_runs(plan, runner)
    return plan if "chunks" in previous else sized_by_time(plan, runner)


def execute(job: Job, runner: Runner, location: Location | None, *, overwrite: bool) -> xr.Dataset:
    if location is None:
        plan = make_plan(job, runner, None, None)
        cube = MemoryCube(plan.layout)
        _fill(plan, cube, runner)
        return cube.to_dataset(plan.attrs)
    with hold_store(location, runner.progress, overwrite=overwrite) as store:
        store.check_visible(runner)
        plan = make_plan(job, runner, location, store.previous)
        if store.replaces_a_cube and not plan.provider.trial_runs:
            check_any_estimate(plan, runner)  # so that a job without a result replaces no cube
        if store.previous:
            store.forget(outdated(store.previous.attrs, job, plan.scenarios))
        if store.prepare(plan.layout, plan.chunks, plan.attrs, runner):
            _fill(plan, store, runner)
            store.finish()
    return open_cube(location, partial=False)


def _fill(plan: Plan, cube: MemoryCube | Store, runner: Runner) -> None:
    journal = cube.journal if isinstance(cube, Store) else None
    if not cube.resumed:
        advise(plan, runner.threads)
    steps = StepRunner(plan, cube, runner, journal)
    steps.fit()
    if not steps.n_estimated and not cube.resumed:
        if isinstance(cube, Store):
            cube.discard()
        raise no_estimate(plan, steps.first_error)
    steps.bootstrap()
