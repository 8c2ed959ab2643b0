"""Joint inference from replicates, which lie along the last axis, after the parameters."""

import numpy as np

from robustboot_kernels.inference.intervals import covariance, quantiles, standard_error
from robustboot_kernels.numerics.arrays import Floats

_SINGULAR = 1e-10


def _whitening(cov: Floats) -> Floats:
    """``W`` with ``W cov W' = I``; NaN if the hypotheses repeat each other or are unknown."""
    with np.errstate(invalid="ignore", divide="ignore"):
        se = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        correlation = cov / se[..., :, None] / se[..., None, :]
        usable = np.isfinite(correlation).all(axis=(-2, -1), keepdims=True)
        values, axes = np.linalg.eigh(np.where(usable, correlation, 0.0))
        values = np.where(values > _SINGULAR, values, np.nan)
        return np.asarray(axes.swapaxes(-1, -2) / np.sqrt(values)[..., None] / se[..., None, :])


def wald_statistic(cov: Floats, gaps: Floats) -> Floats:
    return np.asarray(((_whitening(cov) @ gaps[..., None]) ** 2).sum(axis=(-2, -1)))


def bootstrap_wald(replicates: Floats, estimate: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The statistic, and the share of replicates that lie farther from the estimate."""
    cov = covariance(replicates)
    statistic = wald_statistic(cov, gaps)
    distances = ((_whitening(cov) @ (replicates - estimate[..., None])) ** 2).sum(axis=-2)
    farther, count = (distances >= statistic[..., None]).sum(-1), (~np.isnan(distances)).sum(-1)
    return statistic, np.where(np.isnan(statistic), np.nan, (farther + 1) / (count + 1))


def max_t(replicates: Floats, estimate: Floats, level: float) -> Floats:
    """The quantile of the largest standardised error, over the parameters that have one."""
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.abs(replicates - estimate[..., None]) / standard_error(replicates)[..., None]
    largest = np.fmax.reduce(np.where(np.isfinite(errors), errors, np.nan), axis=-2)
    return quantiles(largest, np.array([level]))[..., 0]
