"""The tau-estimator (Yohai and Zamar 1988), as a fixed point in ``theta = (beta, share, sigma)``.

It minimises ``sigma^2 mean rho2(u)``, where ``sigma`` is the M-scale under ``rho1``. The minimum is
a weighted least-squares fit, whose weights mix those of the two losses::

    w     = share w1(u) + (1 - share) w2(u)
    share <- N / (N + D)        N = k sum (2 rho2(u) - u rho2'(u))        D = sum u rho1'(u)

Here ``k = rho1''(0) / rho2''(0)``. The steps of ``beta`` and ``sigma`` are the S-estimator's. The
terms are ``w u x``, ``rho1(u)``, the summands of ``N`` and ``D``, and the packed ``w x x'``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy.optimize import brentq

from robustboot_kernels.equations import Estimator, Solution
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.high_breakdown import s_then_mm
from robustboot_kernels.fitting.losses import Loss, breakdown_constant, curvature_at_zero, shapes
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import identity, packed_indices, solve, unpack
from robustboot_kernels.passes import Program
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.regression.fast_s import Search
from robustboot_kernels.rows import Rows


def _mixture(loss: Loss, c1: float, c2: float, u: Floats, masses: Floats) -> tuple[Floats, ...]:
    """For residuals along the last axis: the share, the mixed weights and the mean of ``rho2``."""
    first, second = shapes(loss, u, c1), shapes(loss, u, c2)
    k = curvature_at_zero(loss, c1) / curvature_at_zero(loss, c2)
    above = k * (2 * second[0] - second[1]) @ masses
    share = np.asarray(above / (above + first[1] @ masses + 1e-300))[..., None]
    return share, share * first[2] + (1 - share) * second[2], second[0] @ masses


@cache
def _at_the_normal(loss: Loss, c1: float, c2: float) -> tuple[float, float, float]:
    """The share, the efficiency and the mean of ``rho2``."""
    u = np.arange(0.0005, 9, 0.001)
    masses = np.exp(-u * u / 2) / np.exp(-u * u / 2).sum()
    share, weights, rho = _mixture(loss, c1, c2, u, masses)
    efficiency = (masses @ (u * u * weights)) ** 2 / (masses @ (u * weights) ** 2)
    return float(share[0]), float(efficiency), float(rho)


@cache
def tau_constant(efficiency: float, breakdown: float, loss: Loss) -> float:
    """The constant of the second loss. Where it equals that of the first, tau is S."""
    c1 = breakdown_constant(breakdown, loss)
    return brentq(lambda c2: _at_the_normal(loss, c1, c2)[1] - efficiency, c1, 1e3, xtol=1e-10)


@dataclass(frozen=True, eq=False)
class Tau(Linear):
    c1: float
    c2: float
    loss: Loss

    @property
    def n_scores(self) -> int:
        return self.p + 3

    @cached_property
    def _k1(self) -> float:
        return curvature_at_zero(self.loss, self.c1)

    def _loss(self, u: Floats, v: Floats, theta: Floats) -> Floats:
        """Weight, curvature and three terms; then what ``_derivatives`` describes, and ``rho2``."""
        first, second = shapes(self.loss, u, self.c1), shapes(self.loss, u, self.c2)
        k = self._k1 / curvature_at_zero(self.loss, self.c2)
        mixed = theta[-2] * first[2:] + (1 - theta[-2]) * second[2:]
        terms = [first[0], k * (2 * second[0] - second[1]), first[1]]
        return np.vstack([mixed, *terms, self._derivatives(u, first, second), second[0]])

    def _derivatives(self, u: Floats, first: Floats, second: Floats) -> Floats:
        """Of the three terms in ``u``, and of ``w u`` in the share."""
        slopes = self._k1 * np.array([first[2], second[2] - second[3], first[2] + first[3]])
        return np.asarray(u * np.vstack([slopes, first[2] - second[2]]))

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The sums of the terms, of the derivatives times ``(x, u)``, and of ``rho2``."""
        x, u, loss = self._evaluate(rows, theta)
        loss = rows.weighted(loss.T).T
        gram = (loss[0] * x @ x.T)[packed_indices(self.p)]
        derivatives = np.vstack([loss[1] * x, loss[5:9]]) @ np.vstack([x, u]).T
        sums = [x @ (loss[0] * u), loss[2:5].sum(axis=1), gram]
        return np.concatenate([*sums, derivatives.ravel(), [loss[9].sum()]])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        rho, above, below = sums[:, self.p : self.n_scores].T
        betas = theta[: self.p] + theta[-1] * self._beta_steps(sums)
        return np.column_stack([betas, above / (above + below), theta[-1] * rho / self.target])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        p, sigma, moving = self.p, theta[-1], [*range(self.p), -1]
        gram, (above, below) = unpack(moments[p + 3 : self.n_terms], p), moments[p + 1 : p + 3]
        derivatives = moments[self.n_terms : -1].reshape(p + 4, p + 1)
        of_rho, of_above, of_below, of_share = derivatives[p:]
        jacobian = identity(p + 2).copy()
        jacobian[:p, moving] -= solve(gram, derivatives[:p])
        jacobian[:p, p] = sigma * solve(gram, of_share[:p])
        jacobian[p, moving] = (above * of_below - below * of_above) / (sigma * (above + below) ** 2)
        jacobian[p, p] = 0.0
        jacobian[-1, moving] -= of_rho / self.target
        return jacobian

    def report(self, thetas: Floats) -> Floats:
        return super().report(np.delete(thetas, self.p, axis=1))

    def report_gradient(self, theta: Floats) -> Floats:
        return np.insert(super().report_gradient(theta), self.p, 0.0, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class _TauSearch(Search):
    """Fast-S with the weights and the scale of tau (Salibian-Barrera, Willems and Zamar 2008)."""

    c2: float

    def _mixture(self, residuals: Floats, scales: Floats) -> tuple[Floats, ...]:
        u, n = residuals / np.maximum(scales, self.zero)[:, None], residuals.shape[1]
        return _mixture(self.loss, self.c, self.c2, u, np.full(n, 1 / n))

    def _reweight(self, residuals: Floats, scales: Floats) -> None:
        residuals[:] = self._mixture(residuals, scales)[1]

    def _objective(self, residuals: Floats, scales: Floats) -> Floats:
        rho = self._mixture(residuals, scales)[2] / _at_the_normal(self.loss, self.c, self.c2)[2]
        return np.where(np.isfinite(scales), scales * np.sqrt(rho), np.inf)


def _tau_scale(solution: Solution[Tau]) -> float:
    """Up to a constant factor."""
    return float(solution.theta[-1] * np.sqrt(solution.moments[-1]))


@dataclass(frozen=True)
class TauEstimator(Estimator[Tau]):
    s_estimator: HighBreakdown
    """It gives the M-scale."""
    efficiency: float

    @property
    def n_parameters(self) -> int:
        return self.s_estimator.n_parameters

    def solve(self, n: int) -> Program[Solution[Tau]]:
        c2 = tau_constant(self.efficiency, self.s_estimator.breakdown, self.s_estimator.loss)
        basis, minima = yield from self.s_estimator.search(n, partial(_TauSearch, c2=c2))
        equations = self._equations(basis, n)
        starts = np.insert(minima, -1, _at_the_normal(equations.loss, equations.c1, c2)[0], axis=1)
        return (yield from s_then_mm([(equations, each) for each in starts], _tau_scale, None))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Tau:
        return self._equations(Basis(constants["centre"], constants["basis"]), n)

    def _equations(self, basis: Basis, n: int) -> Tau:
        s = self.s_estimator
        c1 = breakdown_constant(s.breakdown, s.loss)
        c2 = tau_constant(self.efficiency, s.breakdown, s.loss)
        return Tau(basis, (n - len(s.names)) * s.breakdown, c1, c2, s.loss)
