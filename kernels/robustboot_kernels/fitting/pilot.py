"""A small sample that stands for all rows, the rare kinds included.

It is spread evenly over the positions, since files are often sorted, and does not depend on
the partitions or on the user's seed.
"""

from functools import cache, partial

import numpy as np

from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.rng import even_fractions, stream_key
from robustboot_kernels.passes import Program, Reduction, concatenate, reduce_rows
from robustboot_kernels.rows import Rows

_SMALL_LEVEL = 1 / 50
_ENOUGH_ROWS = 16  # for a factor level to outvote its own outliers


def draw_pilot(n: int, size: int, intercept: bool) -> Program[Rows]:
    """About ``size`` rows, whose predictors span what those of all rows span.

    A row has high leverage on the sample exactly when few sampled rows are like it. Such rows
    are added, which finds rare factor levels with no knowledge of factors.
    """
    positions = np.arange(n) if n <= size else _one_in_each_stretch(n, size)
    packed, widths = yield from with_widths(Reduction(partial(_rows_at, positions), concatenate))
    if n <= size:
        return Rows.unpacked(packed, widths)
    predictors = int(widths[0])
    threshold = max(1 / _ENOUGH_ROWS, 4 * predictors / size)
    for _ in range(predictors + 2):
        x = Rows.unpacked(packed, widths).x
        leverage = _Leverage(x, intercept)
        if leverage.full_rank and leverage(x).max() <= threshold:
            break
        keep = partial(lowest_tickets, size // 8)
        found = yield from reduce_rows(
            Reduction(partial(_unusual_rows, leverage, threshold, positions, keep), keep)
        )
        positions = np.concatenate([positions, found[:, 1].astype(np.int64)])
        packed = np.vstack([packed, found[:, 2:]])
        if len(found) < size // 8:  # there are no others
            break
    return Rows.unpacked(packed, widths)


def with_widths(reduction: Reduction) -> Program[list[Floats]]:
    """One pass for a reduction to packed rows, and for the widths that unpack them."""
    return (yield [reduction, Reduction(Rows.widths, np.maximum)])


def in_small_levels(predictors: Floats) -> Ints:
    """The rows that few others resemble in the columns that look like a factor's."""
    ordered, half = np.sort(predictors.T), (len(predictors) - 1) // 2
    is_tied = (ordered[:, half:] == ordered[:, : len(predictors) - half]).any(axis=1)
    if not (is_tied & (ordered[:, 0] != ordered[:, -1])).any():
        return np.empty(0, dtype=np.int64)
    dummies = predictors[:, is_tied]
    return np.flatnonzero(_Leverage(dummies, intercept=False)(dummies) > _SMALL_LEVEL)


class _Leverage:
    """Leverage with respect to a sample; huge for a row outside the sample's span."""

    def __init__(self, sample: Floats, intercept: bool) -> None:
        self._standardiser = Standardiser.of(sample, intercept)
        triangle = np.linalg.qr(self._standardiser.directions(sample), mode="r")
        _, lengths, axes = np.linalg.svd(triangle)
        floor = self._standardiser.rank_tolerance * max(lengths[0], 1.0)
        self.full_rank = bool(lengths[-1] > floor)
        self._whitening = axes.T / np.maximum(lengths, 1e3 * floor * (lengths <= floor))

    def __call__(self, x: Floats) -> Floats:
        white = self._standardiser.directions(x) @ self._whitening
        return np.asarray(np.einsum("ij,ij->i", white, white))


@cache
def _offsets(size: int) -> Ints:
    words = np.random.Philox(key=stream_key("pilot")).random_raw(size)
    return (words >> np.uint64(1)).astype(np.int64)


def _one_in_each_stretch(n: int, size: int) -> Ints:
    edges = np.arange(size + 1) * n // size
    return edges[:-1] + _offsets(size) % np.diff(edges)


def _rows_at(positions: Ints, rows: Rows) -> Floats:
    first, stop = np.searchsorted(positions, [rows.start, rows.positions.stop])
    return rows.take(positions[first:stop] - rows.start).packed()


def lowest_tickets(count: int, *candidates: Floats) -> Floats:
    """The winners of a lottery among rows that begin with their ticket."""
    joined = np.vstack(candidates)
    return joined[np.argsort(joined[:, 0], kind="stable")[:count]]


def _unusual_rows(
    leverage: _Leverage, threshold: float, taken: Ints, keep: "partial[Floats]", rows: Rows
) -> Floats:
    """Rows of high leverage, each behind its rank in a lottery that favours it, and position."""
    found = np.empty((0, 2 + int(rows.widths().sum())))
    for block in rows.blocks():
        values = leverage(block.x)
        high = np.flatnonzero(values > threshold)
        if len(high):
            high = high[~np.isin(block.start + high, taken)]
            positions = block.start + high
            rank = even_fractions(positions) / np.minimum(values[high], 1e3)
            found = keep(found, np.column_stack([rank, positions, block.take(high).packed()]))
    return found
