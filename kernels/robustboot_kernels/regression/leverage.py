"""Leverage among the rows that a fit keeps, which outliers therefore cannot mask."""

from dataclasses import replace

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.rows import Rows


def leverage(fit: Fit[Linear], rows: Rows, intercept: bool) -> Floats:
    """The Mahalanobis distance of each row's predictors, under the robustness weights."""
    basis, p = fit.equations.basis, fit.equations.p
    # The gain is the correction times sigma inv(sum w x x'), so the fit need not store that.
    gram = fit.theta[-1] * np.linalg.solve(fit.gain[:p, :p], fit.correction[:p, :p])
    ones = np.linalg.inv(basis.matrix)[0, :p]
    weight = ones @ gram @ ones if intercept else fit.n
    z = basis.columns(replace(rows, precisions=None))
    white = np.linalg.solve(np.linalg.cholesky(gram / weight), z[:-1])
    length = np.hypot.reduce(np.abs(white), axis=0)
    return np.asarray(length * np.sqrt(np.maximum(1 - (intercept / length) ** 2, 0.0)))
