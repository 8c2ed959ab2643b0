"""Random matrices ``W`` of replicates by rows, which are made piece by piece and never held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, Reduction, T, mapped, reduce_rows
from robustboot_kernels.rows import OfRows, Rows

TILE_REPLICATES = 100
"""Every tile has this many rows, so BLAS rounds a replicate the same way in any job."""

Tiles: TypeAlias = Iterator[tuple[int, Floats]]
"""Of one block of rows, each after the number of its first replicate."""

Summand: TypeAlias = Callable[[Rows, Tiles], list[Floats]]
"""Turns a block's rows and tiles into one array for each tile, with a row for each replicate."""

Missed: TypeAlias = Iterator[tuple[Rows, NDArray[np.bool_]]]
"""Blocks of rows, each with a matrix of replicates by rows that is true where a weight is zero."""


class OutOfBag(ABC):
    """Weights that can tell which rows a replicate leaves out."""

    @abstractmethod
    def missed(self, tiles: list[range], rows: Rows) -> Iterator[Missed]:
        """For each range of replicates in turn."""


class WeightMatrix(ABC):
    """An entry depends on the key, the replicate and the row, and on no partition or range."""

    @abstractmethod
    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        """``W[replicates] @ terms(rows)``, where ``terms`` has ``width`` columns."""

    def on_resample(self, program: Program[T], replicate: int) -> Program[T]:
        """Let ``program`` see one replicate's resample, whose size or weight is again ``n``."""
        raise NotImplementedError(f"{type(self).__name__} gives no resamples to refit")


class RowWise(WeightMatrix):
    """A matrix whose product each partition can form for its own rows, in one pass."""

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        return reduce_rows(Reduction(partial(self.multiply, replicates, terms, width)))

    @abstractmethod
    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        """The share of these rows in the product."""


class Counts(RowWise):
    """Weights that say how often each row is drawn."""

    @abstractmethod
    def resample(self, replicate: int, rows: Rows) -> Rows:
        """Each row as often as it is drawn, at its position in the whole resample."""

    def on_resample(self, program: Program[T], replicate: int) -> Program[T]:
        return mapped(program, partial(self.resample, replicate))


class TiledMatrix(RowWise):
    """A matrix that is given by its tiles, and so also serves sums that are not linear in it."""

    @abstractmethod
    def _tiles(self, firsts: range, block: Rows) -> Iterator[Floats]:
        """``TILE_REPLICATES`` rows from each of ``firsts`` on, for some or all of one block."""

    def dense(self, replicates: range, rows: Rows) -> Floats:
        """``W[replicates, rows]``."""
        firsts = tile_starts(replicates)
        columns = [np.vstack(list(self._tiles(firsts, block))) for block in rows.blocks()]
        return np.hstack(columns)[replicates.start - firsts.start :][: len(replicates)]

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        return self.visit(replicates, partial(_multiply, terms), rows)

    def total(self, replicates: range, summand: Summand) -> Program[Floats]:
        """One pass that adds up ``summand`` over all blocks of rows."""
        return reduce_rows(Reduction(partial(self.visit, replicates, summand)))

    def visit(self, replicates: range, summand: Summand, rows: Rows) -> Floats:
        """The share of these rows in that ``total``."""
        firsts = tile_starts(replicates)
        parts = (
            np.vstack(summand(block, zip(firsts, self._tiles(firsts, block), strict=True)))
            for block in rows.blocks()
        )
        return sum(parts, start=next(parts))[replicates.start - firsts.start :][: len(replicates)]


def tile_starts(replicates: range) -> range:
    """Tiles are whole and aligned, so BLAS rounds a replicate the same way in any range."""
    first = replicates.start - replicates.start % TILE_REPLICATES
    return range(first, replicates.stop, TILE_REPLICATES)


def _multiply(terms: OfRows, rows: Rows, tiles: Tiles) -> list[Floats]:
    right = np.ascontiguousarray(terms(rows))
    return [tile @ right for _, tile in tiles]
