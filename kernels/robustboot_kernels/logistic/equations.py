"""Logistic regression as a fixed point in the coefficients::

    beta <- beta + sum w psi(m) s x / n        s = +1 for the event, else -1;  m = s x'beta

``psi`` is minus the derivative of the loss, and ``w`` the leverage weight. The correction matrix
turns this step into Newton's, so a replicate is that of Schot (2021), equation 5, and the only
terms are the scores.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from robustboot_kernels.equations import Equations
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.logistic.leverage import Leverage
from robustboot_kernels.logistic.losses import Loss
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import map_rows
from robustboot_kernels.rows import Rows

_SURE = 500.0


@dataclass(frozen=True, eq=False)
class Coefficients(Equations):
    basis: Basis
    """Of the predictors alone."""
    event: float
    """The response's value in a row with the event."""
    n: int
    loss: Loss
    leverage: Leverage | None = None

    @property
    def n_scores(self) -> int:
        return len(self.basis.centre)

    @property
    def n_terms(self) -> int:
        return self.n_scores

    @property
    def n_moments(self) -> int:
        """The scores, the objective and the Hessian."""
        return self.n_scores + 1 + self.n_scores**2

    def signs(self, rows: Rows) -> Floats:
        return np.where(rows.response == self.event, 1.0, -1.0)

    def weights(self, rows: Rows) -> Floats:
        return np.ones(len(rows)) if self.leverage is None else self.leverage.weights(rows)

    def _evaluate(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """The predictors, and the weighted loss with its derivatives in the linear predictor."""
        z, signs = self.basis.columns(rows), self.signs(rows)
        loss = self.loss(signs * rows.with_offset(theta @ z))
        loss[1] *= signs
        if self.leverage is not None:
            loss *= self.leverage.weights(rows)
        return z, loss

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        z, loss = self._evaluate(rows, theta)
        return np.asarray((loss[1] * z).T)

    def robustness_weights(self, margins: Floats) -> Floats:
        """The score is that of maximum likelihood times a weight, which is one in a sure row."""
        near = np.append(np.clip(margins, -_SURE, _SURE), _SURE)
        shares = self.loss(near)[1] / expit(-near)
        return np.asarray(np.minimum(shares[:-1] / shares[-1], 1.0))

    def working_parts(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        z, loss = self._evaluate(rows, theta)
        margins = self.signs(rows) * rows.with_offset(theta @ z)
        # The score over the residual, times the response's variance.
        return z * np.sqrt(np.abs(loss[1]) * expit(margins)), loss[1] * z

    def gram(self, moments: Floats) -> Floats | None:
        return None

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):  # the descent steps back from these
            z, loss = self._evaluate(rows, theta)
            loss = rows.weighted(loss.T).T
            return np.concatenate([z @ loss[1], [loss[0].sum()], ((loss[2] * z) @ z.T).ravel()])

    def objective(self, moments: Floats) -> float:
        return float(moments[self.n_scores])

    def hessian(self, moments: Floats) -> Floats:
        return moments[self.n_scores + 1 :].reshape(self.n_scores, self.n_scores)

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return theta + sums / self.n

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.eye(len(theta)) - self.hessian(moments) / self.n

    def unit(self, theta: Floats) -> float:
        return max(1.0, float(np.abs(theta).max()))

    def report(self, thetas: Floats) -> Floats:
        return map_rows(self.basis.to_coefficients, thetas)

    def report_gradient(self, theta: Floats) -> Floats:
        return self.basis.to_coefficients

    def constants(self) -> dict[str, Floats]:
        own = {"centre": self.basis.centre, "basis": self.basis.matrix}
        weighting = {} if self.leverage is None else self.leverage.constants()
        return own | {"event": np.array(self.event)} | weighting

    @classmethod
    def restore(cls, n: int, loss: Loss, constants: Mapping[str, Floats]) -> "Coefficients":
        basis = Basis(constants["centre"], constants["basis"])
        return cls(basis, float(constants["event"]), n, loss, Leverage.restore(constants))
