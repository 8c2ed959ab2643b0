"""What a job would take, without running it."""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np
import xarray as xr

from robustboot._cube.blocks import Region
from robustboot._cube.folder import Folder
from robustboot._cube.reading import open_cube
from robustboot._cube.zarr_store import previous_cube
from robustboot._engine.execute import make_plan
from robustboot._engine.plan import Plan
from robustboot._engine.same_job import outdated
from robustboot._engine.timing import measured_share, modelled_seconds
from robustboot._job import Job
from robustboot._paths import Location
from robustboot._scheduling.runner import Runner
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.status import ReplicateStatus, Status


@dataclass(frozen=True)
class Forecast:
    """The fits, the steps and the time are those that the store lacks."""

    scenarios: list[str]
    n_parameters: int
    n_fits: int
    n_steps: int
    n_bytes: int
    """Of the finished cube."""
    core_seconds: float
    threads: int


def forecast_job(
    job: Job, runner: Runner, location: Location | None, *, overwrite: bool
) -> Forecast:
    """It only reads the store, and so may look at one that a job is filling."""
    stored = previous_cube(Folder(location), overwrite=overwrite) if location else None
    if location is None or stored is None or overwrite:
        return forecast(make_plan(job, runner, None, None), runner)
    plan = make_plan(job, runner, location, stored)
    done = _done(plan, open_cube(location, partial=True))
    done[list(outdated(stored.attrs, job, plan.scenarios))] = -1
    return forecast(plan, runner, done)


def forecast(plan: Plan, runner: Runner, done: Ints | None = None) -> Forecast:
    sizes, count = plan.layout.sizes, plan.layout.replicates
    if done is None:
        done = np.broadcast_to(-1, (sizes["scenario"], sizes["run"]))

    def is_left(step: Region) -> bool:
        cells = done[list(step.scenarios), step.runs.start : step.runs.stop]
        return bool((cells < step.replicates.stop).any())

    fits = np.array(modelled_seconds(plan, 0))
    replicates = (np.array(modelled_seconds(plan, count)) - fits) / max(count, 1)
    unfitted, missing = (
        (done < 0).sum(axis=1),
        count * sizes["run"] - done.sum(axis=1, where=done > 0),
    )
    seconds = float(fits @ unfitted + replicates @ missing)
    return Forecast(
        scenarios=plan.layout.scenarios,
        n_parameters=sizes["parameter"],
        n_fits=int(unfitted.sum()),
        n_steps=sum(map(is_left, chain(plan.first_steps(), plan.later_steps()))),
        n_bytes=plan.layout.n_bytes,
        core_seconds=seconds and seconds * measured_share(plan, runner, count),
        threads=runner.threads,
    )


def _done(plan: Plan, cube: xr.Dataset) -> Ints:
    """Scenarios by runs: how many replicates each cell has, or -1 if it lacks its fit."""
    done = np.full((plan.layout.sizes["scenario"], plan.layout.sizes["run"]), -1)
    counts = xr.DataArray(cube.attrs["job"]["replicates"])
    if "replicate_status" in cube and not cube.attrs["complete"]:
        counts = (cube["replicate_status"] != ReplicateStatus.PENDING).sum("replicate")
    stored = counts.where(cube["status"] != Status.PENDING, -1).transpose(*cube["status"].dims)
    scenarios = cube.sizes.get("scenario", 1)  # a grid of one analysis has none
    runs = math.prod(stored.shape) // scenarios
    done[:scenarios, :runs] = stored.values.reshape(scenarios, runs)
    return done
