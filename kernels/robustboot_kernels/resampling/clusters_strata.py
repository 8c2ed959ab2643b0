"""Resampling by clusters or within strata, wherever in the partitions their rows lie.

A *unit* is a cluster or a stratum. Results by unit travel as sparse tables: rows of a unit's
number and then its values, in order of the numbers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program, Reduction, concatenate, reduce_rows
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.weight_matrix import Counts, Missed, OutOfBag, RowWise
from robustboot_kernels.rows import BLOCK_ROWS, OfRows, Rows

UnitOf = Callable[[Rows], Ints]


def given_units(rows: Rows) -> Ints:
    """The units that came with the rows, from a column of the data."""
    assert rows.units is not None
    return rows.units


def one_unit(rows: Rows) -> Ints:
    return np.zeros(len(rows), dtype=np.int64)


def sum_by_unit(units: Ints | Floats, values: Floats) -> Floats:
    order = np.argsort(units, kind="stable")
    starts = np.flatnonzero(np.diff(units[order], prepend=-1))
    return np.column_stack([units[order[starts]], np.add.reduceat(values[order], starts)])


def join_by_unit(*tables: Floats) -> Floats:
    stacked = np.vstack(tables)
    return sum_by_unit(stacked[:, 0], stacked[:, 1:])


def totals_by_unit(unit_of: UnitOf, function: OfRows) -> Program[Floats]:
    """One pass for the weighted sums of ``function(rows)`` in each unit, behind its number."""
    return reduce_rows(unit_totals(unit_of, function))


def unit_totals(unit_of: UnitOf, function: OfRows) -> Reduction:
    return Reduction(partial(_visit_units, unit_of, function), join_by_unit)


def with_ones(function: OfRows, rows: Rows) -> Floats:
    return np.column_stack([np.ones(len(rows)), function(rows)])


def scaled_to(n: int, sums: Floats) -> Floats:
    """From sums of ``with_ones`` to those of weights that add up to ``n``."""
    return np.asarray(sums[:, 1:] * (n / sums[:, :1]))


def _visit_units(unit_of: UnitOf, function: OfRows, rows: Rows) -> Floats:
    return join_by_unit(*(sum_by_unit(unit_of(b), b.weighted(function(b))) for b in rows.slabs()))


def _members(units: Ints) -> Iterator[tuple[int, Ints]]:
    """Each unit, with the indices of its rows."""
    order = np.argsort(units, kind="stable")
    for indices in np.split(order, np.flatnonzero(np.diff(units[order])) + 1):
        yield int(units[indices[0]]), indices


@dataclass(frozen=True, eq=False)
class Clustered(RowWise):
    """A row has its cluster's multinomial weight, scaled so that all weights sum to ``n``."""

    clusters: Multinomial
    n: int

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        return scaled_to(self.n, (yield from super().product(replicates, terms, width)))

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        """Not yet scaled, and so with the sum of the weights in a first column."""
        units, sums = given_units(rows), np.zeros((len(replicates), 1 + width))
        for block, indices in _members(units // BLOCK_ROWS):
            first = block * BLOCK_ROWS
            by_cluster = np.zeros((min(BLOCK_ROWS, self.clusters.n - first), 1 + width))
            for part in np.array_split(indices, -(-len(indices) // BLOCK_ROWS)):
                own = rows.take(part)
                table = sum_by_unit(units[part] - first, own.weighted(with_ones(terms, own)))
                by_cluster[table[:, 0].astype(np.int64)] += table[:, 1:]
            clusters = Rows(by_cluster, by_cluster[:, :0], start=first)
            sums += self.clusters.multiply(replicates, attrgetter("x"), 1 + width, clusters)
        return sums


@dataclass(frozen=True, eq=False)
class Stratified(Counts, OutOfBag):
    """Each stratum has multinomial weights of its own, over its rows in their order."""

    key: Words
    unit_of: UnitOf
    counts: Ints
    """Rows of (first position, stratum, size), for the stretches of rows that passes visit."""

    fewer: int = 0
    """Each stratum makes so many draws fewer than it has rows, and each counts for more."""

    @classmethod
    def counted(cls, key: Words, unit_of: UnitOf, fewer: int = 0) -> Program["Stratified"]:
        counts = yield from reduce_rows(Reduction(partial(_count, unit_of), concatenate))
        return cls(key, unit_of, counts.astype(np.int64), fewer)

    def resample(self, replicate: int, rows: Rows) -> Rows:
        strata, start = self._strata(rows.start), 0
        repeats = np.empty(len(rows), dtype=np.int64)
        for weights, seen in strata.values():
            start += weights.draws if seen == weights.n else weights.draws_before(replicate, seen)
        for stratum, indices in _members(self.unit_of(rows)):
            weights, seen = strata[stratum]
            own = range(seen, seen + len(indices))
            repeats[indices] = weights.dense(range(replicate, replicate + 1), own)[0]
        return rows.take(np.repeat(np.arange(len(rows)), repeats), start)

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        sums = np.zeros((len(replicates), width))
        for _, weights, own in self.by_stratum(rows):
            sums += weights.multiply(replicates, terms, width, own) * (weights.n / weights.draws)
        return sums

    def by_stratum(self, rows: Rows) -> Iterator[tuple[int, Multinomial, Rows]]:
        """Each stratum's number and weights, and its rows at their positions within it."""
        strata = self._strata(rows.start)
        for stratum, indices in _members(self.unit_of(rows)):
            weights, seen = strata[stratum]
            yield stratum, weights, rows.take(indices, seen)

    def missed(self, tiles: list[range], rows: Rows) -> Iterator[Missed]:
        blocks = [(own, each) for _, own, part in self.by_stratum(rows) for each in part.blocks()]
        for tile in tiles:
            yield ((block, own.dense(tile, block.positions) == 0) for own, block in blocks)

    def key_of(self, stratum: int) -> Words:
        return stream_key("stratum", *self.key.tolist(), stratum)

    def _strata(self, position: int) -> dict[int, tuple[Multinomial, int]]:
        """The weights of each stratum, and how many of its rows come before ``position``."""
        starts, strata, sizes = self.counts.T
        table = sum_by_unit(strata, np.column_stack([sizes, sizes * (starts < position)]))
        return {
            stratum: (Multinomial(self.key_of(stratum), n, self.fewer), seen)
            for stratum, n, seen in table.astype(np.int64).tolist()
        }


def _count(unit_of: UnitOf, rows: Rows) -> Floats:
    strata, sizes = np.unique(unit_of(rows), return_counts=True)
    return np.column_stack([np.full(len(strata), float(rows.start)), strata, sizes])
