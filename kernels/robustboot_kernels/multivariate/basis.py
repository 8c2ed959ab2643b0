"""The working basis, in which the fit is near ``(0, I)`` whatever the columns' units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from robustboot_kernels.fitting import basis as univariate
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.multivariate.symmetric import bilinear
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_indices, packed_size
from robustboot_kernels.rows import Rows

_HUGE = 1e100  # has weight zero like anything larger, but a finite square


@dataclass(frozen=True, eq=False)
class Basis:
    """``z = matrix @ (row - centre)``. The matrix is lower triangular."""

    centre: Floats
    matrix: Floats
    p: int
    """How many columns are predictors."""

    @property
    def q(self) -> int:
        """How many are responses."""
        return len(self.centre) - self.p

    @classmethod
    def whitening(cls, pilot: Rows, standardiser: Standardiser, names: Sequence[str]) -> "Basis":
        """Make all columns robustly uncorrelated, or name those that are collinear."""
        matrix = univariate.Basis.whitening(pilot.variables, standardiser, names).matrix
        return cls(standardiser.centre, matrix, pilot.x.shape[1])

    def around(self, whitener: Floats) -> "Basis":
        """The basis whose responses are ``whitener @ z``, the standardised residuals of a fit."""
        matrix = np.vstack([self.matrix[: self.p], whitener @ self.matrix])
        return Basis(self.centre, matrix, self.p)

    def columns(self, rows: Rows) -> Floats:
        """The rows in this basis, transposed: loops then run along the data."""
        z: Floats = self.matrix @ (rows.variables - self.centre).T
        return z.clip(-_HUGE, _HUGE, out=z)

    @cached_property
    def to_parameters(self) -> tuple[Floats, Floats]:
        """``(offset, slope)`` such that ``offset + slope @ theta`` gives the parameters."""
        p, q = self.p, self.q
        unit = solve_triangular(self.matrix[p:, p:], np.eye(q), lower=True, check_finite=False)
        # Without an intercept the centre is zero, and uncentring changes nothing.
        uncentred = self.matrix[:, :p].copy()
        uncentred[:, 0] -= self.matrix[:, :p] @ self.centre[:p]
        coefficients = -unit @ uncentred[p:]
        coefficients[:, 0] += self.centre[p:]
        offset = np.append(coefficients, np.zeros(packed_size(q)))
        slope = np.zeros((len(offset), len(offset)))
        rows, columns = packed_indices(q)
        slope[: p * q, : p * q] = np.kron(unit, uncentred[:p].T)
        slope[p * q :, p * q :] = bilinear(unit[rows], unit[columns])
        return offset, slope
