"""Running programs on rows that are spread over partitions: one Dask graph for each pass."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from typing import Any

import numpy as np
from dask.delayed import Delayed

from robustboot._cube.journal import Journal
from robustboot._data.partitions import Partition, Reader, rows_per_partition
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import Piece, bad_data
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task, tree
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Reduction, Running
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError

Results = dict[int, list[Floats] | FitError]


@dataclass(frozen=True, eq=False)
class ProgramOnRows:
    """A started program, and the rows that it runs on."""

    running: Running[Any]
    design: Design
    pieces: Sequence[Piece]


@dataclass(frozen=True, eq=False)
class _Requests:
    """What a pass computes. One copy serves all of its tasks."""

    designs: dict[int, Design]
    reductions: dict[int, list[Reduction]]

    def join(self, number: int, left: Any, right: Any) -> Any:
        if isinstance(left, FitError) or isinstance(right, FitError):
            return left if isinstance(left, FitError) else right
        pairs = zip(self.reductions[number], left, right, strict=True)
        return [reduction.merge(a, b) for reduction, a, b in pairs]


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
        self.count = 0
        """How many passes are done."""

    @property
    def done(self) -> bool:
        return not any(program.running.wanted for program in self._programs)

    def graph(self) -> tuple[Delayed, list[Delayed]]:
        """The totals of the next pass, and the tasks by which to tell its progress."""
        waiting = {i: each for i, each in enumerate(self._programs) if each.running.wanted}
        requests = task(
            _Requests,
            {i: each.design for i, each in waiting.items()},
            {i: each.running.wanted for i, each in waiting.items()},
        )()
        pieces: dict[int, dict[int, Piece]] = {}
        for i, program in waiting.items():
            for piece in program.pieces:
                pieces.setdefault(piece.partition, {})[i] = piece

        def merge(node: str, children: Sequence[Delayed]) -> Delayed:
            entry = f"{self.count}-{node}.npz"
            if self._journal and entry in self._saved:
                return task(self._journal.load, entry)()
            return task(_merge, self._journal, entry)(requests, *children)

        visits = [task(_visit, pieces[i])(requests, self._partitions[i]) for i in sorted(pieces)]
        return tree(merge, visits)

    def send(self, results: Results) -> None:
        self.count += 1
        for i, result in results.items():
            running = self._programs[i].running
            if isinstance(result, FitError):
                running.fail(result)
            else:  # copied, since NumPy rounds otherwise on a buffer that arrived unaligned
                running.send([np.array(total) for total in result])

    def check(self) -> None:
        """Raise the error that ended a program, if one did."""
        for program in self._programs:
            program.running.result()

    def forget(self) -> None:
        """Remove the journal, once the results are safe."""
        if self._journal:
            self._journal.clear()


def _visit(pieces: dict[int, Piece], requests: _Requests, reader: Reader) -> Results:
    table = reader()
    results: Results = {}
    for i, piece in pieces.items():
        rows = table.slice(piece.start, piece.stop - piece.start)
        try:
            parts = (
                [reduction.visit(part) for reduction in requests.reductions[i]]
                for part in _encoded(requests.designs[i], rows, piece.position)
            )
            results[i] = reduce(partial(requests.join, i), parts)
        except InputError as error:
            results[i] = bad_data(error)
        except FitError as error:
            results[i] = error
    return results


def _encoded(design: Design, table: Table, position: int) -> Iterator[Rows]:
    """A few rows at a time: factors can make the matrix far wider than the table."""
    table = design.formula.used_rows(table)
    step = rows_per_partition(design.width)
    for first in range(0, len(table), step):
        yield design.rows(table.slice(first, step), position + first)


def _merge(journal: Journal | None, entry: str, requests: _Requests, *parts: Results) -> Results:
    merged: Results = {}
    for part in parts:
        for i, result in part.items():
            merged[i] = requests.join(i, merged[i], result) if i in merged else result
    totals = {i: result for i, result in merged.items() if isinstance(result, list)}
    if journal and len(totals) == len(merged):
        journal.save(entry, totals)
    return merged


def drive(jobs: Iterable[Passes], runner: Runner, width: int = 1) -> Iterator[Passes]:
    """Run each to its end, ``width`` at a time, and yield it."""
    waiting = iter(jobs)
    active: list[Passes] = []
    while active := active + list(islice(waiting, width - len(active))):
        busy = [each for each in active if not each.done]
        if busy:
            roots, milestones = zip(*(each.graph() for each in busy), strict=True)
            title = f"Pass {busy[0].count + 1} over the rows"
            results = runner.compute(roots, title, [m for each in milestones for m in each])
            for each, result in zip(busy, results, strict=True):
                each.send(result)
        yield from (each for each in active if each.done)
        active = [each for each in active if not each.done]
