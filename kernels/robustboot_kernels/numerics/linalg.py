"""Small linear algebra for many replicates at once.

Each row of a result is rounded the same way whatever other rows share the call, which BLAS does
not promise. Symmetric matrices are packed as their lower triangle, row by row.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesv

from robustboot_kernels.numerics.arrays import Floats, Ints, compiled, inlined, internal

_WORK = 4096  # numbers in the systems that are solved side by side, one to a SIMD lane
_FEWEST_LANES = 32
_ROWS = 128
SINGULAR = 1e-12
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


@compiled
def _map_rows(matrix: Floats, rows: Floats, out: Floats) -> None:
    """``matrix`` is transposed, and so are a few rows at a time: loops then run along them."""
    given, found = np.empty((len(matrix), _ROWS)), np.empty(_ROWS)
    for first in range(0, len(rows), _ROWS):
        count = min(_ROWS, len(rows) - first)
        for i in range(count):
            for k in range(len(matrix)):
                given[k, i] = rows[first + i, k]
        for j in range(matrix.shape[1]):
            for i in range(count):
                found[i] = 0.0
            for k in range(len(matrix)):
                factor = matrix[k, j]
                for i in range(count):
                    found[i] += factor * given[k, i]
            for i in range(count):
                out[first + i, j] = found[i]


def map_rows(matrix: Floats, rows: Floats) -> Floats:
    """``rows @ matrix.T``."""
    out = np.empty((len(rows), len(matrix)))
    _map_rows(np.ascontiguousarray(matrix.T), np.ascontiguousarray(rows), out)
    return out


@inlined
def _eliminate(work: Floats, order: int, floor: Floats, lanes: int) -> None:
    """Cholesky in place, in each lane. The right-hand side is row ``order`` of the triangle."""
    for i in range(order + 1):
        row_i = i * (i + 1) // 2
        for j in range(min(i + 1, order)):
            row_j = j * (j + 1) // 2
            entry = work[row_i + j]
            if i == j:
                for lane in range(lanes):
                    floor[1, lane] = SINGULAR * max(entry[lane], floor[0, lane])
            for k in range(j):
                left, right = work[row_i + k], work[row_j + k]
                for lane in range(lanes):
                    entry[lane] -= left[lane] * right[lane]
            if i == j:  # keep the reciprocal of the pivot
                for lane in range(lanes):
                    regular = entry[lane] > floor[1, lane]
                    entry[lane] = 1.0 / np.sqrt(entry[lane]) if regular else np.nan
            else:
                pivot = work[row_j + j]
                for lane in range(lanes):
                    entry[lane] *= pivot[lane]


@compiled
def _solve_packed(matrices: Floats, right: Floats, work: Floats, out: Floats) -> None:
    order, size = right.shape[1], matrices.shape[1]
    floor = np.empty((2, work.shape[1]))
    for first in range(0, len(right), work.shape[1]):
        lanes = min(work.shape[1], len(right) - first)
        for lane in range(lanes):
            for k in range(size):
                work[k, lane] = matrices[first + lane, k]
            largest = 0.0
            for j in range(order):
                work[size + j, lane] = right[first + lane, j]
                largest = max(largest, work[j * (j + 3) // 2, lane])
            floor[0, lane] = SINGULAR * largest  # a diagonal entry this small is rounding noise
        _eliminate(work, order, floor, lanes)
        for j in range(order - 1, -1, -1):
            solved, row_j = work[size + j], j * (j + 1) // 2
            for lane in range(lanes):
                solved[lane] *= work[row_j + j, lane]
                out[first + lane, j] = solved[lane]
            for k in range(j):
                target, factor = work[size + k], work[row_j + k]
                for lane in range(lanes):
                    target[lane] -= factor[lane] * solved[lane]


def solve_packed(matrices: Floats, right: Floats) -> Floats:
    """Solve one positive definite system for each row. A singular one gives a row of NaN."""
    out = np.empty(right.shape)
    size = matrices.shape[1] + right.shape[1]
    work = np.empty((size, max(1, min(len(right), max(_FEWEST_LANES, _WORK // size // 8 * 8)))))
    _solve_packed(np.ascontiguousarray(matrices), np.ascontiguousarray(right), work, out)
    return out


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
