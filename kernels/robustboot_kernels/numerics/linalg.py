"""Small linear algebra for many replicates at once.

Each row of a result is rounded the same way whatever other rows share the call, which BLAS does
not promise. Symmetric matrices are packed as their lower triangle, row by row.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesv

from robustboot_kernels.numerics.arrays import Floats, Ints, compiled, internal, variable
from robustboot_kernels.numerics.lane_linalg import combine, solve_lanes
from robustboot_kernels.numerics.lanes import LANES

_DOUBTFUL = 1e-9


def solve(matrix: Floats, right: Floats) -> Floats:
    """``numpy.linalg.solve``, less the checks that cost ten times a small system."""
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


def qr_triangle(matrix: Floats) -> Floats:
    """``numpy.linalg.qr(matrix, mode="r")``, likewise."""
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


@compiled
def packed_products(columns: Floats, weights: Floats, out: Floats) -> None:
    """``out[packed (j, k), i] = weights[i] * columns[j, i] * columns[k, i]``."""
    entry = 0
    for j in range(len(columns)):
        for k in range(j + 1):
            left, right, target = columns[j], columns[k], out[entry]
            for i in range(len(weights)):
                target[i] = weights[i] * left[i] * right[i]
            entry += 1


def _in_lanes(*parts: Floats) -> Floats:
    """The parts side by side, with a row in each lane: groups by columns by ``LANES``."""
    n, first = len(parts[0]), 0
    whole, rest = divmod(n, LANES)
    lanes = np.zeros((whole + bool(rest), sum(part.shape[1] for part in parts), LANES))
    for part in parts:
        own = lanes[:, first : (first := first + part.shape[1])].swapaxes(1, 2)
        if whole:
            own[:whole] = part[: n - rest].reshape(whole, LANES, part.shape[1])
        if rest:
            own[whole, :rest] = part[n - rest :]
    return lanes


def _from_lanes(lanes: Floats, n: int) -> Floats:
    rows = np.ascontiguousarray(lanes.swapaxes(1, 2))
    return rows.reshape(len(lanes) * LANES, lanes.shape[1])[:n]


@compiled
def _map_groups(matrix: Floats, given: Floats, found: Floats) -> None:
    for group in range(len(given)):
        combine(matrix, variable(0), given.shape[1], given[group], found[group])


def map_rows(matrix: Floats, rows: Floats) -> Floats:
    """``rows @ matrix.T``."""
    given = _in_lanes(rows)
    found = np.empty((len(given), len(matrix), LANES))
    _map_groups(np.ascontiguousarray(matrix), given, found)
    return _from_lanes(found, len(rows))


@compiled
def _solve_groups(work: Floats, order: int) -> None:
    for group in range(len(work)):
        solve_lanes(work[group], order)


def solve_packed(matrices: Floats, right: Floats) -> Floats:
    """Solve one positive definite system for each row. A singular one gives a row of NaN."""
    work = _in_lanes(matrices, right)
    _solve_groups(work, right.shape[1])
    return _from_lanes(work[:, matrices.shape[1] :], len(right))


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
