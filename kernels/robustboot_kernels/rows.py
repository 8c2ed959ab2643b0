"""Rows of a data set, in the form in which every kernel sees them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.numerics.arrays import Floats, Ints

BLOCK_ROWS = 2048
"""Weights are drawn in blocks of this size, which is part of the weight stream."""

_SLAB_ROWS = 8000  # no power of two, at which the columns would compete for one place in the cache
_NARROW = 32  # columns; their products, for a slab, then take a few tens of megabytes at most

_KEPT_ROWS = 2**19
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of a data set. Each array has one entry for each row."""

    x: Floats
    """The predictors. If there is an intercept, it is the first column."""
    y: Floats
    """The responses, as columns. A factor has a column of zeros and ones for each level."""
    weights: Floats | None = None
    """How many rows each stands for. Their sum is the ``n`` that an estimator is given."""
    precisions: Floats | None = None
    """Each response's variance is inversely proportional to these; for a binomial, its trials."""
    offset: Floats | None = None
    """The known part of the linear predictor."""
    units: Ints | None = None
    """A number for each row's cluster or stratum."""
    start: int = 0
    """The position of the first row in the whole data set."""

    def __len__(self) -> int:
        return len(self.x)

    @property
    def positions(self) -> range:
        return range(self.start, self.start + len(self))

    @property
    def response(self) -> Floats:
        """The only response or, for a factor, the indicator of its last level."""
        return self.y[:, -1]

    @property
    def variables(self) -> Floats:
        """A new matrix of the predictors and then the responses."""
        return np.concatenate([self.x, self.y], axis=1)

    def weighted(self, values: NDArray[Any]) -> Floats:
        """``values``, which have an entry or a row for each row, times the weights."""
        return values if self.weights is None else (values.T * self.weights).T

    def with_offset(self, linear: Floats) -> Floats:
        """The whole linear predictor, from the part that the coefficients give."""
        return linear if self.offset is None else linear + self.offset

    def take(self, index: Any, start: int = 0) -> "Rows":
        """The rows that a NumPy ``index`` selects, placed at the position ``start``."""
        weights, precisions, offset = (a if a is None else a[index] for a in self._optional)
        units = None if self.units is None else self.units[index]
        return Rows(self.x[index], self.y[index], weights, precisions, offset, units, start)

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator["Rows"]:
        """Cut at the multiples of ``size``, so that partitions agree on where blocks begin."""
        if self.start % size + len(self) <= size:
            return iter([self] if len(self) else [])
        edges = [0, *range(size - self.start % size, len(self), size), len(self)]
        return (self.take(slice(a, b), self.start + a) for a, b in pairwise(edges))

    def slabs(self) -> Iterator["Rows"]:
        """What a sum takes at a time. Narrow slabs are long, to spread the cost of each call."""
        is_kept = self._slab_rows < len(self) <= _KEPT_ROWS
        return iter(self._kept_slabs) if is_kept else self.blocks(self._slab_rows)

    @property
    def _slab_rows(self) -> int:
        return _SLAB_ROWS if self.x.shape[1] + self.y.shape[1] <= _NARROW else BLOCK_ROWS

    @cached_property
    def _kept_slabs(self) -> list["Rows"]:
        """For the sake of what they have ``remembered``."""
        return list(self.blocks(self._slab_rows))

    def remembered(self, name: str, key: object, compute: Callable[[], _T]) -> _T:
        """A slab keeps its last result of each ``name``, and gives it again for an equal key."""
        if len(self) > self._slab_rows:
            return compute()
        kept: tuple[object, _T] | None = self._memo.get(name)
        if kept is None or kept[0] != key:
            kept = self._memo[name] = key, compute()
        return kept[1]

    @cached_property
    def _memo(self) -> dict[str, Any]:
        return {}

    def packed(self) -> Floats:
        """All parts but the units in one matrix, since the result of a pass is an array."""
        parts = [self.x, self.y, *self._optional]
        return np.ascontiguousarray(np.column_stack([part for part in parts if part is not None]))

    def widths(self) -> Floats:
        """How many columns of ``packed`` each part takes."""
        optional = [part is not None for part in self._optional]
        return np.array([self.x.shape[1], self.y.shape[1], *optional], dtype=float)

    @classmethod
    def unpacked(cls, packed: Floats, widths: Floats) -> "Rows":
        p, q, *present = map(int, widths)
        rest = iter(packed.T[p + q :])
        weights, precisions, offset = (next(rest) if each else None for each in present)
        return cls(packed[:, :p], packed[:, p : p + q], weights, precisions, offset)

    @property
    def _optional(self) -> tuple[Floats | None, ...]:
        return self.weights, self.precisions, self.offset


OfRows: TypeAlias = Callable[[Rows], Floats]
"""Computes an array from some rows: their terms, say, or the sums of these."""
