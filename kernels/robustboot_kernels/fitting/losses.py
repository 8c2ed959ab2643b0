"""The bounded losses, their tuning constants, and the M-scale that they define.

``rho`` has maximum 1. ``weight`` and ``curvature`` are ``rho'(u) / u`` and ``rho''(u)``, both
divided by ``rho''(0)``; the factor cancels wherever they are used. A loss has one constant, ``c``.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from robustboot_kernels.numerics.arrays import Floats, compiled, inlined, vectorised

BISQUARE, OPTIMAL, LQQ = range(3)
LOSSES = {"bisquare": BISQUARE, "optimal": OPTIMAL, "lqq": LQQ}

Shape = tuple[float, float, float, float]
"""``rho``, ``u rho'(u)``, the weight and the curvature."""

_KNOTS = {BISQUARE: (0, 1), OPTIMAL: (0, 2, 3), LQQ: (0, 1, 2.5, 8)}
_NORMAL_REACH = 9.0


@inlined
def saturation(u: float, c: float) -> float:
    """``(u / c) ** 2``, capped at 1: the argument ``t`` of the bisquare's functions below."""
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


@inlined
def _optimal(x: float) -> Shape:
    """Yohai and Zamar's (1997) loss, in its usual polynomial form."""
    t = x * x
    if t <= 4.0:
        return t / 6.5, t / 3.25, 1.0, 1.0
    if t >= 9.0:
        return 1.0, 0.0, 0.0, 0.0
    area = 1.792 + t * (-0.972 + t * (0.432 + t * (-0.052 + t * 0.002)))
    w = -1.944 + t * (1.728 + t * (-0.312 + t * 0.016))
    return area / 3.25, t * w / 3.25, w, -1.944 + t * (5.184 + t * (-1.56 + t * 0.112))


@inlined
def _lqq(x: float) -> Shape:
    """Koller and Stahel's (2011) loss: ``psi`` is linear, then falls at a slope of at most 1/2."""
    top = 61.0 / 12.0
    if x <= 1.0:
        return x * x / (2 * top), x * x / top, 1.0, 1.0
    if x <= 2.5:
        d = x - 1.0
        area, psi, slope = x * x / 2 - d * d * d / 6, x - d * d / 2, 1.0 - d
    elif x < 8.0:
        d = 8.0 - x
        area, psi, slope = top - d * d * d / 66, d * d / 22, -d / 11
    else:
        return 1.0, 0.0, 0.0, 0.0
    return area / top, x * psi / top, psi / x, slope


@inlined
def shape(loss: int, u: float, c: float) -> Shape:
    if loss == BISQUARE:
        t = saturation(u, c)
        return rho(t), rho_slope(t), weight(t), curvature(t)
    return _optimal(abs(u) / c) if loss == OPTIMAL else _lqq(abs(u) / c)


@compiled
def _shapes(loss: int, u: Floats, c: float, out: Floats) -> None:
    for i in range(len(u)):
        out[0, i], out[1, i], out[2, i], out[3, i] = shape(loss, u[i], c)


def shapes(loss: int, u: Floats, c: float) -> Floats:
    """The four functions of ``Shape`` at each ``u``, along a new first axis."""
    out = np.empty((4, u.size))
    _shapes(loss, np.ascontiguousarray(u).ravel(), c, out)
    return out.reshape(4, *u.shape)


def curvature_at_zero(loss: int, c: float) -> float:
    """``rho''(0)``, by which ``weight`` and ``curvature`` are divided."""
    _, slope, weight, _ = shapes(loss, np.array([c / 2]), c)[:, 0]
    return float(slope / (weight * (c / 2) ** 2))


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(48)


def _normal_mean(function: Callable[[Floats, Floats], Floats], loss: int, c: float) -> float:
    """``E function(u, shapes)`` at the normal, for an even function that is 0 where rho is 1."""
    nodes, masses = _gauss_legendre()
    total = 0.0
    for low, high in pairwise(np.minimum(c * np.array(_KNOTS[loss]), _NORMAL_REACH)):
        u = low + (high - low) * (nodes + 1) / 2
        total += (high - low) * masses @ (function(u, shapes(loss, u, c)) * np.exp(-u * u / 2))
    return total / float(np.sqrt(2 * np.pi))


@cache
def breakdown_constant(breakdown: float, loss: int = BISQUARE) -> float:
    """The ``c`` with ``E rho = breakdown`` at the normal, which makes the scale consistent."""

    def excess(c: float) -> float:
        return 1 - _normal_mean(lambda u, at: 1 - at[0], loss, c) - breakdown

    return brentq(excess, 0.01, 1e3, xtol=1e-14)


def normal_efficiency(c: float, loss: int = BISQUARE) -> float:
    """``E[psi']^2 / E[psi^2]`` at the normal."""
    slope = _normal_mean(lambda u, at: at[3], loss, c)
    return slope**2 / _normal_mean(lambda u, at: (u * at[2]) ** 2, loss, c)


@cache
def efficiency_constant(efficiency: float, loss: int = BISQUARE) -> float:
    return brentq(lambda c: normal_efficiency(c, loss) - efficiency, 0.01, 1e3, xtol=1e-14)


def m_scales(
    residuals: Floats,
    c: float,
    target: float,
    zero: float,
    scales: Floats,
    loss: int = BISQUARE,
    last_step: float = 1e-3,
) -> None:
    """Solve ``sum rho(r / scale) = target`` for each row, from the starts in ``scales``.

    The scale is 0 if too few residuals exceed ``zero``, and infinite for a row of NaN. Its
    relative error is of the order of ``last_step ** 2``.
    """
    _m_scales(loss, residuals, c, target, zero, scales, last_step)


@inlined
def _rho_sums(loss: int, r: Floats, cutoff: float) -> tuple[float, float]:
    total = slope = 0.0
    for i in range(len(r)):
        values = shape(loss, r[i], cutoff)
        total += values[0]
        slope += values[1]
    return total, slope


@vectorised
def _m_scales(
    loss: int,
    residuals: Floats,
    c: float,
    target: float,
    zero: float,
    scales: Floats,
    last_step: float,
) -> None:
    """Newton's method on ``log scale``, kept inside a bracket."""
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
            if loss == BISQUARE:  # a loop of its own, without branches, runs on SIMD lanes
                total, slope = _rho_sums(BISQUARE, r, c * scale)
            else:
                total, slope = _rho_sums(loss, r, c * scale)
            low, high = (scale, high) if total > target else (low, scale)
            step = max(-reach, min(reach, (total - target) / (slope + 1e-300)))
            reach = min(2 * reach, 32.0)
            scale *= np.exp(step)
            if abs(step) < last_step:
                break
            if not low < scale < high:
                scale = np.sqrt(low) * np.sqrt(high)
        scales[row] = scale
