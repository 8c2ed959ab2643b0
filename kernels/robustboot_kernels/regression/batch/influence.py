"""What the rows of each solved data set contribute: its terms, influence values and leverages."""

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fitting.losses import saturation, weight
from robustboot_kernels.numerics.arrays import Floats, compiled
from robustboot_kernels.regression.batch.newton import scale_terms

_ROOT_2 = 2**0.5


@compiled
def fill_terms(
    z: Floats,
    present: NDArray[np.bool_],
    thetas: Floats,
    s_thetas: Floats,
    c: float,
    scale_c: float,
    whitening: Floats,
    terms: Floats,
    white: Floats,
) -> None:
    """Both results are data sets by something by rows, and gaps stay zero.

    The terms are the packed ``w (x, u) x'``, ``rho0(v)`` and 1. ``white`` is the working design.
    """
    p = z.shape[2] - 1
    for s in range(len(z)):
        i = 0
        for position in range(present.shape[1]):
            if not present[s, position]:
                continue
            u = v = z[s, i, p]
            for j in range(p):
                u -= thetas[s, j] * z[s, i, j]
                v -= s_thetas[s, j] * z[s, i, j]
            u, v, entry = u / thetas[s, p], v / thetas[s, p], 0
            w = weight(saturation(u, c))
            for j in range(p + 1):
                for k in range(j + (j < p)):
                    terms[s, entry, position] = w * (z[s, i, j] if j < p else u) * z[s, i, k]
                    entry += 1
            terms[s, entry, position] = scale_terms(v, scale_c)[0]
            terms[s, entry + 1, position] = 1.0
            for j in range(p):
                value = 0.0
                for k in range(j + 1):
                    value += whitening[s, j, k] * z[s, i, k]
                white[s, j, position] = np.sqrt(w) * value
            i += 1


@compiled
def add_influence_moments(
    terms: Floats, means: Floats, influence: Floats, values: Floats, out: Floats
) -> None:
    """Fill in each row's ``values``. ``out`` gets their covariance, and below it third moments."""
    q = means.shape[1]
    first = terms.shape[1] - 1 - q
    for s in range(len(terms)):
        for i in range(terms.shape[2]):
            if not terms[s, first + q, i]:
                continue
            for j in range(q):
                value = 0.0
                for k in range(q):
                    value += influence[s, j, k] * (terms[s, first + k, i] - means[s, k])
                values[s, j, i] = value
                out[s, q, j] += value * value * value
            for j in range(q):
                for k in range(q):
                    out[s, j, k] += values[s, j, i] * values[s, k, i]


@compiled
def add_leverage_moments(
    terms: Floats,
    means: Floats,
    white: Floats,
    directions: Floats,
    covariance: Floats,
    variances: Floats,
    highest: Floats,
) -> None:
    """The corrected covariance of the scores as in ``by_rows``, ``Leverages._variance`` for each
    direction, and the highest leverage."""
    p = white.shape[1]
    first, scores = terms.shape[1] - 2 - p, np.empty(p + 1)
    products, grams = np.empty(p * (p + 1) // 2), np.empty((p, p * (p + 1) // 2))
    for s in range(len(terms)):
        for j in range(p):
            for entry in range(len(products)):
                grams[j, entry] = 0.0
        for i in range(terms.shape[2]):
            if not terms[s, first + p + 1, i]:
                continue
            leverage, entry = 0.0, 0
            for j in range(p):
                leverage += white[s, j, i] * white[s, j, i]
                for k in range(j + 1):  # an entry off the diagonal counts twice among the squares
                    products[entry] = white[s, j, i] * white[s, k, i] * (_ROOT_2 if k < j else 1.0)
                    entry += 1
            highest[s] = leverage if leverage > highest[s] else highest[s]
            widening = 1.0 / (1.0 - leverage)
            scores[p] = terms[s, first + p, i] - means[s, p]
            for j in range(p):
                scores[j], along = np.sqrt(widening) * terms[s, first + j, i], 0.0
                for k in range(p):
                    along += directions[s, j, k] * white[s, k, i]
                pull = along * along * widening
                variances[s, j] += pull * pull * (1.0 - 2.0 * leverage)
                for entry in range(len(products)):
                    grams[j, entry] += pull * products[entry]
            for j in range(p + 1):
                for k in range(p + 1):
                    covariance[s, j, k] += scores[j] * scores[k]
        for j in range(p):
            for entry in range(len(products)):
                variances[s, j] += grams[j, entry] * grams[j, entry]
