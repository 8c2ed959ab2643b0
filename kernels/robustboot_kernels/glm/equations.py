"""A generalised linear model as a fixed point in the coefficients and any log dispersion::

    theta <- theta + sum w(x) score (x, 1) / size

``w`` is the leverage weight. As for logistic regression, the correction matrix turns this step
into Newton's, and the only terms are the scores. It is the observed derivative, not the model's
information, so overdispersion widens the intervals as it should.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from robustboot_kernels.equations import Equations
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.delegating import Wrapper
from robustboot_kernels.glm.families import Contributions, Family
from robustboot_kernels.logistic.leverage import Leverage
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import (
    identity,
    map_rows,
    packed_indices,
    packed_size,
    solve,
    solve_packed,
    unpack,
)
from robustboot_kernels.rows import Rows

_LONGEST_STEP = 1.0


@dataclass(frozen=True, eq=False)
class QuasiScores(Equations):
    basis: Basis
    """Of the predictors alone."""
    family: Family
    leverage: Leverage | None
    size: float = 1.0
    """About the derivative of the sums, which keeps the Jacobian of order one."""

    @property
    def p(self) -> int:
        return len(self.basis.centre)

    @property
    def n_scores(self) -> int:
        return self.p + self.family.has_dispersion

    @property
    def n_terms(self) -> int:
        return self.n_scores

    def leverage_weights(self, rows: Rows) -> Floats:
        return np.ones(len(rows)) if self.leverage is None else self.leverage.weights(rows)

    def evaluate(self, rows: Rows, theta: Floats) -> tuple[list[Floats], Contributions]:
        """What multiplies each score, which is the predictors and then a one, and the scores."""
        z = self.basis.columns(rows)
        found = self.family.contributions(
            rows.with_offset(theta[: self.p] @ z), rows, theta[self.p :]
        )
        return [z, np.ones((1, len(rows)))][: len(found.scores)], found

    def robustness_weights(self, residuals: Floats) -> Floats:
        """``psi(r) / r``."""
        return np.asarray(1 / np.maximum(np.abs(residuals) / self.family.c, 1.0))

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        parts, found = self.evaluate(rows, theta)
        return _stacked(parts, found.scores * self.leverage_weights(rows)).T

    def working_parts(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        (parts, found), leverage = self.evaluate(rows, theta), self.leverage_weights(rows)
        weights = leverage * found.information[0] * self.robustness_weights(found.residuals)
        return parts[0] * np.sqrt(weights), _stacked(parts, found.scores * leverage)

    def gram(self, moments: Floats) -> Floats | None:
        return unpack(moments[self.n_scores :][: packed_size(self.p)], self.p)

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The scores, the packed matrix for ``Scoring``, and minus the scores' derivative."""
        (parts, found), weights = self.evaluate(rows, theta), self.leverage_weights(rows)
        weights, each = rows.weighted(weights), range(len(parts))
        steering = weights * found.information
        steering[0] *= self.robustness_weights(found.residuals)
        scores = [parts[i] @ (weights * found.scores[i]) for i in each]
        gram = block_diag(*(parts[i] * steering[i] @ parts[i].T for i in each))
        slopes = [
            [parts[i] * (weights * found.slopes[i, j]) @ parts[j].T for j in each] for i in each
        ]
        return np.concatenate([*scores, gram[packed_indices(len(gram))], np.block(slopes).ravel()])

    def slopes(self, moments: Floats) -> Floats:
        return moments[-(self.n_scores**2) :].reshape(self.n_scores, self.n_scores)

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return theta + sums / self.size

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return identity(len(theta)) - self.slopes(moments) / self.size

    def unit(self, theta: Floats) -> float:
        return 1.0

    def report(self, thetas: Floats) -> Floats:
        coefficients = map_rows(self.basis.to_coefficients, thetas[:, : self.p])
        return np.hstack([coefficients, np.exp(thetas[:, self.p :])])

    def report_gradient(self, theta: Floats) -> Floats:
        return np.asarray(block_diag(self.basis.to_coefficients, *np.exp(theta[self.p :])))

    def constants(self) -> dict[str, Floats]:
        own = {"centre": self.basis.centre, "basis": self.basis.matrix, "size": np.array(self.size)}
        return own | ({} if self.leverage is None else self.leverage.constants())


def _stacked(parts: list[Floats], scores: Floats) -> Floats:
    return np.vstack([part * score for part, score in zip(parts, scores, strict=True)])


class Scoring(Wrapper[QuasiScores]):
    """The same fixed point under reweighted Fisher scoring, which converges from afar.

    It serves ``find_fixed_point`` alone, which reads no terms.
    """

    @property
    def n_terms(self) -> int:
        return self.n_scores + packed_size(self.n_scores)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        return np.array([self.moments(row, theta)[: self.n_terms] for row in rows.blocks(1)])

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.moments(rows, theta)

    def update(self, sums: Floats, theta: Floats) -> Floats:
        steps = solve_packed(sums[:, self.n_scores :], sums[:, : self.n_scores])
        lengths = np.abs(steps).max(axis=1, keepdims=True)
        return np.asarray(theta + steps / np.maximum(lengths / _LONGEST_STEP, 1.0))

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        gram = unpack(moments[self.n_scores : self.n_terms], self.n_scores)
        return identity(len(theta)) - solve(gram, self.inner.slopes(moments))

    def constants(self) -> dict[str, Floats]:
        return self.inner.constants()
