"""Moving rows from the partitions where they lie to the buckets where they belong.

Cutting every partition for every bucket would take partitions times buckets tasks. Rows move in
rounds instead, each of which narrows down their bucket by a factor of at most ``_FAN_OUT``.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from robustboot._data.partitions import InMemory, Partition, Partitions, Reader, hold
from robustboot._data.tables import Table, concatenate
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.numerics.arrays import Ints

_FAN_OUT = 16

Finish = Callable[[int, Table], Table]
"""Is given the number of a bucket and its rows, and puts them in their final order."""


@dataclass(frozen=True, eq=False)
class _Load:
    """Rows on their way, in order of their buckets."""

    part: Partition
    edges: Ints
    """The rows at which the buckets of its lane begin and end."""


Lanes = dict[range, list[_Load]]
"""The rows that are bound for each range of buckets."""


def shuffle(
    held: Sequence[Partition], sizes: Ints, finish: Finish, runner: Runner, *, resident: bool
) -> list[Partition]:
    """One held partition for each bucket. Those that were ``held`` before are given up.

    ``sizes`` counts the rows by partition and bucket, and no bucket is empty. Each partition is in
    order of its buckets, and a bucket gets its rows in order of the partitions.
    """
    buckets, most = range(sizes.shape[1]), int(max(sizes.sum(axis=0).max(), 1))
    edges = np.pad(sizes.cumsum(axis=1), [(0, 0), (1, 0)])
    lanes: Lanes = {buckets: list(map(_Load, held, edges))}
    for rounds in range(max(1, math.ceil(math.log(len(buckets), _FAN_OUT) - 1e-9)), 0, -1):
        before = [load.part for loads in lanes.values() for load in loads]
        lanes = {
            narrow: list(_merged(loads, narrow, wide, most, finish if rounds == 1 else None))
            for wide, loads in lanes.items()
            for narrow in _divided(wide, rounds)
        }
        parts = [load.part for loads in lanes.values() for load in loads]
        kept = iter(hold(Partitions(parts, costly=True, resident=resident), runner))
        lanes = {
            lane: [replace(load, part=next(kept)) for load in loads]
            for lane, loads in lanes.items()
        }
        for part in before:
            runner.release(part)
    return [load.part for (load,) in lanes.values()]


def _divided(lane: range, rounds: int) -> list[range]:
    """So that single buckets are left after this many rounds."""
    count = min(len(lane), math.ceil(len(lane) ** (1 / rounds)))
    ends = [len(lane) * i // count for i in range(count + 1)]
    return [lane[start:stop] for start, stop in pairwise(ends)]


def _merged(
    loads: list[_Load], narrow: range, wide: range, most: int, finish: Finish | None
) -> Iterator[_Load]:
    """The rows for the ``narrow`` lane, gathered from neighbours into loads of ``most`` rows."""
    batches: list[list[_Load]] = [[]]
    rows = 0
    for load in loads:
        edges = load.edges[narrow.start - wide.start : narrow.stop - wide.start + 1]
        if size := int(edges[-1] - edges[0]):
            if batches[-1] and rows + size > most:
                batches, rows = [*batches, []], 0
            cut = task(_cut, int(edges[0]), int(edges[-1]))(load.part)
            batches[-1].append(_Load(cut, edges - edges[0]))
            rows += size
    for batch in batches:
        edges = np.array([each.edges for each in batch])
        merge = task(_merge, np.diff(edges), narrow.start, finish)
        yield _Load(merge(*(each.part for each in batch)), edges.sum(axis=0))


def _cut(start: int, stop: int, reader: Reader) -> InMemory:
    """A copy, since a slice would keep its whole partition in memory."""
    return InMemory(reader().take(np.arange(start, stop)))


def _merge(sizes: Ints, first: int, finish: Finish | None, *cuts: Reader) -> InMemory:
    table = concatenate([cut() for cut in cuts])
    return InMemory(by_bucket(table, sizes) if finish is None else finish(first, table))


def by_bucket(table: Table, sizes: Ints) -> Table:
    """From rows that are in order of their partitions, and only then of their buckets."""
    buckets = np.repeat(np.tile(np.arange(sizes.shape[1]), len(sizes)), sizes.ravel())
    return table.take(np.argsort(buckets, kind="stable"))
