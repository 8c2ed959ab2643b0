"""The bisquare's tuning constants for distances in ``q`` dimensions.

Efficiencies are at the normal: Lopuhaa (1989) for location, and Salibian-Barrera, Van Aelst and
Willems (2006) for shape.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, gammainc


def _normal_mean(coefficients: list[float], c: float, q: int) -> float:
    """``E[polynomial(t); d < c]``, where ``t = (d / c) ** 2`` and ``d ** 2`` is chi-squared."""
    powers = np.arange(len(coefficients))
    moments = np.cumprod([1.0, *((q + 2 * powers[:-1]) / c**2)])
    return float(moments * gammainc(powers + q / 2, c * c / 2) @ coefficients)


def location_efficiency(c: float, q: int) -> float:
    slope = _normal_mean([1, -2 - 4 / q, 1 + 4 / q], c, q)
    return q * slope**2 / (c * c * _normal_mean([0, 1, -4, 6, -4, 1], c, q))


def shape_efficiency(c: float, q: int) -> float:
    slope = _normal_mean([0, q + 2, -2 * q - 8, q + 6], c, q)
    return slope**2 / (q * (q + 2) * _normal_mean([0, 0, 1, -4, 6, -4, 1], c, q))


EFFICIENCIES = {"location": location_efficiency, "shape": shape_efficiency}


@cache
def breakdown_constant(breakdown: float, q: int) -> float:
    """The ``c`` with ``E rho = breakdown`` at the normal, which makes the scatter consistent."""
    return brentq(lambda c: 1 - _normal_mean([1, -3, 3, -1], c, q) - breakdown, 1, 1e4, xtol=1e-14)


@cache
def efficiency_constant(efficiency: float, tuned_for: str, breakdown: float, q: int) -> float:
    """The least ``c`` that has both the efficiency and the breakdown point.

    The S-estimator gains efficiency with the dimension, and may have enough as it is.
    """
    least, reached = breakdown_constant(breakdown, q), EFFICIENCIES[tuned_for]
    if reached(least, q) >= efficiency:
        return least
    return brentq(lambda c: reached(c, q) - efficiency, least, 1e4, xtol=1e-14)


def distance_cutoff(level: float, q: int) -> float:
    """The distance within which the share ``level`` of normal rows lie."""
    return float(np.sqrt(chdtri(q, 1 - level)))
