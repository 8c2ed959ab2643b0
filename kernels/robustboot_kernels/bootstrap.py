"""Replicates of a fit under case weights: the fast and robust way, and the classical one."""

from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.arrays import Floats, Ints
from robustboot_kernels.equations import Solution
from robustboot_kernels.failures import FitError, ReplicateStatus
from robustboot_kernels.fit import Fit
from robustboot_kernels.linalg import map_rows
from robustboot_kernels.passes import Program, Reduction, Rows, Running, reduce_rows, together
from robustboot_kernels.weights import Multinomial

T = TypeVar("T")

_REFITS_PER_PASS = 50


@dataclass(frozen=True, eq=False)
class Replicates:
    values: Floats
    """Replicates by parameters."""
    status: NDArray[np.int8]
    """A ``ReplicateStatus`` for each replicate."""

    @classmethod
    def of(cls, values: Floats, status: Ints | int = ReplicateStatus.OK) -> "Replicates":
        """A replicate with any value that is not finite has failed as a whole."""
        usable = np.isfinite(values).all(axis=1)
        flags = np.where(usable, status, ReplicateStatus.FAILED).astype(np.int8)
        return cls(np.where(usable[:, None], values, np.nan), flags)


def fast_replicates(fit: Fit, weights: Multinomial, replicates: range) -> Program[Replicates]:
    """``theta + M (g(W @ T) - theta)``; Salibian-Barrera, Van Aelst and Willems (2008), eq. 6.

    Where ``g`` is undefined, as when a replicate misses a factor level, its linearisation in the
    score sums stands in, and the replicate is flagged.
    """
    equations, theta = fit.equations, fit.theta
    terms = partial(equations.terms, theta=theta)
    sums = yield from reduce_rows(
        Reduction(partial(weights.product, replicates, terms=terms, width=equations.n_terms))
    )
    shifts = map_rows(fit.correction, equations.update(sums, theta) - theta)
    undefined = ~np.isfinite(shifts).all(axis=1)
    shifts[undefined] = map_rows(fit.gain, sums[undefined, : equations.n_scores] - fit.score_sums)
    status = np.where(undefined, ReplicateStatus.LINEARISED, ReplicateStatus.OK)
    return Replicates.of(equations.report(theta + shifts), status)


def refit_replicates(fit: Fit, weights: Multinomial, replicates: range) -> Program[Replicates]:
    """The classical bootstrap: the whole fit again, search included, on each resample."""
    values = np.full((len(replicates), fit.estimator.n_parameters), np.nan)
    for first in range(0, len(replicates), _REFITS_PER_PASS):
        outcomes = yield from together(
            [
                _on_resample(fit.estimator.solve(fit.n), weights, replicate)
                for replicate in replicates[first : first + _REFITS_PER_PASS]
            ]
        )
        for i, outcome in enumerate(outcomes, first):
            if (estimate := _estimate(outcome)) is not None:
                values[i] = estimate
    return Replicates.of(values)


def _estimate(outcome: Solution | FitError) -> Floats | None:
    if isinstance(outcome, FitError):
        return outcome.estimate
    estimate: Floats = outcome.equations.report(outcome.theta[None])[0]
    return estimate


def _on_resample(program: Program[T], weights: Multinomial, replicate: int) -> Program[T]:
    """Let ``program`` see each row as many times as its weight in ``replicate``."""
    running = Running(program)
    while running.wanted:
        totals = yield [
            Reduction(partial(_visit_resample, reduction, weights, replicate), reduction.merge)
            for reduction in running.wanted
        ]
        running.send(totals)
    return running.result()


def _visit_resample(
    reduction: Reduction, weights: Multinomial, replicate: int, rows: Rows
) -> Floats:
    counts = weights.dense(range(replicate, replicate + 1), rows.positions)[0].astype(np.int64)
    start = weights.draws_before(replicate, rows.start)
    return reduction.visit(Rows(np.repeat(rows.values, counts, axis=0), start))
