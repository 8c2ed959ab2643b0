"""Regression as a fixed point in ``theta = (beta, sigma)``.

Salibian-Barrera, Van Aelst and Willems (2008), equations 14 to 23, written as increments::

    beta  <- beta + sigma inv(sum w x x') sum w u x        u = (y - x'beta) / sigma
    sigma <- sigma sum rho0(v) / target                    v: the same for the S coefficients

The terms are ``w u x``, ``rho0(v)`` and the packed ``w x x'``, in this order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustboot_kernels.equations import Equations
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.losses import BISQUARE, Loss, fill_shapes
from robustboot_kernels.numerics.arrays import Floats, compiled
from robustboot_kernels.numerics.columns import gram, scale
from robustboot_kernels.numerics.lanes import LANES, fma, load_span, store_span
from robustboot_kernels.numerics.linalg import (
    identity,
    map_rows,
    packed_indices,
    packed_products,
    packed_size,
    solve,
    solve_packed,
    unpack,
)
from robustboot_kernels.regression.r_squared import SQUARES
from robustboot_kernels.rows import Rows


@compiled
def _fill_residuals(z: Floats, betas: Floats, sigma: float, out: Floats) -> None:
    """``u`` and ``v``, as the rows of ``out``, from the two rows of ``betas``."""
    for first in range(0, z.shape[1], LANES):
        u = v = load_span(z, betas.shape[1], first)
        for j in range(betas.shape[1]):
            x = load_span(z, j, first)
            u, v = fma(-betas[0, j], x, u), fma(-betas[1, j], x, v)
        store_span(out, 0, first, u / sigma)
        store_span(out, 1, first, v / sigma)


@dataclass(frozen=True, eq=False)
class Linear(Equations):
    """What does not depend on the loss."""

    basis: Basis
    target: float
    """The right-hand side of the scale equation, ``(n - p) b``."""

    @cached_property
    def p(self) -> int:
        """How many coefficients there are. They begin ``theta``, and the scale ends it."""
        return len(self.basis.centre) - 1

    @property
    def n_scores(self) -> int:
        return self.p + 1

    @property
    def n_terms(self) -> int:
        return self.n_scores + packed_size(self.p)

    def _loss(self, u: Floats, v: Floats, theta: Floats) -> Floats:
        """Per row: weight and curvature at ``u``, then ``rho0(v)`` and ``v rho0'(v)``."""
        raise NotImplementedError

    def _beta_of_scale(self, beta: Floats) -> Floats:
        """The coefficients whose residuals ``v`` give the scale."""
        return beta

    def _evaluate(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The predictors, ``u`` and the loss, which the reductions of one pass share."""

        def compute() -> tuple[Floats, Floats, Floats]:
            z, beta, both = self.basis.columns(rows), theta[: self.p], np.empty((2, len(rows)))
            _fill_residuals(z, np.array([beta, self._beta_of_scale(beta)]), theta[-1], both)
            return z[:-1], both[0], self._loss(both[0], both[1], theta)

        return rows.remembered("evaluated", (self, theta.tobytes()), compute)

    def residuals(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """In scales, and the weight that the fit gives each."""
        _, u, loss = self._evaluate(rows, theta)
        return u, loss[0]

    def squares(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """The residuals in scales, and the sums for ``r_squared``."""
        u, weights = self.residuals(rows, theta)
        y, one = columns = np.empty((2, len(rows)))
        one[:] = 1.0 if rows.precisions is None else np.sqrt(rows.precisions)
        np.subtract(rows.response, rows.with_offset(self.basis.centre[-1]), out=y)
        y[weights <= 0] = 0.0
        y *= one * (self.basis.matrix[-1, -1] / theta[-1])
        return u, gram(columns, rows.weighted(np.maximum(weights, 0.0)), u)[SQUARES]

    def weight(self, theta: Floats, u: Floats) -> Floats:
        """That which the fit would give to residuals of so many scales."""
        return np.asarray(self._loss(u, u, theta)[0])

    def _score_columns(self, x: Floats, u: Floats, loss: Floats, height: int) -> Floats:
        out = np.empty((height, len(u)))
        scale(x, loss[0] * u, out)
        out[self.p : self.n_scores] = loss[2 : 2 + self.n_scores - self.p]
        return out

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        return self._score_columns(*self._evaluate(rows, theta), self.n_scores).T

    def working_parts(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        x, u, loss = self._evaluate(rows, theta)
        scale(x, np.sqrt(np.maximum(loss[0], 0)), design := np.empty_like(x))
        return design, self._score_columns(x, u, loss, self.n_scores)

    def gram(self, moments: Floats) -> Floats | None:
        return unpack(moments[self.n_scores : self.n_terms], self.p)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        x, u, loss = self._evaluate(rows, theta)
        out = self._score_columns(x, u, loss, self.n_terms)
        packed_products(x, loss[0], out[self.n_scores :])
        return out.T

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The sums of the terms, of ``v rho0'(v)``, and of ``curvature x (x, u)'``."""
        x, u, loss = self._evaluate(rows, theta)
        loss = loss if rows.weights is None else loss * rows.weights
        weighted, curved, (rho, slope) = gram(x, loss[0], u), gram(x, loss[1], u), loss[2:].sum(1)
        squares = weighted[packed_indices(self.p)]
        return np.concatenate([weighted[-1, :-1], [rho], squares, [slope], curved[:-1].ravel()])

    def _beta_steps(self, sums: Floats) -> Floats:
        return solve_packed(sums[:, self.n_scores :], sums[:, : self.p])

    def unit(self, theta: Floats) -> float:
        return float(theta[-1])

    def report(self, thetas: Floats) -> Floats:
        offset, slope = self.basis.to_parameters
        return offset + map_rows(slope, thetas)

    def report_gradient(self, theta: Floats) -> Floats:
        return self.basis.to_parameters[1]

    def constants(self) -> dict[str, Floats]:
        return {"centre": self.basis.centre, "basis": self.basis.matrix}


@dataclass(frozen=True, eq=False)
class Bounded(Linear):
    """The S equations or, given the S coefficients, the MM equations.

    The S coefficients need no equations of their own in the latter: they minimise the scale, so
    to first order they do not move it (equation 21).
    """

    c: float
    scale_c: float
    s_beta: Floats | None = None
    loss: Loss = BISQUARE

    def _loss(self, u: Floats, v: Floats, theta: Floats) -> Floats:
        out = np.empty((4, len(u)))
        fill_shapes(self.loss, v, self.scale_c, out[2:], u, self.c, out[:2])
        return out

    def _beta_of_scale(self, beta: Floats) -> Floats:
        return beta if self.s_beta is None else self.s_beta

    def update(self, sums: Floats, theta: Floats) -> Floats:
        out = np.empty((len(sums), len(theta)))
        out[:, :-1] = theta[:-1] + theta[-1] * self._beta_steps(sums)
        out[:, -1] = theta[-1] / self.target * sums[:, len(theta) - 1]
        return out

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        p, k = len(theta) - 1, self.n_terms
        jacobian = identity(p + 1).copy()
        # The last column is minus inv(sum w x x') sum rho''(u) u x. Equation 22 prints the
        # opposite sign, which understates the intercept's error whenever errors are skewed.
        curvatures = moments[k + 1 :].reshape(p, p + 1)
        jacobian[:p] -= solve(unpack(moments[p + 1 : k], p), curvatures)
        jacobian[p, p] -= moments[k] / self.target  # equation 23
        return jacobian

    def constants(self) -> dict[str, Floats]:
        return super().constants() | ({} if self.s_beta is None else {"s_beta": self.s_beta})


@dataclass(frozen=True, eq=False)
class LeastSquares(Linear):
    """``rho(u) = u ** 2``. One update is the exact solution, from wherever it starts."""

    def _loss(self, u: Floats, v: Floats, theta: Floats) -> Floats:
        return np.array([np.ones_like(u), np.ones_like(u), u * u, 2 * u * u])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        p, steps = len(theta) - 1, self._beta_steps(sums)
        squares = np.maximum(sums[:, p] - (steps * sums[:, :p]).sum(axis=1), 0.0)
        scales = theta[-1] * np.sqrt(squares / self.target)
        return np.column_stack([theta[:-1] + theta[-1] * steps, scales])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.zeros((len(theta), len(theta)))
