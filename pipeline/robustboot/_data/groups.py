"""The groups of ``by``, and where in the partitions the rows of each lie."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from robustboot._data.partitions import InMemory, Partition, Partitions, Reader, hold
from robustboot._data.shuffle import by_bucket, shuffle
from robustboot._data.tables import Table, concatenate, decoded, kind_of, plain
from robustboot._data.times import check_tells_apart
from robustboot._errors import InputError, listing
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.numerics.arrays import Ints

ALL = "all"
MAX_GROUPS = 100_000
_UNCOUNTED = sys.maxsize // 2**24
_MANY_GROUPS = 32  # in the usual partition
_MANY_PARTITIONS = 4  # for the usual group
_LEAST_BUCKET_ROWS = 2**16


def label_of(values: Mapping[str, Any]) -> str:
    """Names a data set by what it is, not by its position: the label keys its random numbers."""
    return ",".join(f"{name}={text_of(values[name])}" for name in sorted(values)) or ALL


def group_label(values: Mapping[str, Any]) -> str:
    return text_of(*values.values()) if len(values) == 1 else label_of(values)


def text_of(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(plain(value))


@dataclass(frozen=True, eq=False)
class Groups:
    """Each partition is sorted by group, so neighbouring groups are one slice of it."""

    partitions: Sequence[Partition]
    values: list[dict[str, Any]]
    edges: Ints
    """Partitions by groups, plus one: the rows at which the groups begin and end."""
    n_unassigned: int = 0
    """Rows in no group, because a ``by`` value is missing."""

    @classmethod
    def of(cls, partitions: Partitions, by: tuple[str, ...], runner: Runner) -> "Groups":
        if not by:
            held = hold(partitions, runner)
            return cls(held, [{}], np.tile([0, _UNCOUNTED], (len(held), 1)))
        held = hold(partitions, runner, partial(_sort, by))
        tallies = runner.compute([task(_tally, by)(part) for part in held], "Finding groups")
        found = {key for counts, _ in tallies for key in counts}
        _check_count(len(found), by)
        try:
            keys = {key: i for i, key in enumerate(sorted(found), 1)}
        except TypeError:
            raise InputError(f"the partitions disagree on the type of {listing(by)}") from None
        if not keys:
            raise InputError(f"no row has a value for {listing(by)}")
        sizes = np.zeros((len(held), len(keys) + 1), dtype=np.int64)
        for row, (counts, _) in zip(sizes, tallies, strict=True):
            row[[keys[key] for key in counts]] = list(counts.values())
        values = [dict(zip(by, map(plain, key), strict=True)) for key in keys]
        if np.count_nonzero(sizes) > max(_MANY_GROUPS * len(held), _MANY_PARTITIONS * len(keys)):
            held, edges = _brought_together(held, sizes[:, 1:], by, runner, partitions.resident)
        else:
            edges = sizes.cumsum(axis=1)
        return cls(held, values, edges, sum(missing for _, missing in tallies))

    def size(self, groups: range) -> int:
        """Their rows; huge for ungrouped data, which is not counted before it is read."""
        return int((self.edges[:, groups.stop] - self.edges[:, groups.start]).sum())

    def pieces(self, groups: range) -> Iterator[tuple[int, list[int]]]:
        """Each partition that has rows of these groups, and the edges between the groups in it."""
        edges = self.edges[:, groups.start : groups.stop + 1]
        for i in np.flatnonzero(edges[:, -1] > edges[:, 0]):
            yield int(i), edges[i].tolist()

    def gather(self, groups: range) -> Delayed:
        """One table for each group."""
        pieces = list(self.pieces(groups))
        by = tuple(self.values[0])
        cuts = [task(_cut, by, edges[0], edges[-1])(self.partitions[i]) for i, edges in pieces]
        return task(_gather, [edges for _, edges in pieces])(*cuts)


def _brought_together(
    held: Sequence[Partition], sizes: Ints, by: tuple[str, ...], runner: Runner, resident: bool
) -> tuple[list[Partition], Ints]:
    """New partitions that follow each other in order of the groups, and the edges in them.

    Otherwise each step would need a piece of every partition. ``sizes`` is partitions by groups.
    """
    parts, groups = np.nonzero(sizes.T)[::-1]  # in order of groups, then of partitions
    lengths = sizes[parts, groups]
    rows = max(_LEAST_BUCKET_ROWS, sizes.sum(axis=1).max())
    _, buckets = np.unique((lengths.cumsum() - lengths) // rows, return_inverse=True)
    moved = np.zeros((len(held), buckets[-1] + 1), np.int64)
    np.add.at(moved, (parts, buckets), lengths)
    edges = np.zeros((buckets[-1] + 1, sizes.shape[1] + 1), np.int64)
    np.add.at(edges, (buckets, groups + 1), lengths)
    together = shuffle(held, moved, partial(_sort_bucket, by), runner, resident=resident)
    return together, edges.cumsum(axis=1)


def _sort_bucket(by: tuple[str, ...], _: int, table: Table) -> Table:
    return _sort(by, table)


def _check_count(count: int, by: tuple[str, ...]) -> None:
    if count > MAX_GROUPS:
        raise InputError(
            f"grouping by {listing(by)} gives over {MAX_GROUPS:,} groups; use coarser columns"
        )


def _keys(by: tuple[str, ...], table: Table) -> Table:
    for name in by:
        check_tells_apart(name, table[name])
    return pa.table({name: decoded(table[name]) for name in by})


def _sort(by: tuple[str, ...], table: Table) -> Table:
    """By group, in a stable order; rows without a group go last."""
    keys = _keys(by, table)
    missing = np.any([column.is_null().to_numpy() for column in keys.columns], axis=0)
    order = pc.sort_indices(keys, [(name, "ascending") for name in by]).to_numpy()
    return table.take(order[np.argsort(missing[order], kind="stable")])


def _tally(by: tuple[str, ...], reader: Reader) -> tuple[dict[tuple[Any, ...], int], int]:
    table = reader()
    keys = _keys(by, table).drop_null()
    if not len(keys):
        return {}, len(table)
    changes = [pc.not_equal(column[1:], column[:-1]).to_numpy() for column in keys.columns]
    starts = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
    _check_count(len(starts), by)
    names = zip(*keys.take(starts).to_pydict().values(), strict=True)
    sizes = np.diff(starts, append=len(keys)).tolist()
    return dict(zip(names, sizes, strict=True)), len(table) - len(keys)


def _cut(by: tuple[str, ...], start: int, stop: int, reader: Reader) -> InMemory:
    return InMemory(_without_unused_labels(reader().slice(start, stop - start), by))


class _Slices(Sequence[Table]):
    """Of one table. In a list, Dask would count and send all of that table for each slice."""

    def __init__(self, table: Table, sizes: Ints) -> None:
        self._whole, self._edges = InMemory(table), [0, *sizes.cumsum().tolist()]

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __getitem__(self, index: Any) -> Table:
        table, start, stop = self._whole(), self._edges[index], self._edges[index + 1]
        return _without_unused_labels(table.slice(start, stop - start), table.column_names)

    def __sizeof__(self) -> int:
        return sys.getsizeof(self._whole)


def _gather(edges: list[list[int]], *cuts: Reader) -> Sequence[Table]:
    table, sizes = concatenate([cut() for cut in cuts]), np.diff(edges)
    if len(sizes[0]) == 1:
        return [table]
    return _Slices(by_bucket(table, sizes) if len(cuts) > 1 else table, sizes.sum(axis=0))


def _without_unused_labels(table: Table, names: Sequence[str]) -> Table:
    """A slice keeps the labels of all groups, so its cost would grow with their number."""
    for name in names:
        column = table[name]
        if kind_of(column) == "labels" and len(column.chunk(0).dictionary) > len(column):
            labels = column.combine_chunks()
            used = labels.indices.unique().drop_null().sort()
            own = pc.index_in(labels.indices, used), labels.dictionary.take(used)
            position = table.schema.get_field_index(name)
            table = table.set_column(position, name, pa.DictionaryArray.from_arrays(*own))
    return table
