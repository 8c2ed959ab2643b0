"""Trial runs: some steps of a plan, made as the job would make them, and then thrown away."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from robustboot._cube.blocks import Region
from robustboot._cube.in_memory import ScratchCube
from robustboot._engine.plan import Plan
from robustboot._engine.steps import StepResult, StepRunner
from robustboot._errors import InputError, counted, listing, warn
from robustboot._scheduling.runner import Runner
from robustboot_kernels.status import Status


def try_steps(plan: Plan, runner: Runner, steps: Iterable[Region]) -> Iterator[StepResult]:
    return StepRunner(plan, ScratchCube(plan.layout), runner, None).results(steps, blank=True)


def first_run(plan: Plan) -> list[Region]:
    """Steps that cover every scenario once. The cells of a grid are unlike, so all are covered."""
    if plan.layout.grid:
        return list(plan.provider.regions(plan.scenarios, plan.chunks))
    all_runs = replace(plan.chunks, run=plan.layout.sizes["run"])
    return [
        Region(each.scenarios, range(1)) for each in plan.provider.regions(plan.scenarios, all_runs)
    ]


def check_first_runs(plan: Plan, runner: Runner) -> None:
    """Warn of the scenarios whose first runs all fail, and refuse a job that has no others."""
    if not plan.provider.trial_runs:
        return
    steps, fitted, reasons = first_run(plan), set[int](), dict[int, str]()
    for run in range(plan.provider.trial_runs):
        steps = [Region(s.scenarios, range(run, run + 1)) for s in steps if {*s.scenarios} - fitted]
        for block in (result.block for result in try_steps(plan, runner, steps) if result.block):
            for i, scenario in enumerate(block.region.scenarios):
                reasons.setdefault(scenario, str(block.arrays["message"][i, 0]))
                if block.arrays["status"][i, 0] == Status.OK:
                    fitted.add(scenario)
    if failing := sorted(reasons.keys() - fitted):
        if not fitted:
            raise InputError(f"the first runs all fail: {reasons[failing[0]]}")
        labels = listing((plan.scenarios[i].label for i in failing), 3)
        where = f"{counted(len(failing), 'scenario')}, {labels}"
        warn(f"the first runs all fail in {where}: {reasons[failing[0]]}")


def check_any_estimate(plan: Plan, runner: Runner) -> None:
    """Fit one step after another, until a cell has an estimate."""
    errors = []
    for step in first_run(plan):
        (result,) = try_steps(plan, runner, [step])
        if result.n_estimated:
            return
        errors.append(result.first_error)
    raise no_estimate(plan, errors[0])


def no_estimate(plan: Plan, reason: str) -> InputError:
    every = "" if len(plan.scenarios) == 1 else "every scenario fails, such as this: "
    return InputError(every + reason)
