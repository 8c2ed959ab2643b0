"""What a sample says of the size at which Huber's estimate is good to a given margin.

Hlávka (2000). Values are in units of the scale, and held in memory.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from robustboot_kernels.numerics.arrays import Floats, compiled
from robustboot_kernels.resampling.multinomial import Multinomial

CRITICAL_POINTS = ("normal", "standardised", "studentised")

_MAX_WEIGHTS_IN_MEMORY = 2**22
_TOLERANCE = 1e-10


@compiled
def _score(values: Floats, counts: Floats, h: float, at: float) -> tuple[float, float, float]:
    """The sums of ``psi``, ``psi'`` and ``psi ** 2``."""
    total = slope = squares = 0.0
    for i in range(len(values)):
        psi = min(max(values[i] - at, -h), h)
        total += counts[i] * psi
        slope += counts[i] * (abs(psi) < h)
        squares += counts[i] * psi * psi
    return total, slope, squares


@compiled
def _root(values: Floats, counts: Floats, h: float) -> float:
    """Newton's method from the median, inside a bracket. ``values`` are sorted.

    The root is within ``h`` of the median. If a whole stretch solves the equation, the median is
    its midpoint.
    """
    passed = np.cumsum(counts)
    below = np.searchsorted(passed, passed[-1] / 2, side="left")
    above = np.searchsorted(passed, passed[-1] / 2, side="right")
    at: float = values[below] / 2 + values[above] / 2
    low, high = at - 2 * h, at + 2 * h
    for _ in range(100):
        total, slope, _ = _score(values, counts, h, at)
        if abs(total) < _TOLERANCE * h * passed[-1]:
            break
        low, high = (at, high) if total > 0 else (low, at)
        at += total / slope
        if not low < at < high:
            at = (low + high) / 2
    return at


@compiled
def _huber_fits(values: Floats, weights: Floats, h: float, out: Floats) -> None:
    """For each row of weights, the estimate and its asymptotic deviation: equation 1, t = 1."""
    n = len(values)
    step = 1 / np.sqrt(n)
    for i in range(len(weights)):
        counts = weights[i]
        at = _root(values, counts, h)
        fall = _score(values, counts, h, at - step)[0] - _score(values, counts, h, at + step)[0]
        out[i, 0] = at
        out[i, 1] = np.sqrt(_score(values, counts, h, at)[2] / n) / (abs(fall) / (2 * step * n))


def huber_fits(ordered: Floats, weights: Floats, h: float) -> Floats:
    out = np.empty((len(weights), 2))
    _huber_fits(ordered, np.ascontiguousarray(weights), h, out)
    return out


@dataclass(frozen=True)
class Margin:
    h: float
    level: float
    critical: str
    replicates: int
    seed: int

    def estimate(self, values: Floats) -> tuple[float, float]:
        """Huber's location, and its asymptotic standard deviation."""
        location, deviation = huber_fits(np.sort(values), np.ones((1, len(values))), self.h)[0]
        return float(location), float(deviation)

    def __call__(self, values: Floats) -> float:
        """``xi sigma`` of equations 6 and 7: the half-width of the interval, times ``sqrt(n)``."""
        location, deviation = self.estimate(values)
        if self.critical == "normal":
            return float(ndtri((1 + self.level) / 2) * deviation)
        if self.critical == "studentised" and not np.isfinite(deviation):
            return np.inf
        locations, deviations = self._resampled(np.sort(values)).T
        errors = np.sqrt(len(values)) * np.abs(locations - location)
        if self.critical == "studentised":
            with np.errstate(divide="ignore", invalid="ignore"):  # as in a resample of one value
                errors = np.nan_to_num(errors * deviation / deviations, nan=0.0, posinf=np.inf)
        return float(np.quantile(errors, self.level, method="inverted_cdf"))

    def _resampled(self, ordered: Floats) -> Floats:
        n, wanted = len(ordered), range(self.replicates)
        weights = Multinomial.seeded(n, self.seed, "fixed width", n)
        step = max(1, _MAX_WEIGHTS_IN_MEMORY // n)
        tiles = (weights.dense(wanted[first : first + step], range(n)) for first in wanted[::step])
        return np.vstack([huber_fits(ordered, tile, self.h) for tile in tiles])
