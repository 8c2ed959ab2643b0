"""Coefficients that rest on a single row, whose error no residual can show."""

from functools import partial

import numpy as np

from robustboot_kernels.arrays import Floats, Ints
from robustboot_kernels.linalg import unpack
from robustboot_kernels.passes import Program, total
from robustboot_kernels.regression.equations import Linear

_ALONE = 1 - 1e-6  # a row of this weighted leverage is fitted exactly, whatever its response
_CARRIED = 0.5


def lone_coefficients(equations: Linear, theta: Floats) -> Program[Ints]:
    """Those that owe most of their variance to rows of weighted leverage one."""
    p = len(theta) - 1
    moments = yield from total(partial(equations.moments, theta=theta))
    root = np.linalg.cholesky(unpack(moments[p + 1 : equations.n_terms], p))
    whitening = np.asarray(np.linalg.inv(root), dtype=np.float64)
    lone = yield from total(partial(_lone_directions, equations, theta, whitening))
    axes = equations.report_gradient(theta)[:p, :p] @ whitening.T
    axes /= np.abs(axes).max(axis=1, keepdims=True)
    return np.flatnonzero((axes @ lone * axes).sum(axis=1) > _CARRIED * (axes * axes).sum(axis=1))


def _lone_directions(equations: Linear, theta: Floats, whitening: Floats, rows: Floats) -> Floats:
    weights = equations.residuals(rows, theta)[1]
    white = whitening @ (np.sqrt(np.maximum(weights, 0)) * equations.basis.columns(rows)[:-1])
    lone = white[:, np.einsum("ij,ij->j", white, white) > _ALONE]
    return np.asarray(lone @ lone.T)
