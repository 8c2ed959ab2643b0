"""The deviance and the Bianco-Yohai losses, as functions of the margin.

The margin ``m`` is the linear predictor, negated in a row without the event. Nothing here takes
the exponential of a positive number, so no margin overflows.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from robustboot_kernels.numerics.arrays import Floats, compiled, inlined

_ERFC_FACTOR = math.exp(0.25) * math.sqrt(math.pi) / 2


class Loss(Protocol):
    def __call__(self, margins: Floats) -> Floats:
        """Three rows: the loss, minus its derivative, and its second derivative."""


@dataclass(frozen=True)
class Deviance:
    """The loss of maximum likelihood, ``-log F(m)``."""

    def __call__(self, margins: Floats) -> Floats:
        out = np.empty((3, len(margins)))
        _deviance(margins, out)
        return out


class Spline(NamedTuple):
    """``rho`` is ``slope r`` up to ``c1``, and adds ``cubic (r - c1) ** 3`` up to ``c2``."""

    c1: float
    c2: float
    slope: float
    cubic: float
    rho_tail: float = 0.0
    """This and the next two are the constants of integration that make the pieces meet."""
    g_middle: float = 0.0
    g_head: float = 0.0


@dataclass(frozen=True)
class BiancoYohai:
    """``rho(-log F) + G(F) + G(1 - F) - G(1)``, with the ``rho`` of Croux and Haesbroeck (2003).

    Its second derivative jumps at ``c``. With ``c1 < c`` a cubic bridges the jump; Schot (2021),
    equation 11.
    """

    c: float
    c1: float

    def __call__(self, margins: Floats) -> Floats:
        out = np.empty((3, len(margins)))
        _bianco_yohai(margins, self.spline, out)
        return out

    @cached_property
    def spline(self) -> Spline:
        c, c1 = self.c, self.c1
        c2, slope, cubic = c, math.exp(-math.sqrt(c)), 0.0
        if c1 < c:
            c2 = brentq(lambda end: _slope_at_c1(c1, end) - slope, c, 4 * c + 100, xtol=1e-15)
            cubic = -math.exp(-math.sqrt(c2)) / (12 * (c2 - c1) * math.sqrt(c2))
        bare = Spline(c1, c2, slope, cubic)
        inner, outer = _middle(c2, math.exp(-c2), bare), _tail(c2, math.exp(-c2), bare)
        g_middle = outer[3] - inner[3]
        g_head = g_middle + 6 * cubic * math.exp(-c1)
        return Spline(c1, c2, slope, cubic, inner[0] - outer[0], g_middle, g_head)


def _slope_at_c1(c1: float, c2: float) -> float:
    """Of the cubic that is straight at ``c1`` and has the tail's two derivatives at ``c2``."""
    return math.exp(-math.sqrt(c2)) * (1 + (c2 - c1) / (4 * math.sqrt(c2)))


@compiled
def _middle(r: float, chance: float, s: Spline) -> tuple[float, float, float, float]:
    u = r - s.c1
    first, second = s.slope + 3 * s.cubic * u * u, 6 * s.cubic * u
    g = s.g_middle + chance * (first + second + 6 * s.cubic)
    return s.slope * r + s.cubic * u * u * u, first, second, g


@compiled
def _tail(r: float, chance: float, s: Spline) -> tuple[float, float, float, float]:
    root = math.sqrt(r)
    decay = math.exp(-root)
    g = chance * decay - _ERFC_FACTOR * math.erfc(root + 0.5)
    return s.rho_tail - 2 * decay * (1 + root), decay, -decay / (2 * root), g


@compiled
def rho_and_g(r: float, chance: float, s: Spline) -> tuple[float, float, float, float]:
    """``rho(r)``, its two derivatives, and ``G(chance)``, where ``chance = exp(-r)``.

    ``G(t)`` is the integral of ``rho'(-log u)`` from 0 to ``t``.
    """
    if r <= s.c1:
        return s.slope * r, s.slope, 0.0, s.g_head + s.slope * chance
    if r <= s.c2:
        return _middle(r, chance, s)
    return _tail(r, chance, s)


@inlined
def _chances(margin: float) -> tuple[float, float, float, float]:
    """Of the outcome that was seen and of the other, then minus the logarithm of each."""
    odds = math.exp(-abs(margin))
    likely, surprise = 1 / (1 + odds), math.log1p(odds)
    if margin >= 0:
        return likely, odds * likely, surprise, surprise + margin
    return odds * likely, likely, surprise - margin, surprise


@compiled
def _deviance(margins: Floats, out: Floats) -> None:
    for i in range(len(margins)):
        seen, other, deviance, _ = _chances(margins[i])
        out[0, i], out[1, i], out[2, i] = deviance, other, seen * other


@compiled
def _bianco_yohai(margins: Floats, s: Spline, out: Floats) -> None:
    for i in range(len(margins)):
        seen, other, deviance, other_deviance = _chances(margins[i])
        rho, first, second, g = rho_and_g(deviance, seen, s)
        _, other_first, other_second, other_g = rho_and_g(other_deviance, other, s)
        # Equations 15 and 16, regrouped: the score is that of the deviance times a weight.
        weight = other * first + seen * other_first
        weight_slope = (
            seen * other * (other_first - first)
            + seen * seen * other_second
            - other * other * second
        )
        out[0, i] = rho + (g - s.g_head - s.slope) + other_g
        out[1, i] = other * weight
        out[2, i] = other * (seen * weight - weight_slope)
