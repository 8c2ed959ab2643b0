"""Starts for the S-estimate: fast-S (Salibian-Barrera and Yohai 2006) in several dimensions.

A candidate is a *whitener*: the ``q`` by ``p + q`` matrix that turns a row into its standardised
residuals. Its last ``q`` columns are lower triangular, and the M-scale of the distances is one.
"""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.fitting.losses import m_scales, saturation, weight
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.multivariate.basis import Basis
from robustboot_kernels.multivariate.symmetric import volumes
from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled, inlined, vectorised
from robustboot_kernels.numerics.rng import Word, multiply_high, philox, stream_key
from robustboot_kernels.rows import Rows

_SUBSAMPLES = 500
_SCREEN_STEPS = 2
_FINALISTS = 10
_MAX_REFINE_STEPS = 100
_SETTLED = 5e-3  # a step that changes no weight by more ends the refinement
_SAME = 0.05  # fits whose weights are all this close are one minimum
_FLAT = 1e-14  # a variance that is a smaller share of its column's is rounding noise
_KEY = stream_key("multivariate subsamples")


@compiled
def _draw_subsamples(key: Words, x: Floats, spare: int, chosen: Floats) -> None:
    """Mark in each row of ``chosen`` random rows that span the predictors, and ``spare`` more.

    Rows that add no direction are passed over once the spare places are taken, so dummies of
    rare levels do not spoil the subsample (Koller and Stahel 2017).
    """
    p, n = x.shape
    order, axes = np.arange(n), np.empty((p + 1, p))
    for subsample in range(len(chosen)):
        rank, places = 0, spare
        for tried in range(n):
            word = philox(key[0], key[1], Word(tried), Word(subsample), Word(0), Word(0))[0]
            pick = tried + np.int64(multiply_high(word, Word(n - tried)))
            order[tried], order[pick] = order[pick], order[tried]
            new = axes[rank]
            for j in range(p):
                new[j] = x[j, order[tried]]
            size = _dot(new, new)
            for k in range(rank):
                _add(new, -_dot(new, axes[k]) / _dot(axes[k], axes[k]), axes[k])
            if rank < p and _dot(new, new) > 1e-12 * size:
                rank += 1
            elif places:
                places -= 1
            else:
                continue
            chosen[subsample, order[tried]] = 1.0
            if rank == p and not places:
                break


@inlined
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def _add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inlined
def _standardise(z: Floats, whitener: Floats, out: Floats) -> None:
    """``out = whitener @ z``."""
    for j in range(len(out)):
        out[j] = 0.0
        for k in range(len(z) - len(out) + j + 1):
            _add(out[j], whitener[j, k], z[k])


@inlined
def _factorise(gram: Floats, p: int) -> bool:
    """Cholesky in place; false if the predictors are singular. Flat responses are kept thin."""
    for j in range(len(gram)):
        floor = _FLAT * gram[j, j]
        for k in range(j + 1):
            for m in range(k):
                gram[j, k] -= gram[j, m] * gram[k, m]
            if k < j:
                gram[j, k] /= gram[k, k]
        if j < p and not gram[j, j] > 100 * floor:
            return False
        gram[j, j] = np.sqrt(max(gram[j, j], floor)) if floor > 0 else _FLAT
    return True


@inlined
def _divide(whitener: Floats, factor: Floats, solved: Floats) -> None:
    """Replace it by the last rows of ``inv(factor) @ [[I, 0], whitener]``."""
    p = len(factor) - len(whitener)
    for column in range(len(factor)):
        for j in range(len(factor)):
            value = whitener[j - p, column] if j >= p else 1.0 * (j == column)
            for k in range(j):
                value -= factor[j, k] * solved[k]
            solved[j] = value / factor[j, j]
            if j >= p:
                whitener[j - p, column] = solved[j]


@vectorised
def _refit(z: Floats, weights: Floats, whiteners: Floats) -> None:
    """A step of weighted least squares for each candidate. Distances replace its weights.

    The last rows of the inverse Cholesky factor of ``mean w z z'`` are the new whitener. The
    candidate's own residuals stand in for the responses, so that a fit far tighter than the
    spread of the data loses no digits. One whose rows do not span the predictors stays as it is.
    """
    width, n = z.shape
    p = width - whiteners.shape[1]
    work, weighted = z.copy(), np.empty(n)
    gram, solved = np.empty((width, width)), np.empty(width)
    for s in range(len(whiteners)):
        whitener, row = whiteners[s], weights[s]
        _standardise(z, whitener, work[p:])
        share = 1 / _dot(row, row)
        for j in range(width):
            column = work[j]
            for i in range(n):
                weighted[i] = share * row[i] * column[i]
            for k in range(j + 1):
                gram[j, k] = _dot(weighted, work[k])
        if _factorise(gram, p):
            _divide(whitener, gram, solved)
            _standardise(z, whitener, work[p:])
        row[:] = 0.0
        for j in range(p, width):
            column = work[j]
            for i in range(n):
                row[i] += column[i] * column[i]
        for i in range(n):
            row[i] = np.sqrt(row[i])


@compiled
def _to_weights(distances: Floats, cutoffs: Floats) -> None:
    for s in range(len(distances)):
        row, cutoff = distances[s], cutoffs[s]
        for i in range(len(row)):
            row[i] = weight(saturation(row[i], cutoff))


@inlined
def _are_close(left: Floats, right: Floats) -> bool:
    gap = 0.0
    for i in range(len(left)):
        gap = max(gap, abs(left[i] - right[i]))
    return gap <= _SAME


@compiled
def _distinct(weights: Floats, ranking: Ints) -> Ints:
    """The first few candidates in ``ranking`` whose weights are close to no better one's."""
    chosen, count = np.empty(_FINALISTS, dtype=np.int64), 0
    for candidate in ranking:
        for better in chosen[:count]:
            if _are_close(weights[candidate], weights[better]):
                break
        else:
            chosen[count] = candidate
            count += 1
            if count == _FINALISTS:
                break
    return chosen[:count]


@dataclass(frozen=True, eq=False)
class Search:
    basis: Basis
    standardiser: Standardiser
    c: float
    breakdown: float

    def minima(self, screen: Rows, pilot: Rows) -> Floats:
        """Distinct local minima on the rows of ``pilot``, the best first.

        The many subsamples see only the rows of ``screen``.
        """
        p, q, z = self.basis.p, self.basis.q, self.basis.columns(screen)
        weights = np.zeros((_SUBSAMPLES + 2, len(screen)))
        weights[_SUBSAMPLES:] = self._central_halves(screen, z)
        _draw_subsamples(_KEY, z[:p], q, weights[:_SUBSAMPLES])
        whiteners = np.tile(np.eye(q, p + q, p), (len(weights), 1, 1))
        for _ in range(_SCREEN_STEPS + 1):
            ranking = self._step(z, weights, whiteners)
            if self.is_flat(whiteners[ranking[0]]):
                break
        whiteners = whiteners[_distinct(weights, ranking)]

        z = self.basis.columns(pilot)
        weights = np.zeros((len(whiteners), len(pilot)))  # a first step that only finds weights
        for _ in range(_MAX_REFINE_STEPS):
            before = weights.copy()
            kept = _distinct(weights, self._step(z, weights, whiteners))
            change = np.abs(weights - before)[kept].max()
            weights, whiteners = weights[kept], whiteners[kept]
            if change < _SETTLED or self.is_flat(whiteners[0]):
                break
        return whiteners

    def is_flat(self, whitener: Floats) -> bool:
        """Whether the scatter is as thin as rounding noise, in some direction."""
        return bool(self.sharpness(whitener).max() > 1)

    def sharpness(self, whitener: Floats) -> Floats:
        """What rounding noise in each column of the data adds to each standardised residual."""
        noise = self.standardiser.spread * self.standardiser.rank_tolerance
        return np.asarray(np.abs(whitener @ (self.basis.matrix * noise)))

    def _step(self, z: Floats, weights: Floats, whiteners: Floats) -> Ints:
        """Lower each candidate's volume, in place, and rank them by it."""
        _refit(z, weights, whiteners)
        scales = np.ones(len(weights))
        m_scales(weights, self.c, z.shape[1] * self.breakdown, 0.0, scales)
        scales[scales == 0] = _FLAT**2
        _to_weights(weights, self.c * scales)
        whiteners /= scales[:, None, None]
        return np.argsort(volumes(whiteners), kind="stable")

    def _central_halves(self, rows: Rows, z: Floats) -> Floats:
        """The rows nearest the medians, before and after whitening.

        In many dimensions hardly any random subsample is free of outliers, but these often are.
        """
        p, standardiser = self.basis.p, self.standardiser
        plain = np.abs((rows.variables - standardiser.centre) / standardiser.spread).T
        lengths = np.array([plain[p:].sum(axis=0), np.abs(z[p:]).sum(axis=0)])
        return np.asarray(lengths <= np.sort(lengths)[:, len(rows) // 2, None], dtype=float)
