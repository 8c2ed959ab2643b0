"""The robust coefficient of determination of Renaud and Victoria-Feser (2010).

It is that of weighted least squares under the robustness weights. These shrink the residuals'
squares, which a factor makes up for at normal errors. For least squares it is the usual one.
"""

from collections.abc import Callable

import numpy as np

from robustboot_kernels.numerics.arrays import Floats

SQUARES = (2, 0, 0, 1), (2, 0, 1, 1)
"""Where the ``gram`` of ``(y, one, u)`` has the sums of ``weighted_squares``."""

_NODES = np.arange(0.01, 8, 0.02)
_MASSES = np.exp(-_NODES * _NODES / 2)


def consistency(weight: Callable[[Floats], Floats]) -> float:
    """``E w / E w u^2`` at the normal, for the robustness weight of a residual in scales."""
    masses = weight(_NODES) * _MASSES
    return float(masses.sum() / (masses @ _NODES**2))


def weighted_squares(w: Floats, u: Floats, y: Floats, one: Floats) -> Floats:
    """The sums that ``r_squared`` needs, of rows along the last axis.

    The residuals ``u`` and the responses ``y`` are in one unit. ``one`` is the intercept's column.
    """
    root = np.sqrt(np.maximum(w, 0.0))
    u, y, one = root * u, root * y, root * one  # before squaring, so that no outlier overflows
    return np.stack([np.vecdot(a, b) for a, b in ((u, u), (y, y), (y, one), (one, one))], axis=-1)


def r_squared(sums: Floats, factor: float, intercept: bool) -> Floats:
    residual, total, along, mass = sums.T
    explained = np.maximum(total - (along**2 / mass if intercept else 0.0) - residual, 0.0)
    return np.asarray(explained / (explained + factor * residual))
