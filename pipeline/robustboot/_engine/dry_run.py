"""What a job would take, without running it."""

import time
from dataclasses import dataclass, replace
from itertools import chain, islice

from robustboot._cube.blocks import Block, Region
from robustboot._engine.chunking import fit_seconds, replicate_seconds
from robustboot._engine.datasets.base import Loader, Scenario
from robustboot._engine.fit_cells import TaskContext
from robustboot._engine.plan import Plan
from robustboot._engine.run_in_task import complete_here
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_TRIALS = 6
_TRIAL_SECONDS = 0.2


@dataclass(frozen=True)
class Forecast:
    scenarios: list[str]
    n_parameters: int
    n_fits: int
    n_steps: int
    n_bytes: int
    core_seconds: float
    threads: int


def forecast(plan: Plan, runner: Runner) -> Forecast:
    """The time comes from the planner's cost model, scaled by a few timed trials."""
    sizes, provider = plan.layout.sizes, plan.provider
    regions = list(provider.regions(plan.scenarios, replace(plan.chunks, run=sizes["run"])))
    measured = modelled = 0.0
    for region in islice(regions, 0, None, -(-len(regions) // _TRIALS)):
        members = tuple(plan.scenarios[i] for i in region.scenarios)
        if provider.is_partitioned(members):
            continue
        affordable = int(_TRIAL_SECONDS / sum(map(replicate_seconds, members))) + 1
        trial = Region(region.scenarios, range(1), range(min(sizes["replicate"], affordable)))
        context = plan.context(trial)
        timing = task(_time, context, trial, trial.variables(plan.layout), sizes)
        measured += sum(runner.stream([timing(provider.loader(members))]))
        modelled += _model(members, len(trial.replicates))
    seconds = sizes["run"] * _model(tuple(plan.scenarios), sizes["replicate"])
    return Forecast(
        scenarios=plan.layout.scenarios,
        n_parameters=sizes["parameter"],
        n_fits=plan.n_cells,
        n_steps=sum(1 for _ in chain(plan.first_steps(), plan.later_steps())),
        n_bytes=plan.layout.n_bytes,
        core_seconds=seconds * (measured / modelled if modelled else 1.0),
        threads=runner.threads,
    )


def _model(scenarios: tuple[Scenario, ...], replicates: int) -> float:
    fits = {(s.dataset, s.analysis.fitting): fit_seconds(s) for s in scenarios}
    return sum(fits.values()) + replicates * sum(map(replicate_seconds, scenarios))


def _time(
    context: TaskContext, region: Region, names: list[str], sizes: dict[str, int], loader: Loader
) -> float:
    """The best of three, since the first may have to compile."""
    times = []
    for _ in range(3):
        block, started = Block.blank(region, names, sizes), time.perf_counter()
        complete_here(context, block, loader)
        times.append(time.perf_counter() - started)
    return min(times)
