"""Whether an estimator's equations are as linear as the fast bootstrap takes them to be."""

from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, total
from robustboot_kernels.rows import Rows

_REACH = 2.0  # standard errors, about the end of a 95% interval
_AMPLE_DF = 100


def curvature(fit: Fit) -> Program[Floats]:
    """For each coefficient, how many times as steep its equation is on one side as on the other.

    It is NaN where so many rows share the coefficient that the check is not worth a pass.
    """
    found = np.full(len(fit.asymptotic_se), np.nan)
    if fit.adjustment is None or fit.asymptotic_cov is None or fit.adjustment.leverages.serial.size:
        return found
    df, p = fit.adjustment.df, fit.adjustment.loading.shape[1]
    is_thin = (df > 0) & (df < _AMPLE_DF) & (fit.asymptotic_se > 0)
    if not len(chosen := np.flatnonzero(is_thin[:p])):
        return found
    gradient = fit.equations.report_gradient(fit.theta)[:p, :p]
    moves = np.zeros((len(chosen), len(fit.theta)))
    profiles = fit.asymptotic_cov[:p, chosen] / fit.asymptotic_se[chosen]
    moves[:, :p] = _REACH * np.linalg.solve(gradient, profiles).T
    sums = yield from total(
        partial(_score_sums, fit.equations, fit.theta + np.stack([moves, -moves]))
    )
    steps = np.einsum("cp,scp->sc", gradient[chosen], (sums - fit.score_sums) @ fit.gain[:p].T)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        ratios = -steps[0] / steps[1]
        found[chosen] = np.where(ratios > 0, np.maximum(ratios, 1 / ratios), np.inf)
    return found


def _score_sums(equations: Equations, thetas: Floats, rows: Rows) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        sums = [[rows.weighted(equations.scores(rows, t)).sum(0) for t in side] for side in thetas]
    return np.array(sums)
