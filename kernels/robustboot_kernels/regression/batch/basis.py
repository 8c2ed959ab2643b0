"""The working basis of each data set in a batch, as ``Basis.whitening`` makes it for one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fitting.standardise import REACH
from robustboot_kernels.numerics.arrays import Floats, Ints, compiled
from robustboot_kernels.numerics.linalg import cholesky, substitute

_FAR = 1e40  # in spreads, or as a spread: no power that the kernels form of it overflows


@dataclass(frozen=True, eq=False)
class Whitened:
    """Each array has the data sets along its first axis."""

    z: Floats
    """Rows by columns, the response last. The first ``counts`` rows are the complete ones."""
    counts: Ints
    """Zero for a data set that is left to the general path."""
    centre: Floats
    matrix: Floats
    noise: Floats
    """A residual this small may be rounding noise."""


def whiten(x: Floats, y: Floats, present: NDArray[np.bool_], intercept: bool) -> Whitened:
    (sets, length), p = y.shape, x.shape[2]
    columns = np.empty((sets, p + 1, length))
    columns[:, :p], columns[:, p] = x.transpose(0, 2, 1), y
    np.copyto(columns, np.nan, where=~present[:, None])
    counts = present.sum(axis=1)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        centre, spread = _centre_and_spread(columns, counts[:, None], intercept)
        noise = 1e-7 + 1e3 * np.finfo(float).eps * (np.abs(centre) / spread).max(axis=1)
    is_tame = ((spread > 1 / _FAR) & (spread < _FAR)).all(axis=1) & (noise < 1e-4)
    counts[~is_tame | (counts <= p)] = 0
    z, matrix = np.empty((sets, length, p + 1)), np.zeros((sets, p + 1, p + 1))
    _whiten(columns, spread, counts, z, matrix)
    return Whitened(z, counts, centre, matrix, noise)


def _centre_and_spread(columns: Floats, n: Ints, intercept: bool) -> tuple[Floats, Floats]:
    """Those of ``Standardiser``, with gaps, which sort last. It centres the columns in place."""
    centre, spread = np.zeros(columns.shape[:2]), np.ones(columns.shape[:2])
    varying = columns[:, int(intercept) :]
    if intercept:
        centre[:, 1:] = _ranked(varying, n // 2)
        varying -= centre[:, 1:, None]
    zeros = (varying == 0).sum(axis=2)
    ranks = np.clip(zeros + (n - zeros) // 8, (n - 1) // 2, n - 1)
    spread[:, int(intercept) :] = _ranked(np.abs(varying), ranks)
    return centre, spread


def _ranked(values: Floats, ranks: Ints) -> Floats:
    return np.take_along_axis(np.sort(values), ranks[..., None], axis=2)[..., 0]


@compiled
def _whiten(columns: Floats, spread: Floats, counts: Ints, z: Floats, matrix: Floats) -> None:
    p = columns.shape[1] - 1
    gram, unit = np.empty(p * (p + 1) // 2), np.empty(p)
    for s in range(len(columns)):
        n = 0
        for entry in range(len(gram)):
            gram[entry] = 0.0
        for i in range(columns.shape[2] if counts[s] else 0):
            if np.isnan(columns[s, p, i]):
                continue
            size, entry = 1e-100, 0
            for j in range(p + 1):
                z[s, n, j] = value = columns[s, j, i] / spread[s, j]
                size = abs(value) if j < p and abs(value) > size else size
                counts[s] *= abs(value) < (REACH if j < p else _FAR)
            share = 1.0 / (size * size)  # each row has the same say
            for j in range(p):
                for k in range(j + 1):
                    gram[entry] += share * z[s, n, j] * z[s, n, k]
                    entry += 1
            n += 1
        if not (counts[s] and cholesky(gram, p)):
            counts[s] = 0
            continue
        for k in range(p):
            for j in range(p):
                unit[j] = np.sqrt(n) * (j == k)
            substitute(gram, unit, False)
            for j in range(p):
                matrix[s, j, k] = unit[j]
        for i in range(n):
            for j in range(p - 1, -1, -1):
                value = 0.0
                for k in range(j + 1):
                    value += matrix[s, j, k] * z[s, i, k]
                z[s, i, j] = value
        matrix[s, p, p] = 1.0
        for j in range(p + 1):
            for k in range(p + 1):
                matrix[s, j, k] /= spread[s, k]
