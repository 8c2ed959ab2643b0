"""The bounded losses, their tuning constants, and the M-scale that they define.

``rho`` has maximum 1. ``weight`` and ``curvature`` are ``rho'(u) / u`` and ``rho''(u)``, both
divided by ``rho''(0)``; the factor cancels wherever they are used. A loss has one constant, ``c``.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from robustboot_kernels.numerics.arrays import Floats, compiled, inlined, internal, vectorised

Loss = int | None
"""The bisquare is None. Numba then gives it SIMD loops of its own, and compiles no other loss."""

BISQUARE, OPTIMAL, LQQ = None, 1, 2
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


@internal
def _piecewise(loss: int, u: float, c: float) -> Shape:
    return _optimal(abs(u) / c) if loss == OPTIMAL else _lqq(abs(u) / c)


@compiled
def fill_shapes(
    loss: Loss, v: Floats, v_c: float, rhos: Floats, u: Floats, c: float, weights: Floats
) -> None:
    """The first two functions of ``Shape`` at ``v``, and the last two at ``u``, as rows."""
    if loss is None:
        for i in range(len(u)):
            s, t = saturation(v[i], v_c), saturation(u[i], c)
            rhos[0, i], rhos[1, i] = rho(s), rho_slope(s)
            weights[0, i], weights[1, i] = weight(t), curvature(t)
    else:
        for i in range(len(u)):
            rhos[0, i], rhos[1, i], _, _ = _piecewise(loss, v[i], v_c)
            _, _, weights[0, i], weights[1, i] = _piecewise(loss, u[i], c)


@compiled
def to_weights(loss: Loss, residuals: Floats, cutoffs: Floats) -> None:
    """Replace each residual by its weight. Each row has a ``c`` of its own."""
    for row in range(len(residuals)):
        r, c = residuals[row], cutoffs[row]
        if loss is None:
            for i in range(len(r)):
                r[i] = weight(saturation(r[i], c))
        else:
            for i in range(len(r)):
                r[i] = _piecewise(loss, r[i], c)[2]


def shapes(loss: Loss, u: Floats, c: float) -> Floats:
    """The four functions of ``Shape`` at each ``u``, along a new first axis."""
    out, flat = np.empty((4, u.size)), np.ascontiguousarray(u).ravel()
    fill_shapes(loss, flat, c, out[:2], flat, c, out[2:])
    return out.reshape(4, *u.shape)


def curvature_at_zero(loss: Loss, c: float) -> float:
    """``rho''(0)``, by which ``weight`` and ``curvature`` are divided."""
    _, slope, weight, _ = shapes(loss, np.array([c / 2]), c)[:, 0]
    return float(slope / (weight * (c / 2) ** 2))


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(48)


def _normal_mean(function: Callable[[Floats, Floats], Floats], loss: Loss, c: float) -> float:
    """``E function(u, shapes)`` at the normal, for an even function that is 0 where rho is 1."""
    nodes, masses = _gauss_legendre()
    total = 0.0
    for low, high in pairwise(np.minimum(c * np.array(_KNOTS[loss]), _NORMAL_REACH)):
        u = low + (high - low) * (nodes + 1) / 2
        total += (high - low) * masses @ (function(u, shapes(loss, u, c)) * np.exp(-u * u / 2))
    return total / float(np.sqrt(2 * np.pi))


@cache
def breakdown_constant(breakdown: float, loss: Loss = BISQUARE) -> float:
    """The ``c`` with ``E rho = breakdown`` at the normal, which makes the scale consistent."""

    def excess(c: float) -> float:
        return 1 - _normal_mean(lambda u, at: 1 - at[0], loss, c) - breakdown

    return brentq(excess, 0.01, 1e3, xtol=1e-14)


def normal_efficiency(c: float, loss: Loss = BISQUARE) -> float:
    """``E[psi']^2 / E[psi^2]`` at the normal."""
    slope = _normal_mean(lambda u, at: at[3], loss, c)
    return slope**2 / _normal_mean(lambda u, at: (u * at[2]) ** 2, loss, c)


@cache
def efficiency_constant(efficiency: float, loss: Loss = BISQUARE) -> float:
    return brentq(lambda c: normal_efficiency(c, loss) - efficiency, 0.01, 1e3, xtol=1e-14)


def m_scales(
    residuals: Floats,
    c: float,
    target: float,
    zero: float,
    scales: Floats,
    loss: Loss = BISQUARE,
    last_step: float = 1e-3,
) -> None:
    """Solve ``sum rho(r / scale) = target`` for each row, from the starts in ``scales``.

    The scale is 0 if too few residuals exceed ``zero``, and infinite for a row of NaN. Its
    relative error is of the order of ``last_step ** 2``.
    """
    _m_scales(loss, residuals, c, target, zero, scales, last_step)


@vectorised
def _m_scales(
    loss: Loss,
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
            total, slope, cutoff = 0.0, 0.0, c * scale
            if loss is None:
                for i in range(len(r)):
                    t = saturation(r[i], cutoff)
                    total, slope = total + rho(t), slope + rho_slope(t)
            else:
                for i in range(len(r)):
                    values = _piecewise(loss, r[i], cutoff)
                    total, slope = total + values[0], slope + values[1]
            low, high = (scale, high) if total > target else (low, scale)
            step = max(-reach, min(reach, (total - target) / (slope + 1e-300)))
            reach = min(2 * reach, 32.0)
            scale *= np.exp(step)
            if abs(step) < last_step:
                break
            if not low < scale < high:
                scale = np.sqrt(low) * np.sqrt(high)
        scales[row] = scale
