"""Arithmetic on a few long columns, which are the rows of a C-contiguous array.

A pass spends its time here. BLAS reaches a third of its speed on such shapes, and NumPy would write
each intermediate result to memory.
"""

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, compiled, vectorised
from robustboot_kernels.numerics.lanes import (
    LANES,
    everywhere,
    fma,
    if_above,
    load,
    load_span,
    store,
    store_span,
)

_CACHED_NUMBERS = 2**15
_FEWEST_ROWS = 256


class AffineMap:
    """``matrix @ (row - centre)``, where each difference is cut off at its ``reach``.

    A row of data is rounded the same way whatever other rows share the call.
    """

    def __init__(
        self, matrix: Floats, centre: Floats | float = 0.0, reach: Floats | float = np.inf
    ) -> None:
        self._matrix = np.array(matrix, float, order="C")
        self._bounds = np.empty((2, matrix.shape[1]))
        self._bounds[0], self._bounds[1] = centre, reach
        # Past these lengths, a row and those above it are zero. So a triangle takes half the time.
        self._lengths = np.maximum.accumulate(len(matrix.T) - (matrix[:, ::-1] != 0).argmax(axis=1))

    def __call__(self, columns: Floats, out: Floats | None = None) -> Floats:
        """``out`` may be ``columns`` itself."""
        out = np.empty((len(self._matrix), columns.shape[1])) if out is None else out
        if (len(out), len(columns)) != self._matrix.shape:  # compiled code checks no bounds
            raise ValueError(f"{len(columns)} columns do not suit a matrix of {self._matrix.shape}")
        _map(self._matrix, self._lengths, self._bounds, np.ascontiguousarray(columns, float), out)
        return out


@compiled
def _map(matrix: Floats, lengths: Ints, bounds: Floats, columns: Floats, out: Floats) -> None:
    last, given = len(matrix) - 1, np.empty((len(columns), LANES))
    for first in range(0, columns.shape[1], LANES):
        for j in range(len(given)):
            value, reach = load_span(columns, j, first) - bounds[0, j], bounds[1, j]
            value = if_above(value, reach, reach, value)
            store(given, j, if_above(-reach, value, -reach, value))
        for a in range(0, last + 1, 2):  # as in ``combine``
            b = min(a + 1, last)
            sum_a = sum_b = everywhere(0.0)
            for j in range(lengths[b]):
                value = load(given, j)
                sum_a = fma(matrix[np.uint64(a), j], value, sum_a)
                sum_b = fma(matrix[np.uint64(b), j], value, sum_b)
            store_span(out, a, first, sum_a)
            store_span(out, b, first, sum_b)


@compiled
def scale(columns: Floats, factors: Floats, out: Floats) -> None:
    """``out[:] = columns * factors``, where ``out`` may be ``columns`` itself."""
    for j in range(len(columns)):
        for first in range(0, len(factors), LANES):
            store_span(out, j, first, load_span(columns, j, first) * load_span(factors, 0, first))


def gram(columns: Floats, weights: Floats, further: Floats | None = None) -> Floats:
    """``columns * weights @ columns.T``, with any ``further`` column after the others."""
    if further is None:
        columns, further = columns[:-1], columns[-1]
    order = len(columns) + 1
    out = np.zeros((order + 2, order + 2))
    _add_gram(columns, further, weights, max(_FEWEST_ROWS, _CACHED_NUMBERS // order), out)
    return out[:order, :order]


@vectorised
def _add_gram(columns: Floats, further: Floats, weights: Floats, step: int, out: Floats) -> None:
    """Three by three entries at a time, which share their loads and fill the registers.

    Rows are weighted first, so that a huge one without weight adds zero.
    """
    k = len(columns)
    for first in range(0, len(weights), step):
        start, stop = np.uint64(first), np.uint64(min(first + step, len(weights)))
        for a in range(0, k + 1, 3):
            a0 = columns[a] if a < k else further
            a1 = columns[a + 1] if a + 1 < k else further
            a2 = columns[a + 2] if a + 2 < k else further
            for b in range(0, a + 1, 3):
                b0, b1, b2 = (
                    (a0, a1, a2) if b == a else (columns[b], columns[b + 1], columns[b + 2])
                )
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
                for i in range(start, stop):
                    w0, w1, w2 = weights[i] * a0[i], weights[i] * a1[i], weights[i] * a2[i]
                    s00, s01, s02 = s00 + w0 * b0[i], s01 + w0 * b1[i], s02 + w0 * b2[i]
                    s10, s11, s12 = s10 + w1 * b0[i], s11 + w1 * b1[i], s12 + w1 * b2[i]
                    s20, s21, s22 = s20 + w2 * b0[i], s21 + w2 * b1[i], s22 + w2 * b2[i]
                sums = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
                for entry in range(9):
                    row, column = a + entry // 3, b + entry % 3
                    if column <= row:
                        out[column, row] = out[row, column] = out[row, column] + sums[entry]


def cubes(columns: Floats, weights: Floats) -> Floats:
    """``columns ** 3 @ weights``."""
    sums = np.empty((len(columns), LANES))
    _fill_cubes(columns, weights, sums)
    return np.asarray(sums.sum(axis=1))


@compiled
def _fill_cubes(columns: Floats, weights: Floats, sums: Floats) -> None:
    for j in range(len(columns)):
        total = everywhere(0.0)
        for first in range(0, len(weights), LANES):
            value = load_span(columns, j, first)
            total = fma(load_span(weights, 0, first) * value * value, value, total)
        store(sums, j, total)
