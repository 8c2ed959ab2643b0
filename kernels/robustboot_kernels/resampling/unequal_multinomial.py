"""Exact multinomial counts with unequal probabilities, made tile by tile.

As for equal ones, a replicate's draws are split over the blocks down a tree of binomials, and then
placed within each block. Weights are rounded to multiples of ``2 ** -40``. Their sums within a
block are then exact, so partitions that share a block agree on which row each draw hits.

Stored cubes depend on this stream: a change to any number here needs a new ``STREAM_VERSION``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled
from robustboot_kernels.numerics.rng import Word, binomial, multiply_high, philox, sfc64
from robustboot_kernels.passes import Program, Reduction, concatenate, reduce_rows
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES, TiledMatrix
from robustboot_kernels.rows import BLOCK_ROWS, OfRows, Rows

_UNITS = 2.0**40
_SPLITTING, _PLACING = Word(0), Word(1)


@compiled
def draws_in(key: Words, cumulative: Floats, draws: int, block: int, replicate: int) -> int:
    """Follow the one path from the root of the tree to ``block``."""
    low, high = 0, len(cumulative) - 1
    while high - low > 1 and draws > 0:
        middle = (low + high) // 2
        share = (cumulative[middle] - cumulative[low]) / (cumulative[high] - cumulative[low])
        left = binomial(draws, share, key, Word(middle), Word(replicate), _SPLITTING)
        if block < middle:
            high, draws = middle, left
        else:
            low, draws = middle, draws - left
    return draws


@compiled
def _place(
    key: Words, cumulative: Floats, draws: int, block: int, first: int, ends: Ints, tile: Floats
) -> None:
    """A draw is a whole number below ``ends[-1]``, and counts for the first end above it.

    A guide table (Chen and Asau 1974) starts the search a step or so from that end.
    """
    mass, size = Word(ends[-1]), Word(len(ends))
    guide = np.searchsorted(ends, np.arange(len(ends)) * (ends[-1] // len(ends)), side="right")
    for i in range(len(tile)):
        state = philox(key[0], key[1], Word(0), Word(block), Word(first + i), _PLACING)
        missing = draws_in(key, cumulative, draws, block, first + i)
        threshold = (Word(0) - mass) % mass if missing else Word(0)
        while missing > 0:
            word, state = sfc64(state)
            if word * mass >= threshold:  # the other words would bias the draw (Lemire 2019)
                point, j = np.int64(multiply_high(word, mass)), guide[multiply_high(word, size)]
                while ends[j] <= point:
                    j += 1
                tile[i, j] += 1
                missing -= 1


@dataclass(frozen=True, eq=False)
class Unequal(TiledMatrix):
    """Independent Multinomial(``draws``; ``w / sum w``) rows, for weights from 0 to 1.

    It serves the partitions that were measured, and any others that begin with a block.
    """

    key: Words
    draws: int
    weights: OfRows
    masses: Floats
    """Of the blocks."""
    before: dict[int, int]
    """For each row at which a partition enters a block, the mass of that block's earlier rows."""

    @classmethod
    def measured(cls, key: Words, draws: int, weights: OfRows) -> Program["Unequal"]:
        pieces = yield from reduce_rows(Reduction(partial(_pieces, weights), concatenate))
        masses = np.zeros(int(pieces[-1, 0]) // BLOCK_ROWS + 1)
        before = {}
        for start, mass in pieces.astype(np.int64).tolist():
            block, skipped = divmod(start, BLOCK_ROWS)
            if skipped:
                before[start] = int(masses[block])
            masses[block] += mass
        return cls(key, draws, weights, masses, before)

    def _tiles(self, firsts: range, block: Rows) -> Iterator[Floats]:
        number, skipped = divmod(block.start, BLOCK_ROWS)
        # The first and the last bin take the draws of the block's rows in other partitions.
        own = np.cumsum(
            np.append(self.before[block.start] if skipped else 0, _masses(self.weights, block))
        )
        ends = np.append(own, int(self.masses[number]))
        cumulative = np.append(0.0, np.cumsum(self.masses))
        for first in firsts:
            tile = np.zeros((TILE_REPLICATES, len(ends)))
            _place(self.key, cumulative, self.draws, number, first, ends, tile)
            yield tile[:, 1:-1]


def _masses(weights: OfRows, block: Rows) -> Ints:
    return np.rint(weights(block) * _UNITS).astype(np.int64)


def _pieces(weights: OfRows, rows: Rows) -> Floats:
    pieces = [(block.start, _masses(weights, block).sum()) for block in rows.blocks()]
    return np.array(pieces, dtype=np.float64).reshape(-1, 2)
