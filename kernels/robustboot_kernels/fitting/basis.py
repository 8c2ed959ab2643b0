"""The working basis, in which a timestamp or a column in the billions costs no accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from robustboot_kernels.fitting.standardise import FAR, Standardiser
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.columns import AffineMap
from robustboot_kernels.numerics.linalg import inverse_of_lower, qr_triangle
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False)
class Basis:
    """``z = matrix @ (row - centre)``. The predictors in ``z`` do not involve the response."""

    centre: Floats
    matrix: Floats

    @classmethod
    def whitening(cls, x: Floats, standardiser: Standardiser, names: Sequence[str]) -> "Basis":
        """Make the columns ``x`` robustly uncorrelated, or name those that are collinear.

        A further column of ``standardiser``, such as the response, is only scaled.
        """
        p, triangle = x.shape[1], qr_triangle(standardiser.directions(x))
        _refuse_collinear(triangle, standardiser.rank_tolerance, names)
        matrix = np.diag(1 / standardiser.spread)
        matrix[:p, :p] = inverse_of_lower(triangle.T / len(x) ** 0.5) / standardiser.spread[:p]
        return cls(standardiser.centre, matrix)

    def around(self, beta: Floats, scale: float) -> "Basis":
        """The basis in which the fit ``(beta, scale)`` of this one becomes ``(0, 1)``."""
        matrix = self.matrix.copy()
        matrix[-1] = (matrix[-1] - beta @ matrix[:-1]) / scale
        return Basis(self.centre, matrix)

    def taken_from(self, other: "Basis", betas: Floats) -> Floats:
        """Coefficients of a basis with the same centre, along the last axis, in this one."""
        p = betas.shape[-1]
        slopes = (betas @ other.matrix[:p, :p]).T
        return np.asarray(solve_triangular(self.matrix[:p, :p].T, slopes, check_finite=False).T)

    def columns(self, rows: Rows) -> Floats:
        """The rows in this basis, transposed: loops then run along the data.

        A basis that includes the response is that of a linear model. It takes out the offset, and
        scales each row so that its error has the common variance. Calls may share one array.
        """
        return rows.remembered("columns", self, lambda: self._transformed(rows))

    def _transformed(self, rows: Rows) -> Floats:
        p, z = rows.x.shape[1], np.empty((len(self.centre), len(rows)))
        z[:p], is_linear_model = rows.x.T, len(z) > p
        if is_linear_model:
            z[p] = rows.response if rows.offset is None else rows.response - rows.offset
        self._map(z, out=z)
        if is_linear_model and rows.precisions is not None:
            z *= np.sqrt(rows.precisions)
        return z

    @cached_property
    def to_coefficients(self) -> Floats:
        """For a basis of the predictors alone, the matrix from ``theta`` to the coefficients."""
        matrix = self.matrix.T.copy()
        matrix[0] -= self.centre @ matrix  # without an intercept the centre is zero
        return matrix

    @cached_property
    def _map(self) -> AffineMap:
        """Some files hold the largest double for "no data", which must not overflow."""
        reach = FAR / np.maximum(np.abs(self.matrix).max(axis=0), 1.0)
        return AffineMap(self.matrix, self.centre, reach)

    @cached_property
    def to_parameters(self) -> tuple[Floats, Floats]:
        """``(offset, slope)`` such that ``offset + slope @ theta`` gives the parameters."""
        unit = 1 / self.matrix[-1, -1]
        offset = np.append(-unit * self.matrix[-1, :-1], 0.0)
        slope = np.zeros_like(self.matrix)
        slope[:-1, :-1], slope[-1, -1] = unit * self.matrix[:-1, :-1].T, unit
        # Without an intercept the centre is zero, and these change nothing.
        offset[0] += self.centre[-1] - self.centre[:-1] @ offset[:-1]
        slope[0] -= self.centre[:-1] @ slope[:-1]
        return offset, slope


def first_dependent(triangle: Floats, tolerance: float) -> int | None:
    """The first column that those before it span, from the triangle of a QR decomposition."""
    lengths = np.sqrt((triangle * triangle).sum(axis=0))
    is_dependent = np.abs(triangle.diagonal()) <= tolerance * lengths
    return int(is_dependent.argmax()) if is_dependent.any() else None


def _refuse_collinear(triangle: Floats, tolerance: float, names: Sequence[str]) -> None:
    if (j := first_dependent(triangle, tolerance)) is None:
        return
    lengths = np.linalg.norm(triangle, axis=0)
    shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * lengths[:j]
    others = [repr(names[i]) for i in np.flatnonzero(shares > 1e-6 * lengths[j]).tolist()]
    fault = f"a linear combination of {', '.join(others)}" if others else "constant"
    raise FitError(Status.COLLINEAR, f"{names[j]!r} is {fault}; remove it from the formula")
