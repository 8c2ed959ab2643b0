"""Exact quantiles of rows that are never held, by radix selection in four passes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from robustboot_kernels.arrays import Floats, Words
from robustboot_kernels.passes import Program, Reduction, Rows, reduce_rows

_DIGITS = 2**16
_SIGN = np.uint64(2**63)


def exact_quantiles(
    column: Callable[[Floats], Floats], n: int, probabilities: Floats
) -> Program[Floats]:
    """What ``numpy.quantile`` gives for ``column(rows)`` over all ``n`` rows."""
    positions = probabilities * (n - 1)
    ranks = np.concatenate([np.floor(positions), np.ceil(positions)])
    found = np.zeros(len(ranks), dtype=np.uint64)
    for shift in (48, 32, 16, 0):
        prefixes, which = np.unique(found, return_inverse=True)
        counts = yield from reduce_rows(Reduction(partial(_histograms, column, prefixes, shift)))
        passed = np.cumsum(counts, axis=1)[which] <= ranks[:, None]
        ranks = ranks - (counts[which] * passed).sum(axis=1)
        found = found * np.uint64(_DIGITS) + passed.sum(axis=1).astype(np.uint64)
    low, high = np.split(np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64), 2)
    return np.asarray(low + (positions - np.floor(positions)) * (high - low))


def _histograms(
    column: Callable[[Floats], Floats], prefixes: Words, shift: int, rows: Rows
) -> Floats:
    """For each prefix, how often each digit follows it."""
    bits = np.ascontiguousarray(column(rows.values)).view(np.uint64)
    ordered = np.where(bits & _SIGN, ~bits, bits | _SIGN)  # these sort as the floats do
    leading, digits = np.divmod(ordered >> np.uint64(shift), np.uint64(_DIGITS))
    counts = [
        np.bincount(digits[leading == prefix].astype(np.int64), minlength=_DIGITS)
        for prefix in prefixes
    ]
    return np.array(counts, dtype=np.float64)
