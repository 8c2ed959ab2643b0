"""Small linear algebra for many replicates at once.

Each row of a result is rounded the same way whatever other rows share the call, which BLAS does
not promise. Symmetric matrices are packed as their lower triangle, row by row.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesv, dtrtri

from robustboot_kernels.numerics.arrays import Floats, Ints, compiled, internal
from robustboot_kernels.numerics.columns import AffineMap, scale
from robustboot_kernels.numerics.lane_linalg import solve_lanes
from robustboot_kernels.numerics.lanes import LANES

_DOUBTFUL = 1e-9


def solve(matrix: Floats, right: Floats) -> Floats:
    """``numpy.linalg.solve``, less the checks that cost ten times a small system."""
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


def inverse_of_lower(triangle: Floats) -> Floats:
    """Its zeros are exact, so products can skip them."""
    inverse, singular = dtrtri(triangle, lower=True)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(inverse)


def qr_triangle(matrix: Floats) -> Floats:
    """``numpy.linalg.qr(matrix, mode="r")``, less its checks too."""
    factored = dgeqrf(matrix, lwork=32 * matrix.shape[1])[0][: matrix.shape[1]]
    return np.asarray(factored * _upper(*factored.shape))


@cache
def _upper(rows: int, columns: int) -> Floats:
    return np.triu(np.ones((rows, columns)))


@cache
def identity(order: int) -> Floats:
    """Shared, and so read-only."""
    matrix = np.eye(order)
    matrix.flags.writeable = False
    return matrix


def packed_size(order: int) -> int:
    return order * (order + 1) // 2


@cache
def packed_indices(order: int) -> tuple[Ints, Ints]:
    """The row and column of each packed entry."""
    rows, columns = np.tril_indices(order)
    return rows, columns


@cache
def _packed_positions(order: int) -> Ints:
    rows, columns = packed_indices(order)
    positions = np.empty((order, order), dtype=np.int64)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def unpack(packed: Floats, order: int) -> Floats:
    return packed.take(_packed_positions(order), axis=-1)


def packed_products(columns: Floats, weights: Floats, out: Floats) -> None:
    """``out[packed (j, k), i] = weights[i] * columns[j, i] * columns[k, i]``."""
    columns = np.ascontiguousarray(columns)
    for j, column in enumerate(columns):
        scale(columns[: j + 1], weights * column, out[packed_size(j) :])


def map_rows(matrix: Floats, rows: Floats) -> Floats:
    """``rows @ matrix.T``."""
    return np.ascontiguousarray(AffineMap(matrix)(rows.T).T)


@compiled
def _solve_groups(work: Floats, order: int) -> None:
    for group in range(len(work)):
        solve_lanes(work[group], order)


def solve_packed(matrices: Floats, right: Floats) -> Floats:
    """Solve one positive definite system for each row. A singular one gives a row of NaN."""
    (n, order), size = right.shape, matrices.shape[1]
    whole, rest = divmod(n, LANES)
    work = np.zeros((whole + bool(rest), size + order, LANES))
    by_row = work.swapaxes(1, 2)
    for part, own in ((matrices, by_row[..., :size]), (right, by_row[..., size:])):
        if whole:
            own[:whole] = part[: n - rest].reshape(whole, LANES, part.shape[1])
        if rest:
            own[whole, :rest] = part[n - rest :]
    _solve_groups(work, order)
    return np.ascontiguousarray(by_row[..., size:]).reshape(len(work) * LANES, order)[:n]


@internal
def cholesky(packed: Floats, order: int) -> bool:
    """Factor one matrix in place, with reciprocal pivots. False unless it is plainly definite."""
    for i in range(order):
        row_i = i * (i + 1) // 2
        for j in range(i + 1):
            row_j = j * (j + 1) // 2
            entry = packed[row_i + j]
            for k in range(j):
                entry -= packed[row_i + k] * packed[row_j + k]
            if i == j and not entry > _DOUBTFUL * (abs(packed[row_i + i]) + _DOUBTFUL):
                return False
            packed[row_i + j] = 1.0 / np.sqrt(entry) if i == j else entry * packed[row_j + j]
    return True


@internal
def substitute(factor: Floats, right: Floats, both: int) -> None:
    """Solve in place with the triangle that ``cholesky`` left or, if ``both``, with the matrix."""
    for j in range(len(right)):
        for k in range(j):
            right[j] -= factor[j * (j + 1) // 2 + k] * right[k]
        right[j] *= factor[j * (j + 3) // 2]
    for j in range(len(right) - 1 if both else -1, -1, -1):
        for k in range(j + 1, len(right)):
            right[j] -= factor[k * (k + 1) // 2 + j] * right[k]
        right[j] *= factor[j * (j + 3) // 2]
