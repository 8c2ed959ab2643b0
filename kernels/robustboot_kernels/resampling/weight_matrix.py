"""Random left matrices, replicates by rows, that are made tile by tile and never held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, Reduction, Rows, reduce_rows
from robustboot_kernels.resampling.multinomial import TILE_REPLICATES

Tiles: TypeAlias = Iterator[tuple[int, Floats]]
"""Of one block of rows, each after the number of its first replicate."""

Summand: TypeAlias = Callable[[Floats, Tiles], list[Floats]]
"""Turns a block's rows and tiles into one array for each tile, with a row for each replicate."""


class WeightMatrix(ABC):
    """An entry depends on the key, the replicate and the row, and on no partition or range."""

    @abstractmethod
    def _tiles(self, firsts: range, block: Rows) -> Iterator[Floats]:
        """``TILE_REPLICATES`` rows from each of ``firsts`` on, for some or all of one block."""

    def dense(self, replicates: range, rows: Rows) -> Floats:
        """``L[replicates, rows]``."""
        firsts = tile_starts(replicates)
        columns = [np.vstack(list(self._tiles(firsts, block))) for block in rows.blocks()]
        return np.hstack(columns)[replicates.start - firsts.start :][: len(replicates)]

    def product(self, replicates: range, terms: Callable[[Floats], Floats]) -> Program[Floats]:
        """One pass for ``L[replicates] @ terms(rows)``."""
        return self.total(replicates, partial(_multiply, terms))

    def total(self, replicates: range, summand: Summand) -> Program[Floats]:
        """One pass that adds up ``summand`` over all blocks of rows."""
        firsts = tile_starts(replicates)
        sums = yield from reduce_rows(Reduction(partial(self._visit, firsts, summand)))
        return sums[replicates.start - firsts.start :][: len(replicates)]

    def _visit(self, firsts: range, summand: Summand, rows: Rows) -> Floats:
        parts = (
            np.vstack(summand(block.values, zip(firsts, self._tiles(firsts, block), strict=True)))
            for block in rows.blocks()
        )
        return sum(parts, start=next(parts))


def tile_starts(replicates: range) -> range:
    """Tiles are whole and aligned, so BLAS rounds a replicate the same way in any range."""
    first = replicates.start - replicates.start % TILE_REPLICATES
    return range(first, replicates.stop, TILE_REPLICATES)


def _multiply(terms: Callable[[Floats], Floats], rows: Floats, tiles: Tiles) -> list[Floats]:
    right = np.ascontiguousarray(terms(rows))
    return [tile @ right for _, tile in tiles]
