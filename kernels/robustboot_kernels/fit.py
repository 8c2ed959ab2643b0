"""The full-sample fit: estimate, correction matrix, sandwich errors and BCa acceleration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeAlias

import numpy as np

from robustboot_kernels.equations import E, Estimator, Solution, WithDesign, WithPredictors
from robustboot_kernels.fitting.fixed_point import update_gradient
from robustboot_kernels.fitting.rehearsal import solve_and_study
from robustboot_kernels.inference.adjusted import Adjustment
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import identity, inverse_of_lower, solve
from robustboot_kernels.passes import Program, alongside, mapped, total
from robustboot_kernels.resampling.bundles import Bundles, Bundling
from robustboot_kernels.resampling.sampling_design import (
    IndependentRows,
    Influence,
    Sampling,
    Strata,
)
from robustboot_kernels.resampling.unit_leverage import WorkingModel, by_rows
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import overflow

_STORED = ("theta", "correction", "gain", "score_sums", "asymptotic_se", "acceleration")
_ROWS = IndependentRows()
_CONSTANT = 1e-24  # scores are of order one, so a variance this small is rounding noise
_WELL_CONDITIONED = 1e7
_LOPSIDED = 1e10  # between sums of squares; from there on, errors can be off by a thousandth

Tally: TypeAlias = Callable[[Solution[Any], Rows], Floats]
"""Sums over some rows that describe how a solution fits them, such as a count of outliers."""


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
    is_lopsided: bool = False
    """Whether rows that it keeps lie so far out that rounding may spoil errors and replicates."""
    tally: Floats | None = None
    bundles: Bundles | None = None
    """With these, which a record does keep, replicates need no rows."""

    @property
    def estimate(self) -> Floats:
        estimate: Floats = self.equations.report(self.theta[None])[0]
        return estimate

    def to_record(self) -> dict[str, Any]:
        """Plain lists of numbers, from which ``from_record`` rebuilds the fit bit for bit."""
        constants = {name: value.tolist() for name, value in self.equations.constants().items()}
        arrays = {name: getattr(self, name).tolist() for name in _STORED}
        bundles = {"bundles": self.bundles.to_record()} if self.bundles else {}
        return {"n": self.n, **arrays, "constants": constants, **bundles}

    @classmethod
    def from_record(
        cls, estimator: Estimator[E], record: Mapping[str, Any], sampling: Sampling = _ROWS
    ) -> "Fit[E]":
        constants = {name: np.array(value, float) for name, value in record["constants"].items()}
        arrays: dict[str, Any] = {name: np.array(record[name], float) for name in _STORED}
        equations = estimator.restore(record["n"], constants)
        bundles = Bundles.from_record(record["bundles"]) if "bundles" in record else None
        return cls(estimator, equations, record["n"], sampling=sampling, bundles=bundles, **arrays)


def fit(
    estimator: Estimator[E],
    n: int,
    sampling: Sampling = _ROWS,
    bundling: Bundling | None = None,
    tally: Tally | None = None,
) -> Program[Fit[E]]:
    """Solve, then take one more pass for the errors, any bundles and any tally.

    If the solver can tell which pass is its last, they share that one.
    """

    def study(solution: Solution[E]) -> Program[Fit[E]]:
        errors = _with_errors(estimator, n, sampling, solution)
        errors = errors if tally is None else _with_tally(errors, partial(tally, solution))
        return errors if bundling is None else _with_bundles(errors, solution, sampling, bundling)

    solution, rough = yield from solve_and_study(
        estimator.solve(n), lambda each: study(each) if _can_be_refined(each, n) else None
    )
    return _refined(rough, solution) if rough else (yield from study(solution))


def _with_tally(errors: Program[Fit[E]], tally: OfRows) -> Program[Fit[E]]:
    result, sums = yield from alongside(errors, total(tally))
    return replace(result, tally=sums)


def _with_bundles(
    errors: Program[Fit[E]], solution: Solution[E], sampling: Sampling, bundling: Bundling
) -> Program[Fit[E]]:
    """Clusters that are bundled are known to the errors only by their bundles."""
    equations = solution.equations
    terms = partial(equations.scores if bundling.linear else equations.terms, theta=solution.theta)
    width = equations.n_scores if bundling.linear else equations.n_terms
    result, bundles = yield from alongside(
        mapped(errors, bundling.as_clusters) if bundling.by_cluster else errors,
        bundling.summed(terms, width, sampling.unit_of if isinstance(sampling, Strata) else None),
    )
    return replace(result, bundles=bundles)


def _can_be_refined(solution: Solution, n: int) -> bool:
    """Whether the influence on the parameters tells all there is to know of the scores."""
    influence = solution.equations.report_gradient(solution.theta) @ _linearised(solution, n)[1]
    if len(influence) != influence.shape[1] or not np.isfinite(influence).all():
        return False
    size = _sizes(influence)
    is_moderate = size.min() > 1e-100 and size.max() < 1e100  # so that squares stay in range
    return bool(is_moderate and np.linalg.cond(influence / size[:, None]) < _WELL_CONDITIONED)


def _refined(rough: Fit[E], solution: Solution[E]) -> Fit[E]:
    """From the fit at a solution whose moments were rough. Errors are linear in the gain."""
    equations, theta = solution.equations, solution.theta
    correction, gain = _linearised(solution, rough.n)
    before = rough.equations.report_gradient(rough.theta) @ rough.gain
    after, size = equations.report_gradient(theta) @ gain, _sizes(before)
    change = np.linalg.solve(before.T / size, (after - before).T / size).T * size[:, None] / size
    change += identity(len(change))
    assert rough.asymptotic_cov is not None
    covariance, sums = change @ rough.asymptotic_cov @ change.T, solution.moments[: len(gain.T)]
    return replace(
        rough,
        equations=equations,
        theta=theta,
        correction=correction,
        gain=gain,
        score_sums=sums,
        asymptotic_se=np.sqrt(np.maximum(np.diag(covariance), 0.0)),
        asymptotic_cov=covariance,
        adjustment=rough.adjustment and rough.adjustment.of(change),
        bundles=rough.bundles and rough.bundles.centred_on(sums),
    )


def _sizes(influence: Floats) -> Floats:
    return np.asarray(np.abs(influence).max(axis=1))


def _linearised(solution: Solution, n: int) -> tuple[Floats, Floats]:
    """The correction and the gain."""
    equations, theta = solution.equations, solution.theta
    jacobian = equations.jacobian(solution.moments, theta)
    correction = solve(identity(len(theta)) - jacobian, identity(len(theta)))
    sums = solution.moments[: equations.n_terms]
    return correction, correction @ update_gradient(equations, sums, theta, n)


def _with_errors(
    estimator: Estimator[E], n: int, sampling: Sampling, solution: Solution[E]
) -> Program[Fit[E]]:
    """One pass for the moments of the per-row influence values."""
    equations, theta = solution.equations, solution.theta
    score_sums = solution.moments[: equations.n_scores]
    correction, gain = _linearised(solution, n)

    gradient = equations.report_gradient(theta)
    mean_score = score_sums / n
    influence = Influence(partial(equations.scores, theta=theta), mean_score, gradient @ gain)
    moments, (adjustment, lone) = yield from alongside(
        sampling.moments(influence), _adjust(solution, influence, sampling)
    )
    size, squares = influence.size, np.maximum(np.diag(moments), 0.0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        acceleration = moments[-1] / (6 * squares**1.5)  # Efron (1987), equation 7.3
        covariance = size[:, None] * moments[:-1] * size
    acceleration[squares < _CONSTANT * n] = np.nan
    results = (theta, correction, gain, score_sums, size * np.sqrt(squares), acceleration)
    doubts = lone, _is_lopsided(solution)
    result = Fit(estimator, equations, n, *results, sampling, covariance, adjustment, *doubts)
    has_no_derivative = np.isnan(gradient).any(axis=1)
    if not (
        np.isfinite(result.estimate) & (np.isfinite(result.asymptotic_se) | has_no_derivative)
    ).all():
        raise overflow()
    return result


def _is_lopsided(solution: Solution) -> bool:
    equations = solution.equations
    gram = equations.gram(solution.moments) if isinstance(equations, WithPredictors) else None
    return gram is not None and gram.diagonal().max() > _LOPSIDED * gram.diagonal().min()


def _adjust(
    solution: Solution, influence: Influence, sampling: Sampling
) -> Program[tuple[Adjustment | None, Ints]]:
    """The adjustment, and the lone parameters. Any design can have lone rows."""
    model = yield from _working_model(solution, influence)
    shown = adjustment = yield from sampling.adjustment(influence, model)
    if model and (adjustment is None or adjustment.leverages.serial.size):
        shown = yield from by_rows(model, repeated=sampling.repeated)
    return adjustment, np.flatnonzero(shown.df == 0 if shown else [])


def _working_model(solution: Solution, influence: Influence) -> Program[WorkingModel | None]:
    equations, theta = solution.equations, solution.theta
    if not isinstance(equations, WithDesign):
        return None
    parts = partial(_working_parts, equations, theta, influence.mean_score)
    if (gram := equations.gram(solution.moments)) is None:
        gram = yield from total(partial(_gram, parts))
    try:
        whitening = inverse_of_lower(np.linalg.cholesky(gram).astype(float))
    except np.linalg.LinAlgError:
        return None
    gradient = solution.equations.report_gradient(theta)[:, : len(gram)]
    return WorkingModel(parts, whitening, influence.derivative, gradient)


def _working_parts(
    equations: WithDesign, theta: Floats, mean_score: Floats, rows: Rows
) -> tuple[Floats, Floats]:
    design, scores = equations.working_parts(rows, theta)
    scores[len(design) :] -= mean_score[len(design) :, None]
    return design, scores


def _gram(parts: Callable[[Rows], tuple[Floats, Floats]], rows: Rows) -> Floats:
    design, _ = parts(rows)
    return np.asarray(design @ rows.weighted(design.T))
