"""Exact multinomial weights, made tile by tile wherever they are needed.

Rows form fixed blocks. A replicate's ``n`` draws are split over the blocks down a binary tree
of binomials, then placed within each block. Every step has its own Philox counter, so a weight
depends on nothing but the key, ``n``, the replicate and the row.

Stored cubes depend on this stream: a change to any number here needs a new ``STREAM_VERSION``.
"""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled, inlined, internal
from robustboot_kernels.numerics.count_product import (
    REPLICATES_AT_ONCE,
    SmallCounts,
    Terms,
    padded_rows,
    padded_width,
)
from robustboot_kernels.numerics.lanes import LANES, everywhere, store
from robustboot_kernels.numerics.rng import Word, binomial, multiply_high, philox, sfc64, stream_key
from robustboot_kernels.resampling.weight_matrix import Counts
from robustboot_kernels.rows import BLOCK_ROWS, OfRows, Rows

STREAM_VERSION = 1


_SPLITTING, _PLACING = Word(0), Word(1)
_DRAWS_PER_WORD = 5  # 2048 ** 5 < 2 ** 64
_SPAN_ROWS = 256 * BLOCK_ROWS
_MAX_TERMS_IN_MEMORY = 2**22


@inlined
def _split(
    key: Words, n: int, total: int, replicate: int, first_block: int, draws: Ints, stack: Ints
) -> int:
    """Fill in the draws of each block from ``first_block`` on; return how many land before it."""
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, (n + BLOCK_ROWS - 1) // BLOCK_ROWS, total
    top = before = 0
    while top >= 0:
        low, high, count = stack[top, 0], stack[top, 1], stack[top, 2]
        if high <= first_block or low >= first_block + len(draws):
            before += count if high <= first_block else 0
            top -= 1
        elif high - low == 1:
            draws[low - first_block] = count
            top -= 1
        else:
            middle = (low + high) // 2  # no two nodes share it, so it names the node
            share = (middle - low) * BLOCK_ROWS / (min(high * BLOCK_ROWS, n) - low * BLOCK_ROWS)
            left = binomial(count, share, key, Word(middle), Word(replicate), _SPLITTING)
            stack[top, 0], stack[top, 2] = middle, count - left
            top += 1
            stack[top, 0], stack[top, 1], stack[top, 2] = low, middle, left
    return before


@compiled
def _split_all(
    key: Words, n: int, total: int, first_replicate: int, first_block: int, draws: Ints
) -> int:
    """Return how many draws of the last replicate land before ``first_block``."""
    stack, before = np.empty((64, 3), dtype=np.int64), 0
    for i in range(len(draws)):
        before = _split(key, n, total, first_replicate + i, first_block, draws[i], stack)
    return before


@compiled
def _place(
    key: Words, block: int, first_replicate: int, draws: Ints, size: Word, tile: SmallCounts
) -> None:
    """Add ``draws[i]`` uniform draws to the first ``size`` counts in row ``i`` of ``tile``.

    The Philox words of (block, replicate) seed a short run of SFC64, which is three times as
    fast. A word yields five draws as its leading digits in base ``size``, and is rejected when
    what is left of it would bias them (Brackett-Rozinsky and Lemire 2025). A count has a mean of
    at most 1, so the chance that it overflows its byte is below 1 / 256!.
    """
    outcomes = size * size * size * size * size
    threshold = (Word(0) - outcomes) % outcomes
    for i in range(len(tile)):
        counts, missing = tile[i], draws[i]
        state = philox(key[0], key[1], Word(0), Word(block), Word(first_replicate + i), _PLACING)
        while missing > 0:
            word, state = sfc64(state)
            if word * outcomes < threshold:
                continue
            if missing >= _DRAWS_PER_WORD:  # apart from the general case, so that it unrolls
                for _ in range(_DRAWS_PER_WORD):
                    counts[multiply_high(word, size)] += 1
                    word *= size
            else:
                for _ in range(missing):
                    counts[multiply_high(word, size)] += 1
                    word *= size
            missing -= _DRAWS_PER_WORD


@internal
def place_in_lanes(k0: Word, k1: Word, first_replicate: int, n: int, tile: Floats) -> None:
    """The weights of ``_place`` for a data set of one block, as rows by ``LANES`` replicates."""
    size = Word(n)
    outcomes = size * size * size * size * size
    threshold = (Word(0) - outcomes) % outcomes
    for i in range(n):
        store(tile, i, everywhere(0.0))
    for lane in range(LANES):
        missing = n
        state = philox(k0, k1, Word(0), Word(0), Word(first_replicate + lane), _PLACING)
        while missing > 0:
            word, state = sfc64(state)
            if word * outcomes < threshold:
                continue
            if missing >= _DRAWS_PER_WORD:
                for _ in range(_DRAWS_PER_WORD):
                    tile[multiply_high(word, size), lane] += 1.0
                    word *= size
            else:
                for _ in range(missing):
                    tile[multiply_high(word, size), lane] += 1.0
                    word *= size
            missing -= _DRAWS_PER_WORD


@dataclass(frozen=True, eq=False)
class Multinomial(Counts):
    """The matrix ``W`` whose rows are independent Multinomial(n; 1/n, ..., 1/n) vectors."""

    key: Words
    n: int
    fewer: int = 0
    """By how many the draws of a replicate fall short of ``n``."""

    @classmethod
    def seeded(cls, n: int, seed: int, label: str, run: int = 0) -> "Multinomial":
        return cls(stream_key("weights", seed, label, run), n)

    @property
    def draws(self) -> int:
        return self.n - self.fewer

    def resample(self, replicate: int, rows: Rows) -> Rows:
        counts = self.dense(range(replicate, replicate + 1), rows.positions)[0].astype(np.int64)
        drawn = np.repeat(np.arange(len(rows)), counts)
        return rows.take(drawn, self.draws_before(replicate, rows.start))

    def dense(self, replicates: range, rows: range) -> Floats:
        """``W[replicates, rows]``."""
        first_block, draws = self._draws(replicates, rows)
        tiles = [
            self._tile(block, replicates.start, counts)
            for block, counts in enumerate(draws, first_block)
        ]
        skipped = rows.start - first_block * BLOCK_ROWS
        return np.hstack(tiles)[:, skipped : skipped + len(rows)].astype(float)

    def draws_before(self, replicate: int, row: int) -> int:
        """``W[replicate, :row].sum()``."""
        block, skipped = divmod(row, BLOCK_ROWS)
        draws = np.empty((1, 1), dtype=np.int64)
        before = _split_all(self.key, self.n, self.draws, replicate, block, draws)
        if skipped:
            before += int(self._tile(block, replicate, draws[0])[0, :skipped].sum())
        return before

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        """``W[replicates, rows] @ terms(rows)``, with neither factor ever held whole."""
        sums, step = np.zeros((len(replicates), padded_width(width))), BLOCK_ROWS
        while step * width > _MAX_TERMS_IN_MEMORY and step > 1:
            step //= 2
        for span in rows.blocks(_SPAN_ROWS):
            first_block, draws = self._draws(replicates, span.positions)
            for part in span.blocks(step):
                block, skipped = divmod(part.start, BLOCK_ROWS)
                right = Terms(terms(part))
                for first in range(0, len(replicates), REPLICATES_AT_ONCE):
                    some = slice(first, first + REPLICATES_AT_ONCE)
                    tile = self._tile(block, replicates[first], draws[block - first_block, some])
                    right.add_product(tile[:, skipped:], sums[some])
        return sums[:, :width]

    def _draws(self, replicates: range, rows: range) -> tuple[int, Ints]:
        """The first block that ``rows`` touch, and the draws per (block, replicate)."""
        first, last = rows.start // BLOCK_ROWS, (rows.stop - 1) // BLOCK_ROWS
        if self.n <= BLOCK_ROWS:
            return 0, np.full((1, len(replicates)), self.draws)
        draws = np.empty((len(replicates), last - first + 1), dtype=np.int64)
        _split_all(self.key, self.n, self.draws, replicates.start, first, draws)
        return first, np.ascontiguousarray(draws.T)

    def _tile(self, block: int, first_replicate: int, draws: Ints) -> SmallCounts:
        """The last block is padded with zeros, as the product wants it."""
        size = min(BLOCK_ROWS, self.n - block * BLOCK_ROWS)
        tile = np.zeros((len(draws), padded_rows(size)), dtype=np.uint8)
        _place(self.key, block, first_replicate, draws, Word(size), tile)
        return tile
