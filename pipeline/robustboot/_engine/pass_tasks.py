"""The tasks of one pass. The partitions that it reads are the leaves of its tree."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from robustboot._cube.journal import Journal
from robustboot._data.partitions import Reader, rows_per_partition
from robustboot._data.tables import Column, Table
from robustboot._engine.datasets.base import Piece, bad_data
from robustboot._engine.remote_labels import with_labels
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.tree import Span, fold
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.passes import Reduction
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError

Results = dict[int, list[Any] | FitError]
"""For each program, the totals of its reductions."""


@dataclass(frozen=True, eq=False)
class Leaves:
    """The pieces of some programs, as one array, since there can be very many."""

    table: Ints
    """Rows of (partition, program, start, stop, position), in order."""

    @classmethod
    def of(cls, pieces: Mapping[int, Sequence[Piece]]) -> "Leaves":
        rows = [(p.partition, i, p.start, p.stop, p.position) for i in pieces for p in pieces[i]]
        return cls(np.array(sorted(rows), dtype=np.int64).reshape(-1, 5))

    def only(self, programs: Collection[int]) -> "Leaves":
        return Leaves(self.table[np.isin(self.table[:, 1], list(programs))])

    @cached_property
    def _edges(self) -> Ints:
        """The row at which each leaf begins, and at which the last ends."""
        return np.flatnonzero(np.diff(self.table[:, 0], prepend=-1, append=-1))

    @cached_property
    def _partitions(self) -> Ints:
        return np.asarray(self.table[self._edges[:-1], 0])

    def __len__(self) -> int:
        return len(self._partitions)

    def within(self, partitions: range, is_wanted: np.ndarray) -> list[range]:
        """The unbroken stretches of wanted leaves among these partitions."""
        first, stop = np.searchsorted(self._partitions, [partitions.start, partitions.stop])
        ends = first + np.flatnonzero(np.diff(is_wanted[first:stop], prepend=False, append=False))
        return [range(*pair) for pair in ends.reshape(-1, 2).tolist()]

    def pieces(self, leaves: range, first_partition: int) -> Ints:
        """Their rows of the table, with partitions counted from the given one."""
        own = self.table[self._edges[leaves.start] : self._edges[leaves.stop]].copy()
        own[:, 0] -= first_partition
        return own


@dataclass(frozen=True)
class Diary:
    """The entries of one pass in a journal: the nodes of its tree that are done."""

    journal: Journal
    number: int
    version: str

    def _entry(self, start: int, stop: int) -> str:
        return f"{self.number}-{stop - start}-{start}-{self.version}.npz"

    def save(self, node: Span) -> None:
        if not any(isinstance(result, FitError) for result in node.value.values()):
            self.journal.save(self._entry(node.start, node.stop), node.value)

    def load(self, node: range) -> list[Span]:
        return [Span(node.start, node.stop, self.journal.load(self._entry(node.start, node.stop)))]

    def largest_nodes(self, entries: Collection[str]) -> list[range]:
        """Those among the ``entries`` that lie in no other."""
        own = (each.split("-") for each in entries if each.endswith(f"-{self.version}.npz"))
        found = sorted((int(e[2]), -int(e[1])) for e in own if e[0] == str(self.number))
        nodes: list[range] = []
        for start, minus_length in found:
            if not nodes or start >= nodes[-1].stop:
                nodes.append(range(start, start - minus_length))
        return nodes


@dataclass(frozen=True, eq=False)
class Requests:
    """What a pass computes. One copy serves all of its tasks."""

    designs: dict[int, Design]
    reductions: dict[int, list[Reduction]]
    leaves: int
    diary: Diary | None

    @classmethod
    def of(
        cls,
        designs: dict[int, Design],
        reductions: dict[int, list[Reduction]],
        leaves: int,
        diary: Diary | None,
        labels: Mapping[int, Column],
    ) -> "Requests":
        whole = {i: with_labels(designs[i], each) for i, each in labels.items()}
        return cls(designs | whole, reductions, leaves, diary)

    def join(self, program: int, left: Any, right: Any) -> Any:
        if isinstance(left, FitError) or isinstance(right, FitError):
            return left if isinstance(left, FitError) else right
        pairs = zip(self.reductions[program], left, right, strict=True)
        return [reduction.merge(a, b) for reduction, a, b in pairs]

    def _join_all(self, left: Results, right: Results) -> Results:
        return left | {i: self.join(i, left[i], r) if i in left else r for i, r in right.items()}

    def folded(self, spans: Iterator[Span]) -> list[Span]:
        save = self.diary.save if self.diary else lambda _: None
        return fold(spans, self.leaves, self._join_all, save)


def visit(
    first: int, pieces: Ints, requests: Requests, needed: Results | None, readers: list[Reader]
) -> list[Span]:
    """Read the leaves from ``first`` on, one at a time."""
    by_leaf = np.split(pieces, np.flatnonzero(np.diff(pieces[:, 0])) + 1)
    return requests.folded(
        Span(i, i + 1, _visit_partition(own, requests, needed or {}, readers[own[0, 0]]))
        for i, own in enumerate(by_leaf, first)
    )


def _visit_partition(pieces: Ints, requests: Requests, needed: Results, reader: Reader) -> Results:
    table = reader()
    results: Results = {}
    for _, i, start, stop, position in pieces.tolist():
        try:
            reductions = _supplied(requests.reductions[i], needed.get(i, []))
            encoded = _encoded(requests.designs[i], table.slice(start, stop - start), position)
            parts = ([reduction.visit(part) for reduction in reductions] for part in encoded)
            results[i] = reduce(partial(requests.join, i), parts)
        except InputError as error:
            results[i] = bad_data(error)
        except FitError as error:
            results[i] = error
    return results


def _supplied(reductions: list[Reduction], needed: list[Any] | FitError) -> list[Reduction]:
    if isinstance(needed, FitError):
        raise needed
    totals = iter(needed)
    return [each.given(next(totals)) if each.needs else each for each in reductions]


def _encoded(design: Design, table: Table, position: int) -> Iterator[Rows]:
    """A few rows at a time: factors can make the matrix far wider than the table."""
    table = design.formula.used_rows(table)
    step = rows_per_partition(design.width)
    for first in range(0, len(table), step):
        yield design.rows(table.slice(first, step), position + first)


def merge(requests: Requests, *parts: list[Span]) -> list[Span]:
    return requests.folded(chain(*parts))


def finish(requests: Requests, spans: list[Span]) -> Results:
    ((_, _, totals),) = spans
    results: Results = dict(totals)
    for i, own in totals.items():
        if not isinstance(own, FitError):
            try:
                results[i] = list(map(Reduction.finished, requests.reductions[i], own))
            except FitError as error:
                results[i] = error
    return results
