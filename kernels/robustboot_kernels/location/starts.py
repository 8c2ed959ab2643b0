"""Robust pairs of a centre and a scale, which take no iteration."""

from functools import partial

import numpy as np
from scipy.special import chdtr, chdtri, ndtri

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.order_statistics import exact_quantiles, gather
from robustboot_kernels.passes import Program, run, total
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

NORMAL_MAD = float(ndtri(0.75))
"""The median absolute deviation of the standard normal distribution."""

_LTS_ROWS = 2**16
_LTS_KEPT = 2.5  # raw scales
_HALF = np.array([0.5])


def variable(rows: Rows) -> Floats:
    return rows.response


def median(n: int) -> Program[float]:
    return float((yield from exact_quantiles(variable, n, _HALF))[0])


def mad_about(centre: float, n: int) -> Program[float]:
    """Normalised, so that it estimates the standard deviation of normal data."""
    (deviation,) = yield from exact_quantiles(partial(_distances, centre), n, _HALF)
    return _positive(centre, float(deviation) / NORMAL_MAD)


def _distances(centre: float, rows: Rows) -> Floats:
    return np.abs(variable(rows) - centre)


def _positive(centre: float, scale: float) -> float:
    if not scale > 0:
        reason = f"over half of the values equal {centre:g}, so their robust scale is zero"
        raise FitError(Status.EXACT_FIT, reason, np.array([centre]))
    return scale


def reweighted_lts(n: int) -> Program[tuple[float, float]]:
    """The mean and standard deviation of the values near the least trimmed squares estimate."""
    values = yield from gather(variable, n, _LTS_ROWS)
    centre, scale = least_trimmed_squares(values)
    near = total(partial(_near, centre, _positive(centre, scale)))
    # With all rows at hand, the partitions need not decide how the sums are rounded.
    is_whole, at_hand = len(values) == n, Rows(values[:, None], values[:, None])
    count, first, second = run(near, at_hand) if is_whole else (yield from near)
    mean = centre + scale * first / count
    return mean, _positive(mean, scale * np.sqrt((second - first * first / count) / (count - 1)))


def least_trimmed_squares(values: Floats) -> tuple[float, float]:
    """The mean of the tightest ``n // 2 + 1`` values, and a scale that is right for normal data."""
    n, size = len(values), len(values) // 2 + 1
    ordered = np.sort(values)
    origin = ordered[size - 1]  # in every window, so sums outward from it hold no other's outliers
    with np.errstate(over="ignore", invalid="ignore"):
        powers = (ordered - origin) ** np.array([[1], [2]])
        below = np.cumsum(powers[:, size - 1 :: -1], axis=1)[:, ::-1][:, : n - size + 1]
        first, second = below + np.cumsum(powers[:, size - 1 :], axis=1)
        squares = second - first * first / size
    best = np.nanargmin(squares)
    share = size / n
    consistency = share / chdtr(3, chdtri(1, 1 - share))
    return origin + first[best] / size, np.sqrt(consistency * max(squares[best], 0.0) / size)


def _near(centre: float, scale: float, rows: Rows) -> Floats:
    z = (variable(rows) - centre) / scale
    z = z[np.abs(z) <= _LTS_KEPT]
    return np.array([len(z), z.sum(), z @ z])
