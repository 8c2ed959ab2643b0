"""Replicates of a fit under case weights: the fast and robust way, and the classical one."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.rehearsal import LEAST_ROWS
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import map_rows
from robustboot_kernels.passes import Program, together
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.status import ReplicateStatus

_REFITS_PER_PASS = 50
_LARGE_REFITS_PER_PASS = 4  # each holds a large sample of its rows


@dataclass(frozen=True, eq=False)
class Replicates:
    values: Floats
    """Replicates by parameters."""
    status: NDArray[np.int8]
    """A ``ReplicateStatus`` for each replicate."""

    @classmethod
    def of(cls, values: Floats, status: Ints | int = ReplicateStatus.OK) -> "Replicates":
        """A replicate with any value that is not finite has failed as a whole."""
        flags, failed = np.full(len(values), status, dtype=np.int8), _not_finite(values)
        if len(failed):
            values = values.copy()
            values[failed], flags[failed] = np.nan, ReplicateStatus.FAILED
        return cls(values, flags)


def _not_finite(values: Floats) -> Ints:
    """The rows that have such a value. Mostly there is none, which is far quicker to see."""
    finite = np.isfinite(values)
    return np.empty(0, dtype=np.int64) if finite.all() else np.flatnonzero(~finite.all(axis=1))


def fast_replicates(fit: Fit, weights: WeightMatrix, replicates: range) -> Program[Replicates]:
    """``theta + M (g(W @ T) - theta)``; Salibian-Barrera, Van Aelst and Willems (2008), eq. 6.

    Where ``g`` is undefined, as when a replicate misses a factor level, its linearisation in the
    score sums stands in, and the replicate is flagged.
    """
    equations, theta = fit.equations, fit.theta
    terms = partial(equations.terms, theta=theta)
    sums = yield from weights.product(replicates, terms, equations.n_terms)
    shifts = map_rows(fit.correction, equations.update(sums, theta) - theta)
    status = np.full(len(shifts), int(ReplicateStatus.OK))
    if len(undefined := _not_finite(shifts)):
        shifts[undefined] = map_rows(
            fit.gain, sums[undefined, : equations.n_scores] - fit.score_sums
        )
        status[undefined] = ReplicateStatus.LINEARISED
    values = equations.report(theta + shifts)
    return Replicates.of(
        (yield from fit.equations.compare(fit.estimate, values, weights, replicates)), status
    )


def linear_replicates(fit: Fit, weights: WeightMatrix, replicates: range) -> Program[Replicates]:
    """The linearisation alone, which needs only the scores among the terms."""
    equations, theta = fit.equations, fit.theta
    scores = partial(equations.scores, theta=theta)
    sums = yield from weights.product(replicates, scores, equations.n_scores)
    values = equations.report(theta + map_rows(fit.gain, sums - fit.score_sums))
    return Replicates.of(
        (yield from fit.equations.compare(fit.estimate, values, weights, replicates))
    )


def refit_replicates(fit: Fit, weights: WeightMatrix, replicates: range) -> Program[Replicates]:
    """The classical bootstrap: the whole fit again, search included, on each resample."""
    values = np.full((len(replicates), fit.estimator.n_parameters), np.nan)
    count = _REFITS_PER_PASS if fit.n < LEAST_ROWS else _LARGE_REFITS_PER_PASS
    for first in range(0, len(replicates), count):
        outcomes = yield from together(
            [
                weights.on_resample(fit.estimator.solve(fit.n), replicate)
                for replicate in replicates[first : first + count]
            ]
        )
        for i, outcome in enumerate(outcomes, first):
            if outcome.estimate is not None:  # which an exact fit has, though it is a failure
                values[i] = outcome.estimate
    return Replicates.of(
        (yield from fit.equations.compare(fit.estimate, values, weights, replicates))
    )
