"""Order statistics and samples of rows that are never held."""

from functools import partial

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.numerics.rng import even_fractions
from robustboot_kernels.passes import Program, Reduction, concatenate, reduce_rows
from robustboot_kernels.rows import OfRows, Rows

_DIGITS = 2**16
_SIGN = np.uint64(2**63)


def gather(function: OfRows, n: int, most: int) -> Program[Floats]:
    """``function(rows)`` for all ``n`` rows in order or, if they are over ``most``, for so many.

    These come one from each of ``most`` equal stretches, at offsets that follow no period.
    """
    positions = None
    if n > most:
        edges = np.arange(most + 1) * n // most
        fractions = even_fractions(np.arange(most))
        positions = edges[:-1] + (fractions * np.diff(edges)).astype(np.int64)
    return reduce_rows(Reduction(partial(_values_at, function, positions), concatenate))


def _values_at(function: OfRows, positions: Ints | None, rows: Rows) -> Floats:
    if positions is None:
        return function(rows)
    first, stop = np.searchsorted(positions, [rows.start, rows.positions.stop])
    return function(rows.take(positions[first:stop] - rows.start))


def order_statistics(column: OfRows, n: int, ranks: Ints) -> Program[Floats]:
    """``numpy.sort(column(rows))[ranks]``, by radix selection in four passes.

    A column that is no larger than one histogram is simply sorted. A row takes as many ranks as
    its weight.
    """
    left = ranks + 0.5
    if n <= _DIGITS:
        values, weights = (yield from gather(partial(_with_weights, column), n, n)).T
        order = np.argsort(values)
        return np.asarray(values[order[np.searchsorted(weights[order].cumsum(), left, "right")]])
    found = np.zeros(len(ranks), dtype=np.uint64)
    for shift in (48, 32, 16, 0):
        prefixes, which = np.unique(found, return_inverse=True)
        counts = yield from reduce_rows(Reduction(partial(_histograms, column, prefixes, shift)))
        passed = np.cumsum(counts, axis=1)[which] <= left[:, None]
        left = left - (counts[which] * passed).sum(axis=1)
        found = found * np.uint64(_DIGITS) + passed.sum(axis=1).astype(np.uint64)
    return np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64)


def _with_weights(column: OfRows, rows: Rows) -> Floats:
    return np.column_stack([column(rows), rows.weighted(np.ones(len(rows)))])


def exact_quantiles(column: OfRows, n: int, probabilities: Floats) -> Program[Floats]:
    """What ``numpy.quantile`` gives for ``column(rows)`` over all ``n`` rows."""
    positions = probabilities * (n - 1)
    ranks = np.concatenate([np.floor(positions), np.ceil(positions)]).astype(np.int64)
    low, high = (yield from order_statistics(column, n, ranks)).reshape(2, -1)
    return np.asarray(low + (positions - np.floor(positions)) * (high - low))


def _histograms(column: OfRows, prefixes: Words, shift: int, rows: Rows) -> Floats:
    """For each prefix, how often each digit follows it."""
    bits = np.ascontiguousarray(column(rows)).view(np.uint64)
    ordered = np.where(bits & _SIGN, ~bits, bits | _SIGN)  # these sort as the floats do
    leading, digits = np.divmod(ordered >> np.uint64(shift), np.uint64(_DIGITS))
    weights = rows.weighted(np.ones(len(rows)))
    counts = [
        np.bincount(digits[own].astype(np.int64), weights[own], minlength=_DIGITS)
        for own in (leading == prefix for prefix in prefixes)
    ]
    return np.array(counts, dtype=np.float64)
