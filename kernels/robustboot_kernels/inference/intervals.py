"""Interval ends from replicates along the last axis. NaN replicates are left out."""

import numpy as np
from scipy.special import ndtr, ndtri

from robustboot_kernels.numerics.arrays import Floats

KINDS = ("percentile", "basic", "normal", "bc", "bca", "asymptotic")

_TIE = 1e-11
_ULPS = 8 * np.finfo(float).eps


def round_off(estimate: Floats, spread: Floats) -> Floats:
    """Values as close as this are ties, such as a replicate of 7e-18 and a null of zero."""
    return np.asarray(_TIE * spread + _ULPS * np.abs(estimate))


def tie_tolerance(replicates: Floats, estimate: Floats) -> Floats:
    spread = np.fmax.reduce(np.abs(replicates - estimate[..., None]), axis=-1, initial=0.0)
    return round_off(estimate, np.where(np.isfinite(spread), spread, 0.0))


def standard_error(replicates: Floats) -> Floats:
    # A power of two comes out without rounding, and keeps squares within the range of doubles.
    _, exponent = np.frexp(np.fmax.reduce(np.abs(replicates), axis=-1, initial=0.0))
    variance = covariance(np.ldexp(replicates, -exponent[..., None])[..., None, :])[..., 0, 0]
    return np.asarray(np.ldexp(np.sqrt(variance), exponent))


def covariance(replicates: Floats) -> Floats:
    """The covariance matrix of the last axis but one; NaN for fewer than two replicates."""
    present = ~np.isnan(replicates)
    with np.errstate(invalid="ignore", divide="ignore"):
        count = present.sum(axis=-1, keepdims=True)
        mean = np.where(present, replicates, 0.0).sum(axis=-1, keepdims=True) / count
        centred = np.where(present, replicates - mean, 0.0)
        pairs = np.minimum(count, count.swapaxes(-1, -2))
        products = np.einsum("...ib,...jb->...ij", centred, centred)
        return np.where(pairs > 1, products / (pairs - 1), np.nan)


def quantiles(replicates: Floats, probabilities: Floats) -> Floats:
    """Linearly interpolated quantiles, at probabilities that may differ from cell to cell."""
    ordered = np.sort(replicates, axis=-1)  # NaN goes last
    last = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    position = probabilities * last
    below = np.nan_to_num(position).astype(np.int64)
    low = np.take_along_axis(ordered, below, axis=-1)
    high = np.take_along_axis(ordered, np.minimum(below + 1, last), axis=-1)
    return np.asarray(low + (position - below) * (high - low))


def normal_ends(estimate: Floats, se: Floats, probabilities: Floats) -> Floats:
    return np.asarray(estimate[..., None] + se[..., None] * ndtri(probabilities))


def bootstrap_ends(
    replicates: Floats, estimate: Floats, acceleration: Floats, *, kind: str, probabilities: Floats
) -> Floats:
    """For each probability, the end that lies above the truth that often, along a new last axis."""
    if kind == "normal":
        return normal_ends(estimate, standard_error(replicates), probabilities)
    if kind in ("bc", "bca"):
        skew = acceleration if kind == "bca" else np.zeros_like(acceleration)
        probabilities = _adjusted(replicates, estimate[..., None], skew[..., None], probabilities)
    if kind == "basic":
        ends = 2 * estimate[..., None] - quantiles(replicates, 1 - probabilities)
    else:
        ends = quantiles(replicates, probabilities)
    return np.where(np.abs(ends) <= tie_tolerance(ends, estimate)[..., None], 0.0, ends)


def _adjusted(
    replicates: Floats, estimate: Floats, acceleration: Floats, probabilities: Floats
) -> Floats:
    """Efron (1987), equations 3.8, 3.9 and 4.1; NaN where they are undefined."""
    tolerance = tie_tolerance(replicates, estimate[..., 0])[..., None]
    below = (replicates < estimate - tolerance).sum(axis=-1, keepdims=True)
    ties = (replicates <= estimate + tolerance).sum(axis=-1, keepdims=True) - below
    with np.errstate(invalid="ignore", divide="ignore"):
        bias = ndtri((below + ties / 2) / (~np.isnan(replicates)).sum(axis=-1, keepdims=True))
        shifted = bias + ndtri(probabilities)
        stretch = 1 - acceleration * shifted
        return np.where(stretch > 0, ndtr(bias + shifted / stretch), np.nan)
