"""Multivariate regression as a fixed point in ``theta = (B, Sigma)``.

``B`` is responses by predictors, and ``Sigma`` is packed. With ``r = y - B x``, and weights ``w``
at the distances ``d^2 = r' inv(Sigma) r``::

    A = sum w x x'        S = sum w r x'        V = sum w r r'

    B     <- B + S inv(A)
    Sigma <- (V - S inv(A) S') q / trace(inv(Sigma) V) * mean rho0(v) / b

For the S-estimator ``v = d``, and the fixed point is that of Salibian-Barrera, Van Aelst and
Willems (2008), equations 34 and 35. Unlike theirs, this step cannot leave the positive definite
matrices. For the MM-estimator ``v`` is the distance under the S coefficients and the S shape,
at the scale of ``Sigma``.

The terms are ``w r x'``, ``w r r'``, ``rho0(v) - b`` and ``w x x'``, in this order.
"""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.equations import Equations
from robustboot_kernels.fitting.losses import rho, rho_slope, weight
from robustboot_kernels.multivariate.basis import Basis
from robustboot_kernels.multivariate.symmetric import multiplicities, pack, volumes, whiteners
from robustboot_kernels.numerics.arrays import Floats, compiled
from robustboot_kernels.numerics.linalg import (
    map_rows,
    packed_indices,
    packed_products,
    packed_size,
    solve_packed,
    unpack,
)
from robustboot_kernels.rows import Rows


@compiled
def _bisquare(squares: Floats, scale_squares: Floats, c: float, scale_c: float) -> Floats:
    """Per row: ``w``, ``-dw / d(d^2)``, ``rho0(v)`` and ``v rho0'(v)``."""
    out = np.empty((4, len(squares)))
    for i in range(len(squares)):
        t, scale_t = min(squares[i] / c**2, 1.0), min(scale_squares[i] / scale_c**2, 1.0)
        out[0, i], out[1, i] = weight(t), 2 * (1 - t) / c**2
        out[2, i], out[3, i] = rho(scale_t), rho_slope(scale_t)
    return out


def _products(x: Floats, r: Floats, weights: Floats, height: int) -> Floats:
    """``weights r x'`` and the packed ``weights r r'``, at the top of ``height`` rows."""
    out = np.empty((height, len(weights)))
    size = len(r) * len(x)
    np.multiply((weights * r)[:, None], x, out=out[:size].reshape(len(r), *x.shape))
    packed_products(r, weights, out[size:])
    return out


def _squared_lengths(columns: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", columns, columns))


def residual_whitener(theta: Floats, p: int, q: int) -> Floats:
    """The matrix that turns a row into its standardised residuals, whose length is ``d``."""
    whitener = whiteners(theta[p * q :], q)
    return np.hstack([-whitener @ theta[: p * q].reshape(q, p), whitener])


@dataclass(frozen=True, eq=False)
class Bisquare(Equations):
    """The S equations or, given the S fit, the MM equations.

    The S coefficients and shape need no equations of their own in the latter: they minimise the
    scale, so to first order they do not move it.
    """

    basis: Basis
    n: int
    breakdown: float
    c: float
    scale_c: float
    s_whitener: Floats | None = None
    """The ``residual_whitener`` of the S fit, scaled to a volume of one."""

    @property
    def _n_coefficients(self) -> int:
        return self.basis.p * self.basis.q

    @property
    def n_scores(self) -> int:
        return self._n_coefficients + packed_size(self.basis.q) + 1

    @property
    def n_terms(self) -> int:
        return self.n_scores + packed_size(self.basis.p)

    def _evaluate(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """``x``, ``r``, ``inv(Sigma) r`` and the loss."""
        p, q, z = self.basis.p, self.basis.q, self.basis.columns(rows)
        whitener = whiteners(theta[p * q :], q)
        r = z[p:] - theta[: p * q].reshape(q, p) @ z[:p]
        white = whitener @ r
        squares = scale_squares = _squared_lengths(white)
        if self.s_whitener is not None:
            scale_squares = _squared_lengths(self.s_whitener / volumes(whitener) @ z)
        return z[:p], r, whitener.T @ white, _bisquare(squares, scale_squares, self.c, self.scale_c)

    def distances(self, rows: Rows, theta: Floats) -> Floats:
        """Each row's ``d``, and below it its weight."""
        _, r, pull, loss = self._evaluate(rows, theta)
        return np.array([np.sqrt(np.einsum("ij,ij->j", r, pull)), loss[0]])

    def _score_columns(self, x: Floats, r: Floats, loss: Floats, height: int) -> Floats:
        out = _products(x, r, loss[0], height)
        out[self.n_scores - 1] = loss[2] - self.breakdown
        return out

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        x, r, _, loss = self._evaluate(rows, theta)
        return self._score_columns(x, r, loss, self.n_scores).T

    def gram(self, moments: Floats) -> Floats | None:
        return unpack(moments[self.n_scores : self.n_terms], self.basis.p)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        x, r, _, loss = self._evaluate(rows, theta)
        out = self._score_columns(x, r, loss, self.n_terms)
        packed_products(x, loss[0], out[self.n_scores :])
        return out.T

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        x, r, pull, loss = self._evaluate(rows, theta)
        products = _products(x, r, np.ones(len(rows)), len(theta))
        loss, count = rows.weighted(loss.T).T, rows.weighted(np.ones(len(rows))).sum()
        excess, slope = loss[2:].sum(axis=1) - [count * self.breakdown, 0]
        gram = pack(loss[0] * x @ x.T)
        curvatures = products @ _products(x, pull, loss[1], len(theta)).T
        return np.concatenate([products @ loss[0], [excess], gram, [slope], curvatures.ravel()])

    def _trace(self, theta: Floats) -> Floats:
        """Its product with a packed ``V`` is ``trace(inv(Sigma) V) / q``."""
        q = self.basis.q
        whitener = whiteners(theta[self._n_coefficients :], q)
        return pack(whitener.T @ whitener) * multiplicities(q) / q

    def update(self, sums: Floats, theta: Floats) -> Floats:
        p, q, size = self.basis.p, self.basis.q, self._n_coefficients
        cross, squares = sums[:, :size].reshape(-1, q, p), sums[:, size : len(theta)]
        grams = np.repeat(sums[:, self.n_scores :], q, axis=0)
        steps = solve_packed(grams, cross.reshape(-1, p)).reshape(-1, q, p)
        rows, columns = packed_indices(q)
        explained = sum(steps[:, rows, j] * cross[:, columns, j] for j in range(p))
        growth = 1 + sums[:, len(theta), None] / (self.n * self.breakdown)
        trace = map_rows(self._trace(theta)[None], squares)
        scatters = (squares - explained) * (growth / np.where(trace > 0, trace, np.nan))
        return np.hstack([theta[:size] + steps.reshape(-1, size), scatters])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        p, q, size, k = self.basis.p, self.basis.q, self._n_coefficients, self.n_terms
        # How the sums S and V move with theta, through the weights.
        moved = moments[k + 1 :].reshape(len(theta), len(theta))
        moved = moved * np.append(np.full(size, 2.0), multiplicities(q))
        gram = unpack(moments[self.n_scores : k], p)
        coefficients = np.linalg.solve(gram, moved[:size].reshape(q, p, -1)).reshape(size, -1)
        scatter, trace = theta[size:], self._trace(theta)
        shape = moved[size:] - np.outer(scatter, trace @ moved[size:])
        shape /= trace @ moments[size : len(theta)]
        shape[:, size:] += np.outer(scatter, trace) * (
            1 - moments[k] / (2 * self.n * self.breakdown)
        )
        return np.vstack([coefficients, shape])

    def unit(self, theta: Floats) -> Floats:
        rows, columns = packed_indices(self.basis.q)
        spread = np.sqrt(np.abs(theta[self._n_coefficients :][rows == columns]))
        return np.append(np.repeat(spread, self.basis.p), spread[rows] * spread[columns])

    def report(self, thetas: Floats) -> Floats:
        offset, slope = self.basis.to_parameters
        return offset + map_rows(slope, thetas)

    def report_gradient(self, theta: Floats) -> Floats:
        return self.basis.to_parameters[1]

    def constants(self) -> dict[str, Floats]:
        s_fit = {} if self.s_whitener is None else {"s_whitener": self.s_whitener}
        return {"centre": self.basis.centre, "basis": self.basis.matrix} | s_fit
