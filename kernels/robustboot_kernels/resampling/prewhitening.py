"""Sums of overlapping blocks of a time series of scores, whose squares give its long-run variance.

Blocks alone miss the dependence that crosses their ends. So each score first loses its AR(1) part,
and is scaled up for it afterwards (Andrews and Monahan 1992). The scores are made orthogonal
before that, so that no result depends on the origin or the unit of a predictor.
"""

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, compiled, inlined

_LOWEST, _HIGHEST = -0.5, 0.97  # of the AR(1) coefficient
_DEPENDENT = 1e-9
_MOST_BIAS = 1.5  # of the log variance


def automatic_length(times: int) -> int:
    """Of the order that suits overlapping blocks (Kunsch 1989). Cells of a grid must share it."""
    return max(1, round(times ** (1 / 3)))


@inlined
def _dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for t in range(len(left)):
        result += left[t] * right[t]
    return result


@inlined
def _orthonormalise(series: Floats, triangle: Floats) -> None:
    """Gram-Schmidt in place: the old series are ``triangle.T`` times the new."""
    for j in range(len(series)):
        own, before = series[j], np.sqrt(_dot(series[j], series[j]))
        for i in range(j):
            share = triangle[i, j] = _dot(series[i], own)
            for t in range(len(own)):
                own[t] -= share * series[i, t]
        length = np.sqrt(_dot(own, own))
        triangle[j, j] = length if length > _DEPENDENT * before else 0.0
        for t in range(len(own)):
            own[t] = own[t] / length if triangle[j, j] else 0.0


@inlined
def _whiten(own: Floats) -> float:
    """Replace a series by its innovations, and return the coefficient."""
    earlier = _dot(own[:-1], own[:-1])
    phi = min(_HIGHEST, max(_LOWEST, _dot(own[1:], own[:-1]) / earlier)) if earlier > 0 else 0.0
    for t in range(len(own) - 1, 0, -1):
        own[t] -= phi * own[t - 1]
    own[0] *= np.sqrt(1 - phi * phi)
    return phi


@inlined
def _lagged(first: Floats, second: Floats) -> float:
    """The sum of the products of two series at neighbouring times, relative to their squares."""
    result, sizes = 0.0, _dot(first, first) * _dot(second, second)
    for t in range(1, len(first)):
        result += first[t] * first[t - 1] * second[t] * second[t - 1]
    return result / sizes if sizes > 0 else 0.0


@inlined
def _errors(series: Floats, j: int, phi: float, length: int) -> tuple[float, float]:
    """The bias of one series' log variance, and one over its degrees of freedom.

    To first order the log variance moves with the innovations' autocorrelation at lag ``m`` by
    ``2 a_m``: through the blocks' triangular window, and through ``phi``. Each autocorrelation has
    the variance ``noise``, and the fit has pulled it down by the leverage ``pull``.
    """
    own, pull, fourth = series[j], 0.0, 0.0
    for other in series:
        pull += _lagged(own, other)
    for value in own:
        fourth += value**4
    noise, through_phi, power = _lagged(own, own), 1 / (1 - phi), 1.0
    for m in range(1, length):
        through_phi -= (1 - m / length) * power
        power *= phi
    total, squares, tail = 0.0, 0.0, through_phi * (1 - phi * phi)
    for m in range(1, length):
        total += 1 - m / length + tail
        squares += (1 - m / length + tail) ** 2
        tail *= phi
    total, squares = total + tail / (1 - phi), squares + tail * tail / (1 - phi * phi)
    bias = max(pull, noise) * (1 + 2 * total) + 4 * phi * noise * through_phi
    return min(bias, _MOST_BIAS), fourth / (3 * _dot(own, own) ** 2) + 2 * noise * squares


@compiled
def block_sums(series: Floats, length: int) -> tuple[Floats, Floats, Floats]:
    """From centred scores by times, with zeros in the gaps. ``series`` is overwritten.

    Returns the sums of all ``times + length - 1`` blocks by orthogonal scores; the triangle that
    takes these back to the scores; and for each, one over its degrees of freedom.
    """
    k, times = series.shape
    triangle, phis, inverse_df = np.zeros((k, k)), np.zeros(k), np.zeros(k)
    sums = np.zeros((times + length - 1, k))
    _orthonormalise(series, triangle)
    for j in range(k):
        phis[j] = _whiten(series[j])
    for j in range(k):
        if not triangle[j, j]:
            continue
        bias, inverse_df[j] = _errors(series, j, phis[j], length)
        factor = np.exp(bias / 2) / (1 - phis[j]) / np.sqrt(length)
        running, mean = 0.0, series[j].sum() * length / len(sums)
        for t in range(len(sums)):
            running += series[j, t] if t < times else 0.0
            running -= series[j, t - length] if t >= length else 0.0
            sums[t, j] = factor * (running - mean)
    return sums, triangle, inverse_df
