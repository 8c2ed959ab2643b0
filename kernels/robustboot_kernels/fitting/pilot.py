"""A small sample that stands for all rows, the rare kinds included.

It is spread evenly over the positions, since files are often sorted, and does not depend on
the partitions or on the user's seed.
"""

from dataclasses import replace
from functools import lru_cache, partial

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

    Rows that have weights are drawn in proportion to them, so the pilot itself has none.
    """
    positions = np.arange(n) if n <= size else _one_in_each_stretch(n, size)
    packed, widths = yield from with_widths(Reduction(partial(_rows_at, positions), concatenate))
    if Rows.unpacked(packed, widths).weights is not None:
        drawn = yield from _draw_by_weight(n, size)
        positions, packed = drawn[:, 0].astype(np.int64), drawn[:, 1:]
    if len(packed) == n <= size:
        return _without_weights(packed, widths)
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
    return _without_weights(packed, widths)


def evenly_spread(n: int, size: int) -> list[Reduction]:
    """The reductions to ``size`` packed rows of ``n``, and to the widths that unpack them."""
    rows = Reduction(partial(_rows_at, _one_in_each_stretch(n, size)), concatenate)
    return [rows, Reduction(Rows.widths, np.maximum)]


def _without_weights(packed: Floats, widths: Floats) -> Rows:
    return replace(Rows.unpacked(packed, widths), weights=None)


def _draw_by_weight(n: int, size: int) -> Program[Floats]:
    """Packed rows, each behind its position. Whole weights give the pilot of the repeated rows."""
    stretches = yield from reduce_rows(Reduction(_stretch_weight, concatenate))
    starts, totals, is_fractional = stretches.T
    if is_fractional.any():  # a small table is drawn many times over, so that its weights show
        numbers = np.arange(size + 1)
        points: Floats = (numbers + even_fractions(numbers)) * (n / len(numbers))
    else:
        points = np.add(np.arange(n) if n <= size else _one_in_each_stretch(n, size), 0.5)
    edges = np.append(0.0, totals.cumsum())
    each = np.split(points, np.searchsorted(points, edges[1:-1]))
    own = {int(start): mine - edge for start, mine, edge in zip(starts, each, edges, strict=False)}
    return (yield from reduce_rows(Reduction(partial(_rows_by_weight, own), concatenate)))


def _stretch_weight(rows: Rows) -> Floats:
    weights = rows.weighted(np.ones(len(rows)))
    return np.array([[rows.start, weights.sum(), (weights % 1).any()]])[: len(rows)]


def _rows_by_weight(points: dict[int, Floats], rows: Rows) -> Floats:
    ends = rows.weighted(np.ones(len(rows))).cumsum()
    index = np.searchsorted(ends[:-1], points[rows.start] if len(rows) else [], side="right")
    return np.column_stack([rows.start + index, rows.take(index).packed()])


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


@lru_cache(maxsize=8)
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
        high = np.flatnonzero(block.weighted(values > threshold))
        if len(high):
            high = high[~np.isin(block.start + high, taken)]
            positions = block.start + high
            rank = even_fractions(positions) / np.minimum(values[high], 1e3)
            found = keep(found, np.column_stack([rank, positions, block.take(high).packed()]))
    return found
