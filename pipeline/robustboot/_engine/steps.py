"""Filling a cube: first the fits, then the replicates, in steps that each own their chunks."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from dask.delayed import Delayed

from robustboot._cube.blocks import Block, BlockIO, Cube, Region
from robustboot._cube.journal import Journal
from robustboot._cube.schema import MARKS
from robustboot._engine.chunking import uses_stacks
from robustboot._engine.datasets.base import Loader
from robustboot._engine.datasets.simulated import Simulated
from robustboot._engine.fit_cells import TaskContext, shared_fits, unfinished
from robustboot._engine.plan import Plan
from robustboot._engine.run_in_task import complete_here
from robustboot._engine.run_out_of_core import Passes, ProgramOnRows, drive
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.progress import Advance
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.passes import Running

_MAX_STEPS_AT_ONCE = 64
_STEPS_A_SCAN = 32
_WORTH_PROCESSES = 8.0  # seconds of work that are left; a process takes about two to start


@dataclass(frozen=True, eq=False)
class StepResult:
    """What a step tells the client."""

    cells: int
    n_estimated: int
    first_error: str
    block: Block | None
    """Only if the cube is in the client's memory."""
    seconds: float = 0.0
    """That one task took to complete the block."""


class StepRunner:
    """Hands the steps of a plan to a scheduler, and skips what the cube already holds."""

    def __init__(
        self, plan: Plan, cube: Cube, runner: Runner, journal: Callable[[str], Journal] | None
    ) -> None:
        self._plan, self._cube, self._runner, self._journal = plan, cube, runner, journal
        self._in_stacks = uses_stacks(plan.scenarios, plan.layout)
        # Generated data need not travel. A user's analysis may rely on this process's state.
        self._may_leave = isinstance(plan.provider, Simulated) and not any(
            each.analysis.fitting.needs_table for each in plan.scenarios
        )
        self.n_estimated = 0
        """How many cells, in the steps made so far, have an estimate."""
        self.first_error = ""

    def fit(self) -> None:
        """With their replicates, where one task can make all of them."""
        title = "Fitting and bootstrapping" if len(self._plan.ranges) == 1 else "Fitting"
        with self._runner.progress.bar(title, self._plan.n_cells) as advance:
            steps, blank = self._plan.first_steps(), not self._cube.resumed
            self._make(steps, self._plan.n_cells, advance, blank=blank)

    def bootstrap(self) -> None:
        total = self._plan.n_cells * len(self._plan.ranges)
        with self._runner.progress.bar("Bootstrapping", total) as advance:
            self._make(self._plan.later_steps(), total, advance, blank=False)

    def _make(self, steps: Iterable[Region], left: float, advance: Advance, *, blank: bool) -> None:
        def count(cells: float) -> None:
            nonlocal left
            left -= cells
            advance(cells)

        for result in self.results(steps, blank=blank, on_skipped=count):
            self._cube.collect(result.block)
            self.n_estimated += result.n_estimated
            self.first_error = self.first_error or result.first_error
            count(result.cells)
            if self._may_leave and left * result.seconds / result.cells > _WORTH_PROCESSES:
                self._may_leave = False
                self._runner.leave_this_process()

    def results(
        self, steps: Iterable[Region], *, blank: bool, on_skipped: Advance = lambda _: None
    ) -> Iterator[StepResult]:
        """Make the steps. Those that one task can hold come first, as they finish."""
        partitioned: list[Region] = []

        def tasks() -> Iterator[Delayed]:
            for whole, step in self._left_to_do(iter(steps)):
                on_skipped((len(whole.scenarios) - len(step.scenarios)) * len(step.runs))
                if step.scenarios and self._plan.is_partitioned(step):
                    partitioned.append(step)
                elif step.scenarios:
                    context, block_io = (
                        self._plan.context(step),
                        self._cube.block_io(step, blank=blank),
                    )
                    yield task(_step, context, block_io, self._in_stacks)(
                        self._plan.provider.loader(context.scenarios, step.runs)
                    )

        return chain(self._runner.stream(tasks()), self._by_passes(partitioned, blank))

    def _left_to_do(self, steps: Iterator[Region]) -> Iterator[tuple[Region, Region]]:
        """Each step, and its part that the cube lacks. The workers look, for many at a time."""
        if not self._cube.resumed:
            return ((step, step) for step in steps)

        def scans() -> Iterator[Delayed]:
            while some := list(islice(steps, _STEPS_A_SCAN)):
                blocks = [self._cube.block_io(step, blank=False) for step in some]
                yield task(_scan, blocks, self._plan.chunks.scenario)()

        return chain.from_iterable(self._runner.stream(scans()))

    def _by_passes(self, steps: list[Region], blank: bool) -> Iterator[StepResult]:
        """The client runs the programs and sees their sums; the workers see the rows."""
        if not steps:
            return
        started: dict[Passes, tuple[BlockIO, Block]] = {}

        def start(step: Region) -> Passes:
            block_io = self._cube.block_io(step, blank=blank)
            block, context = block_io.read(), self._plan.context(step)
            data, programs = self._plan.provider.partitioned(context.scenarios), []
            name = _step_name(
                block, [data.samples[s.dataset, s.analysis.fitting][1] for s in context.scenarios]
            )
            for shared in shared_fits(context, block, unfinished(block)):
                sample, pieces = data.samples[shared.dataset, shared.fitting]
                running = Running(shared.complete(sample))
                if isinstance(sample.design, Design):
                    programs.append(ProgramOnRows(running, sample.design, pieces))
            passes = Passes(data.partitions, programs, self._journal and self._journal(name))
            started[passes] = block_io, block
            return passes

        partitions = len(
            self._plan.provider.partitioned(self._plan.context(steps[0]).scenarios).partitions
        )
        width = min(math.ceil(2 * self._runner.threads / partitions), _MAX_STEPS_AT_ONCE)
        for passes in drive(map(start, steps), self._runner, width):
            passes.check()
            yield from self._runner.stream([task(_hand_in, *started.pop(passes))()])
            passes.forget()


def _scan(blocks: list[BlockIO], chunk: int) -> list[tuple[Region, Region]]:
    """Each region, and the same without the chunks of scenarios that are done."""
    found = []
    for marks in (block_io.marks() for block_io in blocks):
        scenarios = np.array(marks.region.scenarios)
        wanted = np.isin(scenarios // chunk, scenarios[unfinished(marks).any(axis=1)] // chunk)
        left = replace(marks.region, scenarios=tuple(scenarios[wanted].tolist()))
        found.append((marks.region, left))
    return found


def _step_name(block: Block, pieces: object) -> str:
    """Within one job, it differs whenever the passes could, so no journal is replayed wrongly."""
    marks = [block.arrays[name].tobytes() for name in MARKS if name in block.arrays]
    return repr((block.region, pieces, marks))


def _step(context: TaskContext, block_io: BlockIO, in_stacks: bool, loader: Loader) -> StepResult:
    block, started = block_io.read(), time.perf_counter()
    complete_here(context, block, loader, in_stacks)
    return _hand_in(block_io, block, time.perf_counter() - started)


def _hand_in(block_io: BlockIO, block: Block, seconds: float = 0.0) -> StepResult:
    status = block.arrays["status"]
    estimated = ~np.isnan(block.arrays["estimate"]).all(axis=0)
    error = "" if estimated.all() else str(block.arrays["message"][~estimated][0])
    return StepResult(status.size, int(estimated.sum()), error, block_io.write(block), seconds)
