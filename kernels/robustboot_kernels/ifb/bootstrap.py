"""Replicates: the classical estimator on resamples that seldom hold an influential row."""

from functools import partial

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.ifb.weighting import Weighted
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.passes import Program, total
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.unequal_multinomial import Unequal
from robustboot_kernels.rows import Rows

_ASYMMETRY = 25  # section 4.1, where it is found empirically


def influence_replicates(
    fit: Fit[Weighted], key: Words, replicates: range, *, corrected: bool, asymmetry: bool
) -> Program[Replicates]:
    equations = fit.equations
    draws = (yield from corrected_size(equations)) if corrected else fit.n
    counts = yield from Unequal.measured(key, draws, equations.weights)
    thetas = yield from equations.inner.refit(counts, replicates)
    if asymmetry:
        stretch = np.sqrt((yield from asymmetry_factor(fit, draws)))
        thetas = fit.theta + stretch * (thetas - fit.theta)
    return Replicates.of(equations.report(thetas))


def corrected_size(equations: Weighted) -> Program[int]:
    """Equation 4.1: so many draws make replicates vary as the estimator of score ``u sqrt(w)``."""
    slope, weight = yield from total(partial(_size_terms, equations))
    return max(1, round(max(slope, 0.0) ** 2 / weight))


def _size_terms(equations: Weighted, rows: Rows) -> Floats:
    u = equations.inner.influence(rows)
    return np.array([equations.eta.score_slope(u).sum(), equations.eta(u).sum()])


def asymmetry_factor(fit: Fit[Weighted], draws: int) -> Program[Floats]:
    """``f_c = 1 + 25 D^2 / (n V)``; ``D`` is what the estimate moves under weights ``sqrt(w)``.

    ``V`` is the replicates' variance by the delta method, which is exact for the mean. Their
    sample variance would make each replicate depend on the others.
    """
    equations = fit.equations
    sums = yield from total(partial(_asymmetry_terms, equations, fit.theta, fit.gain))
    weight, squares, root_moments = (
        sums[0],
        sums[1 : 1 + len(fit.theta)],
        sums[1 + len(fit.theta) :],
    )
    gap = equations.update(root_moments[None], fit.theta)[0] - fit.theta
    return np.asarray(1 + _ASYMMETRY * gap**2 / (fit.n * squares * weight / draws))


def _asymmetry_terms(equations: Weighted, theta: Floats, gain: Floats, rows: Rows) -> Floats:
    weights, classical = equations.weights(rows), equations.inner
    squares = weights @ (classical.scores(rows, theta) @ gain.T) ** 2
    root_moments = classical.weighted_moments(rows, np.sqrt(weights), theta)
    return np.concatenate([[weights.sum()], squares, root_moments])
