"""Running programs on rows that are spread over partitions: one Dask graph for each pass."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from dask.delayed import Delayed

from robustboot._cube.journal import Journal
from robustboot._data.partitions import Partition
from robustboot._data.shelves import Run, runs_of
from robustboot._engine.datasets.base import Piece
from robustboot._engine.pass_tasks import Diary, Leaves, Requests, Results, finish, merge, visit
from robustboot._engine.remote_labels import remote_labels
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot._scheduling.tree import merged
from robustboot._scheduling.versions import version_here
from robustboot_kernels.passes import Reduction, Running
from robustboot_kernels.status import FitError


@dataclass(frozen=True, eq=False)
class ProgramOnRows:
    """A started program, and the rows that it runs on."""

    running: Running[Any]
    design: Design
    pieces: Sequence[Piece]


class Passes:
    """Several programs that share each pass over the partitions.

    Programs are deterministic. So one that is started again, and given the totals that the
    journal kept, comes back to where it was without reading a row.
    """

    def __init__(
        self,
        partitions: Sequence[Partition],
        programs: list[ProgramOnRows],
        journal: Journal | None,
    ) -> None:
        self._partitions, self._programs, self._journal = partitions, programs, journal
        self._saved = journal.entries() if journal else set()
        self._leaves = Leaves.of({i: each.pieces for i, each in enumerate(programs)})
        self.count = 0
        """How many passes are done."""

    @property
    def done(self) -> bool:
        return not any(program.running.wanted for program in self._programs)

    def graph(self, runner: Runner) -> tuple[Delayed, list[Delayed]]:
        """The totals of the next pass, and the tasks by which to tell its progress."""
        runs = runs_of(self._partitions, runner)
        wanted = {i: each.running.wanted for i, each in enumerate(self._programs)}
        needs = {i: [r.needs for r in each if r.needs] for i, each in wanted.items()}
        needed = self._totals(runs, needs, None, None)[0] if any(needs.values()) else None
        # Another version of the programs may ask for other sums.
        version = hashlib.blake2b(str(version_here()).encode(), digest_size=4).hexdigest()
        diary = Diary(self._journal, self.count, version) if self._journal else None
        return self._totals(runs, wanted, needed, diary)

    def _totals(
        self,
        runs: list[Run],
        wanted: dict[int, list[Reduction]],
        needed: Delayed | None,
        diary: Diary | None,
    ) -> tuple[Delayed, list[Delayed]]:
        wanted = {i: reductions for i, reductions in wanted.items() if reductions}
        designs, leaves = {i: self._programs[i].design for i in wanted}, self._leaves.only(wanted)
        requests = task(Requests.of, designs, wanted, len(leaves), diary)(remote_labels(designs))
        is_left, tasks = np.ones(len(leaves), dtype=bool), {}
        for node in diary.largest_nodes(self._saved) if diary else ():
            assert diary is not None
            is_left[node.start : node.stop] = False
            tasks[node.start] = task(diary.load, node)()
        for run in runs:
            for stretch in leaves.within(run.indices, is_left):
                pieces = leaves.pieces(stretch, run.indices.start)
                tasks[stretch.start] = run.task(visit, stretch.start, pieces)(requests, needed)
        root, milestones = merged(
            lambda *parts: task(merge)(requests, *parts), [tasks[i] for i in sorted(tasks)]
        )
        return task(finish)(requests, root), milestones

    def send(self, results: Results) -> None:
        self.count += 1
        for i, result in results.items():
            running = self._programs[i].running
            if isinstance(result, FitError):
                running.fail(result)
            else:  # copied, since NumPy rounds otherwise on a buffer that arrived unaligned
                running.send([np.array(t) if isinstance(t, np.ndarray) else t for t in result])

    def check(self) -> None:
        """Raise the error that ended a program, if one did."""
        for program in self._programs:
            program.running.result()

    def forget(self) -> None:
        """Remove the journal, once the results are safe."""
        if self._journal:
            self._journal.clear()


def drive(jobs: Iterable[Passes], runner: Runner, width: int = 1) -> Iterator[Passes]:
    """Run each to its end, ``width`` at a time, and yield it."""
    waiting = iter(jobs)
    active: list[Passes] = []
    while active := active + list(islice(waiting, width - len(active))):
        busy = [each for each in active if not each.done]
        if busy:
            roots, milestones = zip(*(each.graph(runner) for each in busy), strict=True)
            title = f"Pass {busy[0].count + 1} over the rows"
            results = runner.compute(roots, title, [m for each in milestones for m in each])
            for each, result in zip(busy, results, strict=True):
                each.send(result)
        yield from (each for each in active if each.done)
        active = [each for each in active if not each.done]
