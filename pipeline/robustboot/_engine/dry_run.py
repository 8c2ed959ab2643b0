"""What a job would take, without running it."""

from dataclasses import dataclass, replace
from itertools import chain, islice

from robustboot._engine.chunking import fit_seconds, replicate_seconds
from robustboot._engine.datasets.base import Scenario
from robustboot._engine.plan import Plan
from robustboot._engine.trials import first_run, try_steps
from robustboot._scheduling.runner import Runner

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
    sizes, regions = plan.layout.sizes, first_run(plan)
    measured = modelled = 0.0
    for region in islice(regions, 0, None, -(-len(regions) // _TRIALS)):
        members = tuple(plan.scenarios[i] for i in region.scenarios)
        if plan.is_partitioned(region):
            continue
        affordable = int(_TRIAL_SECONDS / sum(map(replicate_seconds, members))) + 1
        trial = replace(region, replicates=range(min(sizes["replicate"], affordable)))
        # The best of three, since the first may have to compile.
        measured += min(r.seconds for _ in range(3) for r in try_steps(plan, runner, [trial]))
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
