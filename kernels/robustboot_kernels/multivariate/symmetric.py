"""Stacks of packed symmetric matrices. Each is rounded the same way in any stack."""

from functools import cache

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, compiled, inlined
from robustboot_kernels.numerics.linalg import packed_indices, unpack

_MAX_SWEEPS = 60
_NEGLIGIBLE = 1e-16


@cache
def multiplicities(order: int) -> Floats:
    """How often each packed entry occurs in the whole matrix."""
    rows, columns = packed_indices(order)
    return np.where(rows == columns, 1.0, 2.0)


def pack(matrices: Floats) -> Floats:
    return np.asarray(matrices[..., *packed_indices(matrices.shape[-1])])


def bilinear(left: Floats, right: Floats) -> Floats:
    """The derivative of ``left[..., :] @ S @ right[..., :]`` in the packed ``S``."""
    order = left.shape[-1]
    rows, columns = packed_indices(order)
    both = left[..., rows] * right[..., columns] + left[..., columns] * right[..., rows]
    return np.asarray(both * multiplicities(order) / 2)


@compiled
def _invert_factors(matrices: Floats, out: Floats) -> None:
    order = matrices.shape[1]
    factor = np.empty(order)
    for s in range(len(matrices)):
        matrix, inverse = matrices[s], out[s]
        for i in range(order):
            pivot = matrix[i, i]
            for j in range(i):
                factor[j] = 0.0
                for k in range(j + 1):
                    factor[j] += inverse[j, k] * matrix[i, k]
                pivot -= factor[j] * factor[j]
            if not pivot > 0:
                inverse[:] = np.nan
                break
            inverse[i, i] = 1 / np.sqrt(pivot)
            for j in range(i):
                for k in range(j + 1):
                    inverse[i, k] -= factor[j] * inverse[j, k] * inverse[i, i]


def whiteners(packed: Floats, order: int) -> Floats:
    """The inverse of each Cholesky factor; NaN for a matrix that is not positive definite."""
    matrices = unpack(packed, order)
    out = np.zeros_like(matrices)
    _invert_factors(matrices.reshape(-1, order, order), out.reshape(-1, order, order))
    return out


def squared_distances(differences: Floats, scatters: Floats) -> Floats:
    """Along the last axes, with packed ``scatters``; NaN where one is not positive definite."""
    white = (whiteners(scatters, differences.shape[-1]) @ differences[..., None])[..., 0]
    return np.asarray((white * white).sum(axis=-1))


def volumes(whiteners: Floats) -> Floats:
    """``det(Sigma) ** (1 / 2q)``, the scale that the S-estimator minimises."""
    q, width = whiteners.shape[-2:]
    diagonals = np.abs(whiteners.diagonal(width - q, -2, -1))
    return np.asarray(np.exp(-np.log(diagonals).sum(axis=-1) / q))


@inlined
def _rotate(matrix: Floats, i: int, j: int, cosine: float, sine: float) -> None:
    for k in range(matrix.shape[1]):
        upper, lower = matrix[i, k], matrix[j, k]
        matrix[i, k], matrix[j, k] = cosine * upper - sine * lower, sine * upper + cosine * lower


@compiled
def _diagonalise(matrices: Floats, vectors: Floats) -> None:
    order = matrices.shape[1]
    for s in range(len(matrices)):
        a, v = matrices[s], vectors[s]
        for _ in range(_MAX_SWEEPS):
            settled = True
            for i in range(order):
                for j in range(i):
                    first, second, off = a[i, i], a[j, j], a[i, j]
                    if not abs(off) > _NEGLIGIBLE * np.sqrt(abs(first * second)):
                        continue
                    settled = False
                    gap = (second - first) / (2 * off)
                    tangent = np.copysign(1.0, gap) / (abs(gap) + np.sqrt(1 + gap * gap))
                    cosine = 1 / np.sqrt(1 + tangent * tangent)
                    _rotate(a, i, j, cosine, tangent * cosine)
                    _rotate(v, i, j, cosine, tangent * cosine)
                    a[i, i], a[j, j] = first - tangent * off, second + tangent * off
                    a[i, j] = a[j, i] = 0.0
                    for k in range(order):
                        a[k, i], a[k, j] = a[i, k], a[j, k]
            if settled:
                break


def spectra(packed: Floats, order: int) -> tuple[Floats, Floats]:
    """The eigenvalues of each matrix, the largest first, and its eigenvectors as rows.

    Jacobi's method keeps the small eigenvalues accurate when the variables differ in scale by
    many orders, which ``eigh`` does not (Demmel and Veselic 1992).
    """
    matrices = unpack(packed, order)
    vectors = np.tile(np.eye(order), (len(packed), 1, 1))
    _diagonalise(matrices, vectors)
    values = np.diagonal(matrices, axis1=1, axis2=2)
    ranked = np.arange(len(packed))[:, None], np.argsort(-values, axis=1, kind="stable")
    return values[ranked], vectors[ranked]
