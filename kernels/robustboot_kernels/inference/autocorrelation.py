"""Autocorrelation in the residuals of some series, which may depend on each other."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows

FEWEST_ROWS = 10

_STEPS = 10
_HUBER = 1.345 / 0.6745  # in median absolute residuals
_CLIP = 2.0  # in units of the same threshold, beyond which a residual counts no more
_CHANCE = 1e-3
_LEAST = 0.15  # below it, a nominal 5% test of a trend errs in less than 10%


def lag_products(rows: Rows, present: NDArray[np.bool_]) -> Floats:
    """Along the axis: products of neighbouring residuals, where there are any, and their bias.

    The residuals are those of a Huber fit, clipped and standardised. The results of series add up.
    """
    y = rows.response - rows.with_offset(np.zeros(len(rows)))
    x, weights = np.linalg.qr(rows.x)[0], np.ones(len(y))
    for _ in range(_STEPS):
        residuals = y - x @ np.linalg.lstsq((x.T * weights) @ x, (x.T * weights) @ y)[0]
        threshold = _HUBER * np.median(np.abs(residuals))
        if threshold <= 1e-12 * np.abs(y).max():
            return np.zeros((3, len(present) - 1))
        weights = threshold / np.maximum(np.abs(residuals), threshold)
    clipped, scores = residuals.clip(-_CLIP * threshold, _CLIP * threshold), np.zeros(len(present))
    scores[present] = (clipped - clipped.mean()) / clipped.std()
    pairs = present[1:] & present[:-1]
    return np.array([scores[1:] * scores[:-1], pairs, pairs * x.shape[1] / len(y)])


def plain_autocorrelation(totals: Floats) -> float | None:
    """From sums of ``lag_products``: the mean at lag one, unless it is harmless or may be chance.

    The test takes each step of time for one observation, so the series need not be independent.
    A fit of ``p`` smooth terms lowers the autocorrelation by about ``p / n``.
    """
    products, pairs, bias = totals[:, totals[1] > 0]
    if len(products) < FEWEST_ROWS - 1:
        return None
    t = products.mean() / products.std(ddof=1) * np.sqrt(len(products))
    mean = float((products.sum() + bias.sum()) / pairs.sum())
    return min(mean, 1.0) if mean > _LEAST and stdtr(len(products) - 1, -t) < _CHANCE else None
