"""How long the cells of a plan take: the model of ``chunking.py``, scaled by a few timed trials."""

from dataclasses import replace
from statistics import fmean

from robustboot._cube.blocks import Region
from robustboot._engine.chunking import cell_seconds, runs_per_chunk, uses_stacks
from robustboot._engine.plan import Plan
from robustboot._engine.trials import first_run, try_steps
from robustboot._scheduling.runner import Runner

_TRIALS = 6
_TRIAL_SECONDS = 0.05
_NO_FIRST_CALL = 30.0  # takes so many seconds to import and compile, so a longer one is the cost
_WORTH_TIMING = 20.0


def modelled_seconds(plan: Plan, replicates: int) -> list[float]:
    """For one cell of each scenario."""
    in_stacks = uses_stacks(plan.scenarios, plan.layout)
    return [cell_seconds(each, replicates, plan.layout, in_stacks) for each in plan.scenarios]


def measured_share(plan: Plan, runner: Runner, replicates: int) -> float:
    """The time that cells with so many replicates take, over what the model says."""
    regions = [each for each in first_run(plan) if not plan.is_partitioned(each)]
    regions = regions[:: max(1, -(-len(regions) // _TRIALS))]
    fits, wholes = modelled_seconds(plan, 0), modelled_seconds(plan, replicates)
    measured = modelled = 0.0
    for region in regions:
        fit, whole = (sum(each[i] for i in region.scenarios) for each in (fits, wholes))
        share = min(1.0, 4 * _TRIAL_SECONDS / max(whole - fit, 1e-9))
        tried = range(min(replicates, int(share * replicates) + 1))
        measured += _seconds_a_run(plan, runner, replace(region, replicates=tried))
        modelled += fit + (whole - fit) * len(tried) / max(replicates, 1)
    return measured / modelled if modelled else 1.0


def _seconds_a_run(plan: Plan, runner: Runner, region: Region) -> float:
    """More and more runs, until the time tells. The first try may have had to compile."""
    most = len(region.runs) if plan.layout.grid else min(plan.chunks.run, plan.layout.sizes["run"])
    count, found = most if plan.layout.grid else 1, list[float]()
    while True:
        runs = range(region.runs.start, region.runs.start + count)
        (result,) = try_steps(plan, runner, [replace(region, runs=runs)])
        found.append(result.seconds / count)
        tells = result.seconds > _TRIAL_SECONDS or count == most
        if result.seconds > _NO_FIRST_CALL or (tells and len(found) > 1):
            return min(found)
        count = count if tells else min(most, 8 * count)


def sized_by_time(plan: Plan, runner: Runner) -> Plan:
    """A new campaign that is long, or that runs a user's code, with steps to suit its real cost.

    No number depends on them.
    """
    if not plan.provider.trial_runs or plan.layout.sizes["run"] == 1:
        return plan
    replicates = min(plan.chunks.replicate, plan.layout.replicates)
    modelled = fmean(modelled_seconds(plan, replicates))
    is_unknown = any(each.analysis.fitting.needs_table for each in plan.scenarios)
    if not is_unknown and modelled * plan.n_cells < _WORTH_TIMING:
        return plan
    seconds = modelled * measured_share(plan, runner, replicates)
    runs = runs_per_chunk(plan.scenarios, plan.layout, plan.chunks.replicate, seconds)
    return replace(plan, chunks=replace(plan.chunks, run=runs))
