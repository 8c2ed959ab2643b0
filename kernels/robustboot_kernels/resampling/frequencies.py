"""Resampling rows that each stand for several, at a cost that does not grow with their number.

A replicate is an exact multinomial with the frequencies as its chances. Its draws are split over
the blocks down a tree of binomials. In a block of small frequencies they are then placed one by
one, and in any other by one binomial for each row.

Stored cubes depend on this stream: a change to any number here needs a new ``STREAM_VERSION``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled
from robustboot_kernels.numerics.rng import Word, binomial, multiply_high, philox, sfc64
from robustboot_kernels.passes import Program, Reduction, concatenate
from robustboot_kernels.resampling.clusters_strata import Stratified, UnitOf, sum_by_unit
from robustboot_kernels.resampling.unequal_multinomial import draws_in
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES, Counts, TiledMatrix
from robustboot_kernels.rows import BLOCK_ROWS, OfRows, Rows

_PLACING, _CHAINING = Word(1), Word(2)
_SMALL = 32  # a binomial costs about as much as placing so many draws


@compiled
def _place(key: Words, block: int, first: int, draws: Ints, owners: Ints, tile: Floats) -> None:
    """``owners`` gives the row of each repeated one."""
    size = Word(len(owners))
    threshold = (Word(0) - size) % size
    for i in range(len(tile)):
        state = philox(key[0], key[1], Word(0), Word(block), Word(first + i), _PLACING)
        missing, row = draws[i], tile[i]
        while missing > 0:
            word, state = sfc64(state)
            if word * size >= threshold:  # the other words would bias the draw (Lemire 2019)
                row[owners[multiply_high(word, size)]] += 1
                missing -= 1


@compiled
def _chain(key: Words, block: int, first: int, draws: Ints, weights: Ints, tile: Floats) -> None:
    """Each row takes its binomial share of the draws that the earlier rows have left."""
    for i in range(len(tile)):
        left, mass = draws[i], weights.sum()
        for j in range(len(weights)):
            if left > 0:
                row, replicate = Word(block * BLOCK_ROWS + j), Word(first + i)
                count = binomial(left, weights[j] / mass, key, row, replicate, _CHAINING)
                tile[i, j], left, mass = count, left - count, mass - weights[j]


@compiled
def _split(key: Words, cumulative: Floats, block: int, first: int, draws: Ints) -> None:
    for i in range(len(draws)):
        draws[i] = draws_in(key, cumulative, int(cumulative[-1]), block, first + i)


@dataclass(frozen=True, eq=False)
class _Stratum(TiledMatrix):
    key: Words
    blocks: Floats
    """For each block, the sum of its frequencies and the number of its rows."""
    tails: Floats
    """The position and frequency of each row whose block goes on in another partition."""

    def _tiles(self, firsts: range, block: Rows) -> Iterator[Floats]:
        return (self.counts(block, first, TILE_REPLICATES) for first in firsts)

    def counts(self, block: Rows, first: int, replicates: int) -> Floats:
        number, skipped = divmod(block.start, BLOCK_ROWS)
        (mass, size), end = self.blocks[number], np.searchsorted(self.tails[:, 0], block.start)
        known = np.append(self.tails[end - skipped : end, 1], _frequencies(block))
        weights = np.append(known, mass - known.sum()).astype(np.int64)  # the last is all the rest
        draws, tile = np.empty(replicates, np.int64), np.zeros((replicates, len(weights)))
        _split(self.key, np.append(0.0, self.blocks[:, 0].cumsum()), number, first, draws)
        if mass <= _SMALL * size:
            _place(self.key, number, first, draws, np.arange(len(weights)).repeat(weights), tile)
        else:
            _chain(self.key, number, first, draws, weights, tile)
        return tile[:, skipped:-1]


@dataclass(frozen=True, eq=False)
class Frequencies(Counts):
    """It serves the partitions that were measured. Each stratum keeps its total frequency."""

    positions: Stratified
    strata: dict[int, _Stratum]

    @classmethod
    def measured(cls, key: Words, unit_of: UnitOf) -> Program["Frequencies"]:
        positions = yield from Stratified.counted(key, unit_of)
        blocks, tails = yield [
            Reduction(partial(_by_stratum, positions, each), concatenate)
            for each in (_block_totals, _tail)
        ]
        strata = {}
        for stratum in np.unique(blocks[:, 0]).astype(np.int64).tolist():
            own, tail = (table[table[:, 0] == stratum, 1:] for table in (blocks, tails))
            totals = sum_by_unit(own[:, 0], own[:, 1:])[:, 1:]
            strata[stratum] = _Stratum(positions.key_of(stratum), totals, tail)
        return cls(positions, strata)

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        sums = np.zeros((len(replicates), width))
        for stratum, _, own in self.positions.by_stratum(rows):
            sums += self.strata[stratum].multiply(replicates, terms, width, own)
        return sums

    def resample(self, replicate: int, rows: Rows) -> Rows:
        """The same rows, with their counts as frequencies."""
        units, counts = self.positions.unit_of(rows), np.empty(len(rows))
        for stratum, _, own in self.positions.by_stratum(rows):
            tiles = [self.strata[stratum].counts(block, replicate, 1) for block in own.blocks()]
            counts[units == stratum] = np.hstack(tiles)[0]
        return replace(rows, weights=counts)


def _frequencies(rows: Rows) -> Floats:
    return rows.weighted(np.ones(len(rows)))


def _by_stratum(positions: Stratified, visit: OfRows, rows: Rows) -> Floats:
    tables = (np.insert(visit(own), 0, i, axis=1) for i, _, own in positions.by_stratum(rows))
    return np.vstack(list(tables))


def _block_totals(rows: Rows) -> Floats:
    return np.array([(b.start // BLOCK_ROWS, _frequencies(b).sum(), len(b)) for b in rows.blocks()])


def _tail(rows: Rows) -> Floats:
    first = max(0, len(rows) - rows.positions.stop % BLOCK_ROWS)
    return np.column_stack([rows.positions[first:], _frequencies(rows)[first:]])
