"""Leverage among the rows that a fit keeps, which outliers therefore cannot mask."""

from dataclasses import replace
from functools import partial

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import unpack
from robustboot_kernels.passes import Program, total
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.rows import Rows

_ALONE = 1 - 1e-6  # a row of this weighted leverage is fitted exactly, whatever its response
_CARRIED = 0.5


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


def lone_coefficients(equations: Linear, theta: Floats) -> Program[Ints]:
    """Those that rest on rows which are fitted exactly, so that no residual shows their error."""
    p = equations.p
    moments = yield from total(partial(equations.moments, theta=theta))
    root = np.linalg.cholesky(unpack(moments[equations.n_scores : equations.n_terms], p))
    whitening = np.asarray(np.linalg.inv(root), dtype=np.float64)
    lone = yield from total(partial(_lone_directions, equations, theta, whitening))
    axes = equations.report_gradient(theta)[:p, :p] @ whitening.T
    axes /= np.abs(axes).max(axis=1, keepdims=True)
    return np.flatnonzero((axes @ lone * axes).sum(axis=1) > _CARRIED * (axes * axes).sum(axis=1))


def _lone_directions(equations: Linear, theta: Floats, whitening: Floats, rows: Rows) -> Floats:
    weights = rows.weighted(equations.residuals(rows, theta)[1])
    white = whitening @ (np.sqrt(np.maximum(weights, 0)) * equations.basis.columns(rows)[:-1])
    lone = white[:, np.einsum("ij,ij->j", white, white) > _ALONE]
    return np.asarray(lone @ lone.T)
