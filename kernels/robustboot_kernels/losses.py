"""Tukey's bisquare, its tuning constants, and the M-scale that it defines.

``rho`` has maximum 1. ``weight`` and ``curvature`` are ``rho'(u) / u`` and ``rho''(u)``, both
divided by ``rho''(0)``; the factor cancels wherever they are used.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc

from robustboot_kernels.arrays import Floats, inlined, vectorised


@inlined
def saturation(u: float, c: float) -> float:
    """``(u / c) ** 2``, capped at 1: the argument ``t`` of the functions below."""
    ratio = u * (1.0 / c)
    return min(ratio * ratio, 1.0)


@inlined
def rho(t: float) -> float:
    return t * (3.0 + t * (t - 3.0))


@inlined
def rho_slope(t: float) -> float:
    """``u rho'(u)``."""
    return 6.0 * t * (1.0 - t) * (1.0 - t)


@inlined
def weight(t: float) -> float:
    return (1.0 - t) * (1.0 - t)


@inlined
def curvature(t: float) -> float:
    return (1.0 - t) * (1.0 - 5.0 * t)


def _normal_mean(coefficients: list[float], c: float) -> float:
    """``E[polynomial(t); |u| < c]`` for a standard normal ``u``, in closed form."""
    powers = np.arange(len(coefficients))
    full_moments = np.cumprod(np.maximum(2 * powers - 1, 1))
    moments = full_moments * gammainc(powers + 0.5, c * c / 2) / c ** (2.0 * powers)
    return float(moments @ coefficients)


@cache
def breakdown_constant(breakdown: float) -> float:
    """The ``c`` with ``E rho = breakdown`` at the normal, which makes the scale consistent."""
    return brentq(lambda c: 1 - _normal_mean([1, -3, 3, -1], c) - breakdown, 0.1, 1e4, xtol=1e-14)


def normal_efficiency(c: float) -> float:
    """``E[psi']^2 / E[psi^2]`` at the normal."""
    return _normal_mean([1, -6, 5], c) ** 2 / (c * c * _normal_mean([0, 1, -4, 6, -4, 1], c))


@cache
def efficiency_constant(efficiency: float) -> float:
    return brentq(lambda c: normal_efficiency(c) - efficiency, 0.1, 1e4, xtol=1e-14)


@vectorised
def m_scales(residuals: Floats, c: float, target: float, zero: float, scales: Floats) -> None:
    """Solve ``sum rho(r / scale) = target`` for each row, from the starts in ``scales``.

    The scale is 0 if too few residuals exceed ``zero``, and infinite for a row of NaN.
    Newton's method on ``log scale``, kept inside a bracket.
    """
    for row in range(len(residuals)):
        r = residuals[row]
        nonzero = 0
        for i in range(len(r)):
            nonzero += abs(r[i]) > zero
        if np.isnan(r[0]) or nonzero <= target:
            scales[row] = np.inf if np.isnan(r[0]) else 0.0
            continue
        scale = scales[row] if 0 < scales[row] < np.inf else 1.0
        low, high, reach = 0.0, np.inf, 1.0
        for _ in range(200):
            excess, slope, cutoff = -target, 1e-300, c * scale
            for i in range(len(r)):
                t = saturation(r[i], cutoff)
                excess += rho(t)
                slope += rho_slope(t)
            low, high = (scale, high) if excess > 0 else (low, scale)
            step = max(-reach, min(reach, excess / slope))
            reach = min(2 * reach, 32.0)
            scale *= np.exp(step)
            if abs(step) < 1e-3:  # the error that is left is of order step ** 2
                break
            if not low < scale < high:
                scale = np.sqrt(low) * np.sqrt(high)
        scales[row] = scale
