"""The full-sample fit: estimate, correction matrix, sandwich errors and BCa acceleration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic

import numpy as np

from robustboot_kernels.equations import E, Equations, Estimator, Solution, WithDesign
from robustboot_kernels.inference.adjusted import Adjustment
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import identity, solve
from robustboot_kernels.passes import Program, alongside, total
from robustboot_kernels.resampling.sampling_design import IndependentRows, Influence, Sampling
from robustboot_kernels.resampling.unit_leverage import WorkingModel, by_rows
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import overflow

_STORED = ("theta", "correction", "gain", "score_sums", "asymptotic_se", "acceleration")
_ROWS = IndependentRows()
_CONSTANT = 1e-24  # scores are of order one, so a variance this small is rounding noise


@dataclass(frozen=True, eq=False)
class Fit(Generic[E]):
    """All that replicates need, computed once. Its size does not depend on ``n``."""

    estimator: Estimator[E]
    equations: E
    n: int
    theta: Floats
    correction: Floats
    """``inv(I - jacobian)``; Salibian-Barrera, Van Aelst and Willems (2008), equation 6."""
    gain: Floats
    """The derivative of the fixed point in the score sums."""
    score_sums: Floats
    asymptotic_se: Floats
    acceleration: Floats
    sampling: Sampling = _ROWS
    asymptotic_cov: Floats | None = None
    """Replicates do not need it, so a record does not keep it. Nor does it keep what follows."""
    adjustment: Adjustment | None = None
    lone: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The parameters that rest on one row or cluster, so that no residual shows their error."""

    @property
    def estimate(self) -> Floats:
        estimate: Floats = self.equations.report(self.theta[None])[0]
        return estimate

    def to_record(self) -> dict[str, Any]:
        """Plain lists of numbers, from which ``from_record`` rebuilds the fit bit for bit."""
        constants = {name: value.tolist() for name, value in self.equations.constants().items()}
        arrays = {name: getattr(self, name).tolist() for name in _STORED}
        return {"n": self.n, **arrays, "constants": constants}

    @classmethod
    def from_record(
        cls, estimator: Estimator[E], record: Mapping[str, Any], sampling: Sampling = _ROWS
    ) -> "Fit[E]":
        constants = {name: np.array(value, float) for name, value in record["constants"].items()}
        arrays: dict[str, Any] = {name: np.array(record[name], float) for name in _STORED}
        equations = estimator.restore(record["n"], constants)
        return cls(estimator, equations, record["n"], sampling=sampling, **arrays)


def fit(estimator: Estimator[E], n: int, sampling: Sampling = _ROWS) -> Program[Fit[E]]:
    """Solve, then take one more pass for the moments of the per-row influence values."""
    solution = yield from estimator.solve(n)
    equations, theta = solution.equations, solution.theta
    sums = solution.moments[: equations.n_terms]
    score_sums = sums[: equations.n_scores]
    jacobian = equations.jacobian(solution.moments, theta)
    correction = solve(identity(len(theta)) - jacobian, identity(len(theta)))
    gain = correction @ _update_gradient(equations, sums, theta, n)

    gradient = equations.report_gradient(theta)
    mean_score = score_sums / n
    influence = Influence(partial(_centred_scores, equations, theta, mean_score), gradient @ gain)
    moments, (adjustment, lone) = yield from alongside(
        sampling.moments(influence), _adjust(solution, mean_score, influence, sampling)
    )
    size, squares = influence.size, np.maximum(np.diag(moments), 0.0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        acceleration = moments[-1] / (6 * squares**1.5)  # Efron (1987), equation 7.3
        covariance = size[:, None] * moments[:-1] * size
    acceleration[squares < _CONSTANT * n] = np.nan
    results = (theta, correction, gain, score_sums, size * np.sqrt(squares), acceleration)
    result = Fit(estimator, equations, n, *results, sampling, covariance, adjustment, lone)
    has_no_derivative = np.isnan(gradient).any(axis=1)
    if not (
        np.isfinite(result.estimate) & (np.isfinite(result.asymptotic_se) | has_no_derivative)
    ).all():
        raise overflow()
    return result


def _adjust(
    solution: Solution, mean_score: Floats, influence: Influence, sampling: Sampling
) -> Program[tuple[Adjustment | None, Ints]]:
    """The adjustment, and the lone parameters. Any design can have lone rows."""
    model = yield from _working_model(solution, mean_score, influence.derivative)
    shown = adjustment = yield from sampling.adjustment(influence, model)
    if model and (adjustment is None or adjustment.leverages.serial.size):
        shown = yield from by_rows(model, repeated=sampling.repeated)
    return adjustment, np.flatnonzero(shown.df == 0 if shown else [])


def _working_model(
    solution: Solution, mean_score: Floats, influence: Floats
) -> Program[WorkingModel | None]:
    equations, theta = solution.equations, solution.theta
    if not isinstance(equations, WithDesign):
        return None
    parts = partial(_working_parts, equations, theta, mean_score)
    if (gram := equations.gram(solution.moments)) is None:
        gram = yield from total(partial(_gram, parts))
    try:
        whitening = solve(np.linalg.cholesky(gram).astype(float), identity(len(gram)))
    except np.linalg.LinAlgError:
        return None
    gradient = solution.equations.report_gradient(theta)[:, : len(gram)]
    return WorkingModel(parts, whitening, influence, gradient)


def _working_parts(
    equations: WithDesign, theta: Floats, mean_score: Floats, rows: Rows
) -> tuple[Floats, Floats]:
    design, scores = equations.working_parts(rows, theta)
    scores[len(design) :] -= mean_score[len(design) :, None]
    return design, scores


def _gram(parts: Callable[[Rows], tuple[Floats, Floats]], rows: Rows) -> Floats:
    design, _ = parts(rows)
    return np.asarray(design @ rows.weighted(design.T))


def _update_gradient(equations: Equations, sums: Floats, theta: Floats, n: int) -> Floats:
    """The derivative of ``update`` in the score sums.

    Updates are linear in these or nearly so: central differences are good to ten digits, and
    spare each estimator one more formula.
    """
    step = 1e-5 * n
    shifts = step * np.eye(equations.n_scores, equations.n_terms)
    moved = equations.update(np.concatenate([sums + shifts, sums - shifts]), theta)
    return np.asarray((moved[: len(shifts)] - moved[len(shifts) :]).T / (2 * step))


def _centred_scores(equations: Equations, theta: Floats, mean_score: Floats, rows: Rows) -> Floats:
    return equations.scores(rows, theta) - mean_score
