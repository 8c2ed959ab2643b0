"""Expectations under a count of a given mean, whose variance is ``mean (1 - chance)``.

The count is binomial for a positive chance, Poisson for zero and negative binomial below that.

All follow from the two points at which Huber's function clips. With the mass ``f`` and the
upper tail ``S`` at a count ``k``, and the variance ``V``::

    T(k) = E[Y - mean; Y > k] = (mean - chance k) f(k)
    E[(Y - mean)^2; Y > k]    = V S(k) + (k + 1 - mean - chance) T(k)
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from robustboot_kernels.numerics.arrays import Floats, compiled

_SUMMED = 120.0  # up to this count, adding up the masses is quicker than an incomplete function
_NORMAL = 1e10  # beyond it a count is as good as normal, and its masses would lose their digits


@compiled
def _sum_masses(means: Floats, chances: Floats, ends: Floats, out: Floats) -> None:
    """``S`` and ``T`` at both ``ends``."""
    for i in range(len(means)):
        mean, chance = means[i], chances[i]
        if ends[1, i] <= _SUMMED:
            log_mass = mean * math.log1p(-chance) / chance if chance != 0 else -mean
            mass, tail, k = math.exp(log_mass), -math.expm1(log_mass), 0
            for side in range(2):
                while k < ends[side, i] and mass > 0:
                    mass *= max(mean - chance * k, 0.0) / ((k + 1) * (1 - chance))
                    tail -= mass
                    k += 1
                is_below = ends[side, i] < 0
                out[0, side, i] = 1.0 if is_below else tail
                out[1, side, i] = 0.0 if is_below else max(mean - chance * k, 0.0) * mass


def upper_tails(counts: Floats, means: Floats, chances: Floats) -> Floats:
    """``S`` at ``counts``."""
    k, is_poisson = np.maximum(counts, 0), chances == 0
    if is_poisson.all():
        tails = special.gammainc(k + 1, means)
    elif (chances < 0).all():
        tails = special.betainc(k + 1, -means / chances, chances / (chances - 1))
    else:
        rest = np.rint(means / chances) - k
        tails = np.where(rest > 0, special.betainc(k + 1, np.maximum(rest, 1), chances), 0.0)
    return np.where(counts < 0, 1.0, tails)


def tail_chances(counts: Floats, means: Floats, chances: Floats) -> Floats:
    """The lesser of the chances of at least, and of at most, each count."""
    at_least, above = (upper_tails(np.floor(counts) - less, means, chances) for less in (1, 0))
    return np.asarray(np.minimum(at_least, 1 - above))


class Expectations(NamedTuple):
    """Of Huber's ``psi`` of the Pearson residual ``r``."""

    psi: Floats
    slope: Floats
    """The derivative of the first in the canonical link."""
    psi_r: Floats
    psi_squared: Floats


def huber_expectations(means: Floats, chances: Floats, c: float) -> Expectations:
    if np.isinf(c):
        zeros = np.zeros_like(means)
        return Expectations(zeros, zeros, zeros + 1, zeros + 1)
    is_normal, means = means > _NORMAL, np.minimum(means, _NORMAL)
    variance = means * (1 - chances)
    sd = np.sqrt(variance)
    ends, found = np.floor([means - c * sd, means + c * sd]), np.empty((2, 2, len(means)))
    _sum_masses(means, chances, ends, found)
    if (large := ends[1] > _SUMMED).any():
        k, mean, chance = ends[:, large], means[large], chances[large]
        tails = upper_tails(k, mean, chance)
        found[:, :, large] = tails, (mean - chance * k) * (upper_tails(k - 1, mean, chance) - tails)
    tails, partial = found
    inside, first = tails[0] - tails[1], (partial[0] - partial[1]) / sd
    beyond = (ends + 1 - means - chances) * partial / variance
    excess = beyond[0] - beyond[1] + c * (partial[0] + partial[1]) / sd  # of E[psi r] over inside
    expected = c * (tails[1] + tails[0] - 1) + first
    slope = sd * excess - (0.5 - chances) * first
    squared = inside + beyond[0] - beyond[1] + c * c * (1 - inside)
    return Expectations(expected * ~is_normal, slope * ~is_normal, inside + excess, squared)
