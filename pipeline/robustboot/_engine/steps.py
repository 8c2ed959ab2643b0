"""Filling a cube: first the fits, then the replicates, in steps that each own their chunks."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np
from dask.delayed import Delayed

from robustboot._cube.blocks import Block, Cube, Desk, Region
from robustboot._cube.journal import Journal
from robustboot._cube.schema import VERSION
from robustboot._engine.datasets.base import Loader
from robustboot._engine.fit_cells import Brief, teams, unfinished
from robustboot._engine.plan import Plan
from robustboot._engine.run_in_task import complete_here
from robustboot._engine.run_out_of_core import Passes, Subject, drive
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.progress import Advance
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.passes import Running

_MAX_STEPS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class _Receipt:
    cells: int
    n_estimated: int
    first_error: str
    block: Block | None
    """Only if the cube is in the client's memory."""


class Filler:
    def __init__(
        self, plan: Plan, cube: Cube, runner: Runner, journal: Callable[[str], Journal] | None
    ) -> None:
        self._plan, self._cube, self._runner, self._journal = plan, cube, runner, journal
        self.n_estimated = 0
        """How many cells, in the steps made so far, have an estimate."""
        self.first_error = ""

    def fit(self) -> None:
        """With their replicates, where one task can make all of them."""
        title = "Fitting and bootstrapping" if len(self._plan.ranges) == 1 else "Fitting"
        with self._runner.progress.bar(title, self._plan.n_cells) as advance:
            self._make(self._plan.first_steps(), advance, blank=not self._cube.resumed)

    def fit_one(self) -> None:
        """Until a cell has an estimate."""
        for step in takewhile(lambda _: not self.n_estimated, self._plan.first_steps()):
            self._make([step], lambda _: None, blank=True)

    def bootstrap(self) -> None:
        total = self._plan.n_cells * len(self._plan.ranges)
        with self._runner.progress.bar("Bootstrapping", total) as advance:
            self._make(self._plan.later_steps(), advance, blank=False)

    def _make(self, steps: Iterable[Region], advance: Advance, *, blank: bool) -> None:
        scattered: list[Region] = []

        def tasks() -> Iterator[Delayed]:
            for whole in steps:
                step = self._left_to_do(whole)
                advance((len(whole.scenarios) - len(step.scenarios)) * len(step.runs))
                if step.scenarios and self._plan.is_scattered(step):
                    scattered.append(step)
                elif step.scenarios:
                    brief, desk = self._plan.brief(step), self._cube.desk(step, blank=blank)
                    yield task(_step, brief, desk)(self._plan.supply.loader(brief.scenarios))

        for receipt in chain(self._runner.stream(tasks()), self._by_passes(scattered, blank)):
            self._cube.collect(receipt.block)
            self.n_estimated += receipt.n_estimated
            self.first_error = self.first_error or receipt.first_error
            advance(receipt.cells)

    def _left_to_do(self, region: Region) -> Region:
        """Without the chunks of scenarios that are done."""
        if not self._cube.resumed:
            return region
        marks = [name for name in region.variables(self._plan.outline) if name.endswith("status")]
        chunks = np.array(region.scenarios) // self._plan.chunks.scenario
        wanted = np.isin(chunks, chunks[unfinished(self._cube.read(region, marks)).any(axis=1)])
        return replace(region, scenarios=tuple(np.array(region.scenarios)[wanted].tolist()))

    def _by_passes(self, steps: list[Region], blank: bool) -> Iterator[_Receipt]:
        """The client runs the programs and sees their sums; the workers see the rows."""
        if not steps:
            return
        started: dict[Passes, tuple[Desk, Block]] = {}

        def start(step: Region) -> Passes:
            desk = self._cube.desk(step, blank=blank)
            block, brief = desk.read(), self._plan.brief(step)
            data, subjects = self._plan.supply.scattered(brief.scenarios), []
            name = _step_name(
                block, [data.samples[s.dataset, s.analysis.fitting][1] for s in brief.scenarios]
            )
            for team in teams(brief, block):
                sample, pieces = data.samples[team.dataset, team.fitting]
                running = Running(team.complete(sample))
                if isinstance(sample.design, Design):
                    subjects.append(Subject(running, sample.design, pieces))
            passes = Passes(data.partitions, subjects, self._journal and self._journal(name))
            started[passes] = desk, block
            return passes

        partitions = len(
            self._plan.supply.scattered(self._plan.brief(steps[0]).scenarios).partitions
        )
        width = min(math.ceil(2 * self._runner.threads / partitions), _MAX_STEPS_AT_ONCE)
        for passes in drive(map(start, steps), self._runner, width):
            passes.check()
            yield from self._runner.stream([task(_hand_in, *started.pop(passes))()])
            passes.forget()


def _step_name(block: Block, pieces: object) -> str:
    """Differs whenever the passes of a step could, so that no journal is replayed wrongly."""
    marks = [values.tobytes() for name, values in block.arrays.items() if name.endswith("status")]
    identity = repr((VERSION, block.region, pieces, marks))
    return hashlib.blake2b(identity.encode(), digest_size=12).hexdigest()


def _step(brief: Brief, desk: Desk, loader: Loader) -> _Receipt:
    block = desk.read()
    complete_here(brief, block, loader)
    return _hand_in(desk, block)


def _hand_in(desk: Desk, block: Block) -> _Receipt:
    status = block.arrays["status"]
    estimated = ~np.isnan(block.arrays["estimate"]).all(axis=0)
    error = "" if estimated.all() else str(block.arrays["message"][~estimated][0])
    return _Receipt(status.size, int(estimated.sum()), error, desk.write(block))
