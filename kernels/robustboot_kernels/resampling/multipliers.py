"""Matrices of independent draws: wild multipliers, and residuals for a fixed design.

The Philox words of (block, replicate) seed a run of SFC64 along the rows of the block. Stored
cubes depend on this stream: a change to any number here needs a new ``STREAM_VERSION``.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Words, compiled, inlined
from robustboot_kernels.numerics.rng import Word, erlang, multiply_high, normal_pair, philox, sfc64
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES, TiledMatrix
from robustboot_kernels.rows import BLOCK_ROWS, Rows

# The means of Liu's two normal factors. Each has variance 1/2.
_HIGH = (np.sqrt(17 / 6) + np.sqrt(1 / 6)) / 2
_LOW = (np.sqrt(17 / 6) - np.sqrt(1 / 6)) / 2


@inlined
def _seed(key: Words, block: int, replicate: int) -> tuple[Word, ...]:
    return philox(key[0], key[1], Word(0), Word(block), Word(replicate), Word(0))


@compiled
def _from_pool(key: Words, block: int, first: int, pool: Floats, tile: Floats) -> None:
    size = Word(len(pool))
    for i in range(len(tile)):
        state, row = _seed(key, block, first + i), tile[i]
        for j in range(len(row)):
            word, state = sfc64(state)
            row[j] = pool[multiply_high(word, size)]


@compiled
def _normal_products(key: Words, block: int, first: int, tile: Floats) -> None:
    spread = np.sqrt(0.5)
    for i in range(len(tile)):
        state, row = _seed(key, block, first + i), tile[i]
        for j in range(len(row)):
            x, y, state = normal_pair(state)
            row[j] = (_HIGH + spread * x) * (_LOW + spread * y) - _HIGH * _LOW


@compiled
def _centred_gammas(key: Words, block: int, first: int, tile: Floats) -> None:
    for i in range(len(tile)):
        state, row = _seed(key, block, first + i), tile[i]
        for j in range(len(row)):
            draw, state = erlang(4, state)
            row[j] = draw / 2 - 2


@dataclass(frozen=True, eq=False)
class _Independent(TiledMatrix):
    key: Words

    @abstractmethod
    def _fill(self, block: int, first: int, tile: Floats) -> None:
        """Draw for the leading rows of ``block``, and the replicates from ``first`` on."""

    def _tiles(self, firsts: range, block: Rows) -> Iterator[Floats]:
        number, skipped = divmod(block.start, BLOCK_ROWS)
        for first in firsts:
            tile = np.empty((TILE_REPLICATES, skipped + len(block)))
            self._fill(number, first, tile)
            yield tile[:, skipped:]


@dataclass(frozen=True, eq=False)
class Resampled(_Independent):
    """Draws with replacement from ``pool``.

    With residuals or their scores as the pool, ``product`` is the fixed-design bootstrap of
    ``sum e x``. Pools of one length and one key are drawn at the same positions.
    """

    pool: Floats

    def _fill(self, block: int, first: int, tile: Floats) -> None:
        _from_pool(self.key, block, first, np.ascontiguousarray(self.pool), tile)


class NormalProducts(_Independent):
    """A centred product of two normals, with variance and third moment 1 (Liu 1988)."""

    def _fill(self, block: int, first: int, tile: Floats) -> None:
        _normal_products(self.key, block, first, tile)


class CentredGammas(_Independent):
    """A centred gamma of shape 4 and rate 2, with variance and third moment 1 (Liu 1988)."""

    def _fill(self, block: int, first: int, tile: Floats) -> None:
        _centred_gammas(self.key, block, first, tile)
