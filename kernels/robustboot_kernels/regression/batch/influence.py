"""What the rows of each solved data set contribute: its terms, and its influence values."""

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fitting.losses import rho, saturation, weight
from robustboot_kernels.numerics.arrays import Floats, compiled


@compiled
def fill_terms(
    z: Floats,
    present: NDArray[np.bool_],
    thetas: Floats,
    s_thetas: Floats,
    c: float,
    scale_c: float,
    terms: Floats,
) -> None:
    """Data sets by terms by rows: the packed ``w (x, u) x'``, ``rho0(v)`` and 1. Gaps stay zero."""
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
            terms[s, entry, position] = rho(saturation(v, scale_c))
            terms[s, entry + 1, position] = 1.0
            i += 1


@compiled
def add_influence_moments(terms: Floats, means: Floats, influence: Floats, out: Floats) -> None:
    """For each data set, the covariance of the estimates, and below it their third moments."""
    q = means.shape[1]
    first, values = terms.shape[1] - 1 - q, np.empty(q)
    for s in range(len(terms)):
        for i in range(terms.shape[2]):
            if not terms[s, first + q, i]:
                continue
            for j in range(q):
                value = 0.0
                for k in range(q):
                    value += influence[s, j, k] * (terms[s, first + k, i] - means[s, k])
                values[j] = value
            for j in range(q):
                for k in range(q):
                    out[s, j, k] += values[j] * values[k]
                out[s, q, j] += values[j] * values[j] * values[j]
