"""SWBY with its cross term: one fixed point in ``theta = (beta, location and scatter)``.

The scatter does not depend on ``beta``, so the Jacobian is block triangular. Its corner is how
the scores move with the leverage weights; Schot (2021), after equation 25.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from robustboot_kernels.equations import Equations
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.leverage import Leverage, on_a_constant
from robustboot_kernels.multivariate.symmetric import bilinear
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import unpack
from robustboot_kernels.rows import Rows

SCATTER = "scatter_"
"""Begins the names of the scatter's constants."""


def leverage_at(scatter: Equations, theta: Floats, columns: Ints, h: float) -> Leverage:
    location, packed = np.split(scatter.report(theta[None])[0], [len(columns)])
    return Leverage.of(columns, location, unpack(packed, len(columns)), h)


@dataclass(frozen=True, eq=False)
class Joint(Equations):
    """The terms are those of the coefficients, then those of the scatter."""

    coefficients: Coefficients
    scatter: Equations
    columns: Ints
    h: float

    @property
    def _p(self) -> int:
        return self.coefficients.n_terms

    @property
    def n_scores(self) -> int:
        return self._p + self.scatter.n_scores

    @property
    def n_terms(self) -> int:
        return self._p + self.scatter.n_terms

    def _leverage(self, theta: Floats) -> Leverage:
        return leverage_at(self.scatter, theta[self._p :], self.columns, self.h)

    def _weighted(self, theta: Floats) -> Coefficients:
        return replace(self.coefficients, leverage=self._leverage(theta))

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        scatter = self.scatter.scores(on_a_constant(self.columns, rows), theta[self._p :])
        return np.hstack([self._weighted(theta).scores(rows, theta[: self._p]), scatter])

    def working_parts(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        design, _ = self._weighted(theta).working_parts(rows, theta[: self._p])
        return design, self.scores(rows, theta).T

    def gram(self, moments: Floats) -> Floats | None:
        return None

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        scatter = self.scatter.terms(on_a_constant(self.columns, rows), theta[self._p :])
        return np.hstack([self._weighted(theta).terms(rows, theta[: self._p]), scatter])

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The scores, the scatter's moments, the corner, and the coefficients' moments."""
        own = self._weighted(theta).moments(rows, theta[: self._p])
        scatter = self.scatter.moments(on_a_constant(self.columns, rows), theta[self._p :])
        return np.concatenate([own[: self._p], scatter, self._corner(rows, theta).ravel(), own])

    def _corner(self, rows: Rows, theta: Floats) -> Floats:
        """The derivative of the score sums in the location and the packed scatter."""
        leverage = self._leverage(theta)
        slopes = rows.weighted(leverage.slopes(rows))
        band, slopes = rows.take(slopes != 0), slopes[slopes != 0]
        scores = replace(self.coefficients, leverage=None).scores(band, theta[: self._p])
        pull = leverage.whitened(band).T @ leverage.whitening  # inv(Sigma) (x - location)
        return np.asarray(-(slopes * scores.T) @ np.hstack([2 * pull, bilinear(pull, pull)]))

    def update(self, sums: Floats, theta: Floats) -> Floats:
        p = self._p
        own = self.coefficients.update(sums[:, :p], theta[:p])
        return np.hstack([own, self.scatter.update(sums[:, p:], theta[p:])])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        p, last = self._p, self.coefficients.n_moments
        scatter, corner, own = np.split(moments[p:], [-last - p * (len(theta) - p), -last])
        jacobian = block_diag(
            self.coefficients.jacobian(own, theta[:p]), self.scatter.jacobian(scatter, theta[p:])
        )
        gradient = self.scatter.report_gradient(theta[p:])
        jacobian[:p, p:] = corner.reshape(p, -1) @ gradient / self.coefficients.n
        return np.asarray(jacobian)

    def unit(self, theta: Floats) -> Floats:
        own = np.full(self._p, self.coefficients.unit(theta[: self._p]))
        rest = theta[self._p :]
        return np.append(own, np.broadcast_to(self.scatter.unit(rest), rest.shape))

    def report(self, thetas: Floats) -> Floats:
        return self.coefficients.report(thetas[:, : self._p])

    def report_gradient(self, theta: Floats) -> Floats:
        own = self.coefficients.report_gradient(theta[: self._p])
        return np.pad(own, [(0, 0), (0, len(theta) - self._p)])

    def constants(self) -> dict[str, Floats]:
        scatter = {SCATTER + name: value for name, value in self.scatter.constants().items()}
        return self.coefficients.constants() | scatter
