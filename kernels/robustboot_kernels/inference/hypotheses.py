"""Joint inference from replicates, which lie along the last axis, after the parameters."""

import numpy as np

from robustboot_kernels.inference.intervals import covariance, quantiles, standard_error
from robustboot_kernels.numerics.arrays import Floats, Ints

_SINGULAR = 1e-10
_CONTRADICTS = 1e-4  # in standard errors
_TIE = 1 - 1e-10


def _whitening(cov: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """``W`` with ``W cov W' = I`` as far as the rank goes, and that rank.

    Both are NaN if a hypothesis is unknown, or if the ``gaps`` leave the span of ``cov``.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        se = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        correlation = cov / se[..., :, None] / se[..., None, :]
        usable = np.asarray(np.isfinite(correlation).all(axis=(-2, -1)))
        values, axes = np.linalg.eigh(np.where(usable[..., None, None], correlation, 0.0))
        turned, is_kept = axes.swapaxes(-1, -2) / se[..., None, :], values > _SINGULAR
        usable &= (is_kept | (np.abs(turned @ gaps[..., None])[..., 0] < _CONTRADICTS)).all(-1)
        known = np.where(usable, 1.0, np.nan)
        factors = np.where(is_kept, values, np.inf) ** -0.5 * known[..., None]
        return turned * factors[..., None], is_kept.sum(axis=-1) * known


def wald_statistic(cov: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The statistic, and how many of the hypotheses are independent."""
    whitening, rank = _whitening(cov, gaps)
    return ((whitening @ gaps[..., None]) ** 2).sum(axis=(-2, -1)), rank


def bootstrap_wald(
    replicates: Floats, estimate: Floats, gaps: Floats
) -> tuple[Floats, Floats, Floats]:
    """As ``wald_statistic``, and then the share of replicates farther from the estimate."""
    whitening, rank = _whitening(covariance(replicates), gaps)
    statistic = ((whitening @ gaps[..., None]) ** 2).sum(axis=(-2, -1))
    distances = ((whitening @ (replicates - estimate[..., None])) ** 2).sum(axis=-2)
    return statistic, rank, share_beyond(distances, statistic)


def share_beyond(draws: Floats, statistic: Floats) -> Floats:
    """The p-value of a statistic that is not negative. The data count as one more draw."""
    beyond, count = (draws >= _TIE * statistic[..., None]).sum(-1), (~np.isnan(draws)).sum(-1)
    return np.where(np.isnan(statistic) | (count == 0), np.nan, (beyond + 1) / (count + 1))


def share_above(draws: Floats, statistics: Floats) -> Floats:
    """``share_beyond`` for many statistics and one set of draws."""
    ordered = np.sort(draws[~np.isnan(draws)])
    beyond = len(ordered) - np.searchsorted(ordered, _TIE * statistics)
    return np.where(np.isnan(statistics), np.nan, (beyond + 1) / (len(ordered) + 1))


def holm(p: Floats) -> Floats:
    """Holm (1979), along the last axis. NaN is no test."""
    order, ordered, count, ranks = _ranked(p)
    return _unranked(order, np.maximum.accumulate(ordered * (count - ranks + 1), axis=-1))


def false_discovery_rate(p: Floats) -> Floats:
    """Benjamini and Hochberg (1995), along the last axis. NaN is no test."""
    order, ordered, count, ranks = _ranked(p)
    lowest = np.fmin.accumulate((ordered * count / ranks)[..., ::-1], axis=-1)
    return _unranked(order, lowest[..., ::-1])


def _ranked(p: Floats) -> tuple[Ints, Floats, Ints, Ints]:
    order, count = np.argsort(p, axis=-1), (~np.isnan(p)).sum(axis=-1, keepdims=True)
    return order, np.take_along_axis(p, order, -1), count, np.arange(1, p.shape[-1] + 1)


def _unranked(order: Ints, ordered: Floats) -> Floats:
    p = np.empty_like(ordered)
    np.put_along_axis(p, order, np.minimum(ordered, 1.0), -1)
    return p


def max_t(replicates: Floats, estimate: Floats, level: float) -> Floats:
    """The quantile of the largest standardised error, over the parameters that have one."""
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.abs(replicates - estimate[..., None]) / standard_error(replicates)[..., None]
    largest = np.fmax.reduce(np.where(np.isfinite(errors), errors, np.nan), axis=-2)
    return quantiles(largest, np.array([level]))[..., 0]
