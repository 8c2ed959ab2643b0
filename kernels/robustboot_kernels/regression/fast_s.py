"""Starts for the S-estimate: fast-S (Salibian-Barrera and Yohai 2006).

All candidates take each step together, as a few matrix products.
"""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.fitting.losses import BISQUARE, Loss, m_scales, shapes, to_weights
from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled
from robustboot_kernels.numerics.linalg import packed_products, packed_size, solve_packed
from robustboot_kernels.numerics.rng import Word, multiply_high, philox, sfc64, stream_key

_SUBSAMPLES = 500
SCREEN_STEPS = 2
_FINALISTS = 10
MAX_REFINE_STEPS = 50
SETTLED = 2e-3  # a step this short, in scales, ends the refinement
STRETCH = 1.6
SAME = 0.05  # fits this close, in scales, are one minimum
_MAX_PRODUCTS_IN_MEMORY = 2**21
_HUGE = 1e150  # has weight zero like anything larger, but a finite square
KEY = stream_key("subsamples")


@compiled
def fit_subsamples(key: Words, rows: Floats, betas: Floats) -> None:
    """Exact fits to random nonsingular subsamples (Koller and Stahel 2017); NaN if none exists.

    Rows enter one at a time by Gaussian elimination. One that adds no new direction is passed
    over, so dummies of rare levels do not spoil the whole subsample.
    """
    n, p = len(rows), betas.shape[1]
    order, pivots = np.empty(n, dtype=np.int64), np.empty(p, dtype=np.int64)
    reduced, row = np.empty((p, p + 1)), np.empty(p + 1)
    for i in range(n):  # np.arange would take a third of a second to compile
        order[i] = i
    for subsample in range(len(betas)):
        rank, state = 0, philox(key[0], key[1], Word(0), Word(subsample), Word(0), Word(0))
        for tried in range(n):
            word, state = sfc64(state)
            pick = tried + np.int64(multiply_high(word, Word(n - tried)))
            order[tried], order[pick] = order[pick], order[tried]
            size = 0.0
            for j in range(p + 1):
                row[j] = rows[order[tried], j]
                size = max(size, abs(row[j]) if j < p else 0.0)
            for k in range(rank):
                factor = row[pivots[k]]
                for j in range(p + 1):
                    row[j] -= factor * reduced[k, j]
            pivot = 0
            for j in range(p):
                pivot = j if abs(row[j]) > abs(row[pivot]) else pivot
            if abs(row[pivot]) > 1e-6 * size:
                for j in range(p + 1):
                    reduced[rank, j] = row[j] / row[pivot]
                pivots[rank] = pivot
                rank += 1
                if rank == p:
                    break
        for k in range(p - 1, -1, -1):
            value = reduced[k, p] if rank == p else np.nan
            for later in range(k + 1, rank):
                value -= reduced[k, pivots[later]] * betas[subsample, pivots[later]]
            betas[subsample, pivots[k] if rank == p else k] = value


@dataclass(frozen=True, eq=False)
class Search:
    c: float
    breakdown: float
    zero: float
    """A residual this small is rounding noise."""
    loss: Loss = BISQUARE

    def minima(self, screen: Floats, pilot: Floats, rare: Ints) -> Floats:
        """Distinct local minima on the pilot, as rows ``(beta, scale)``, the lowest scale first.

        Both samples are columns in the working basis. The many subsamples see only ``screen``.
        ``rare`` lists the pilot's rows that belong to small factor levels.
        """
        screen, pilot = np.clip(screen, -_HUGE, _HUGE), np.clip(pilot, -_HUGE, _HUGE)
        betas = np.empty((_SUBSAMPLES, len(screen) - 1))
        fit_subsamples(KEY, np.ascontiguousarray(screen.T), betas)
        with np.errstate(over="ignore", invalid="ignore"):  # wild candidates simply lose
            betas, scales = self._refine(screen, betas, np.ones(len(betas)), SCREEN_STEPS)
            best = _distinct(betas, scales, _FINALISTS)
            betas, scales = self._refine(pilot, betas[best], scales[best], MAX_REFINE_STEPS)
            best = _distinct(betas, scales, _FINALISTS)
            if len(rare) and len(best) and (scale := scales[best[0]]) > self.zero:
                mended = self._centre_levels(pilot, rare, betas[best[0]], scale)
                found = self._refine(pilot, mended[None], np.array([scale]), MAX_REFINE_STEPS)
                betas, scales = np.vstack([betas, found[0]]), np.append(scales, found[1])
                best = _distinct(betas, scales, _FINALISTS)
        return np.column_stack([betas[best], scales[best]])

    def _centre_levels(self, z: Floats, rare: Ints, beta: Floats, scale: float) -> Floats:
        """Take each small level to its median, by giving its rows the weights of Huber's loss.

        With many such levels, every subsample has an outlier in one, and no step leaves it.
        """
        p, sum_products = len(beta), _WeightedProducts(z)
        for _ in range(MAX_REFINE_STEPS):
            u = (z[-1] - beta @ z[:-1]) / scale
            weights = shapes(self.loss, u, self.c)[2]
            weights[rare] = 1 / np.maximum(np.abs(u[rare]), 1.0)
            sums = sum_products(weights[None])
            improved = solve_packed(sums[:, : packed_size(p)], sums[:, packed_size(p) : -1])[0]
            if not np.abs(improved - beta).max() > SETTLED * scale:
                break
            beta = improved
        return beta

    def _refine(
        self, z: Floats, betas: Floats, scales: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """Reweighted least squares; each step lowers the scale of each candidate."""
        p, n = len(z) - 1, z.shape[1]
        residuals, sum_products = np.empty((len(betas), n)), _WeightedProducts(z)
        planes = np.column_stack([-betas, np.ones(len(betas))])
        settled, improved, target = False, betas, (n - p) * self.breakdown
        # Any stretch under 2 lowers the scale too. Near a minimum, steps fall far short of it.
        stretch = 1.0 if steps == SCREEN_STEPS else STRETCH
        for step in range(steps + 1):
            np.matmul(planes, z, out=residuals)
            is_last = settled or step == steps  # until then, scales decide only the weights
            m_scales(
                residuals, self.c, target, self.zero, scales, self.loss, 0.01 if is_last else 0.3
            )
            if is_last:
                break
            self._reweight(residuals, scales)
            sums = sum_products(residuals)
            improved = solve_packed(sums[:, : packed_size(p)], sums[:, packed_size(p) : -1])
            settled = _move(planes, improved, scales, self.zero, stretch)
        # One that cannot step gives weight to values so huge that they drown the others.
        if not (is_stuck := np.isnan(improved[:, 0]) & (scales > self.zero)).all():
            scales[is_stuck] = np.inf
        return -planes[:, :-1], self._objective(residuals, scales)

    def _reweight(self, residuals: Floats, scales: Floats) -> None:
        """Replace each candidate's residuals by its weights."""
        to_weights(self.loss, residuals, self.c * np.maximum(scales, self.zero))

    def _objective(self, residuals: Floats, scales: Floats) -> Floats:
        """The scale that is minimised, given the M-scales."""
        return scales


@compiled
def _move(planes: Floats, betas: Floats, scales: Floats, zero: float, stretch: float) -> bool:
    """Take each step that is defined, and say whether all were negligible."""
    settled = True
    for row in range(len(planes)):
        for j in range(betas.shape[1]):
            if not np.isnan(betas[row, j]):
                step = planes[row, j] + betas[row, j]
                settled &= abs(step) <= SETTLED * scales[row] + zero
                planes[row, j] = -betas[row, j] - (stretch - 1.0) * step * (scales[row] > zero)
    return settled


class _WeightedProducts:
    """The packed ``sum w z z'`` for each row of weights. Products are kept if they are few."""

    def __init__(self, z: Floats) -> None:
        self._z, self._size = z, packed_size(len(z))
        self._step = max(1, _MAX_PRODUCTS_IN_MEMORY // self._size)
        self._leading = self._products(0)

    def __call__(self, weights: Floats) -> Floats:
        sums: Floats = weights[:, : self._step] @ self._leading
        for first in range(self._step, self._z.shape[1], self._step):
            sums += weights[:, first : first + self._step] @ self._products(first)
        return sums

    def _products(self, first: int) -> Floats:
        part = np.ascontiguousarray(self._z[:, first : first + self._step])
        products = np.empty((self._size, part.shape[1]))
        packed_products(part, np.ones(part.shape[1]), products)
        return products.T


def _distinct(betas: Floats, scales: Floats, count: int) -> Ints:
    """The indices of up to ``count`` candidates, best first, none close to a better one."""
    chosen = np.empty(count, dtype=np.int64)
    return chosen[: _choose(betas, scales, np.argsort(scales, kind="stable"), chosen)]


@compiled
def _choose(betas: Floats, scales: Floats, ranking: Ints, chosen: Ints) -> int:
    count = 0
    for candidate in ranking:
        is_new = count < len(chosen) and np.isfinite(scales[candidate])
        for k in range(count if is_new else 0):
            distance = 0.0
            for j in range(betas.shape[1]):
                distance = max(distance, abs(betas[candidate, j] - betas[chosen[k], j]))
            is_new &= distance > SAME * scales[chosen[k]]
        if is_new:
            chosen[count] = candidate
            count += 1
    return count
