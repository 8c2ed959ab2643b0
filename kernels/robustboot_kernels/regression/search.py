"""Starts for the S-estimate: fast-S (Salibian-Barrera and Yohai 2006).

All candidates take each step together, as a few matrix products.
"""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.arrays import Floats, Words, compiled
from robustboot_kernels.linalg import packed_products, packed_size, solve_packed
from robustboot_kernels.losses import m_scales, saturation, weight
from robustboot_kernels.random import Word, multiply_high, philox, stream_key

_SUBSAMPLES = 500
_SCREEN_STEPS = 2
_FINALISTS = 10
_MAX_REFINE_STEPS = 50
_SETTLED = 2e-3  # a step this short, in scales, ends the refinement
_SAME = 0.05  # fits this close, in scales, are one minimum
_MAX_PRODUCTS_IN_MEMORY = 2**21
_HUGE = 1e150  # has weight zero like anything larger, but a finite square
_KEY = stream_key("subsamples")


@compiled
def _fit_subsamples(key: Words, rows: Floats, betas: Floats) -> None:
    """Exact fits to random nonsingular subsamples (Koller and Stahel 2017); NaN if none exists.

    Rows enter one at a time by Gaussian elimination. One that adds no new direction is passed
    over, so dummies of rare levels do not spoil the whole subsample.
    """
    n, p = len(rows), betas.shape[1]
    order, pivots, reduced = np.arange(n), np.empty(p, dtype=np.int64), np.empty((p, p + 1))
    for subsample in range(len(betas)):
        rank = 0
        for tried in range(n):
            word = philox(key[0], key[1], Word(tried), Word(subsample), Word(0), Word(0))[0]
            pick = tried + np.int64(multiply_high(word, Word(n - tried)))
            order[tried], order[pick] = order[pick], order[tried]
            row, size = reduced[rank], 0.0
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
                factor = row[pivot]
                for j in range(p + 1):
                    row[j] /= factor
                pivots[rank] = pivot
                rank += 1
                if rank == p:
                    break
        for k in range(p - 1, -1, -1):
            value = reduced[k, p] if rank == p else np.nan
            for later in range(k + 1, rank):
                value -= reduced[k, pivots[later]] * betas[subsample, pivots[later]]
            betas[subsample, pivots[k] if rank == p else k] = value


@compiled
def _to_weights(residuals: Floats, cutoffs: Floats) -> None:
    for row in range(len(residuals)):
        r, cutoff = residuals[row], cutoffs[row]
        for i in range(len(r)):
            r[i] = weight(saturation(r[i], cutoff))


@dataclass(frozen=True, eq=False)
class Search:
    c: float
    breakdown: float
    zero: float
    """A residual this small is rounding noise."""

    def minima(self, screen: Floats, pilot: Floats) -> Floats:
        """Distinct local minima on the pilot, as rows ``(beta, scale)``, the lowest scale first.

        Both samples are columns in the working basis. The many subsamples see only ``screen``.
        """
        screen, pilot = np.clip(screen, -_HUGE, _HUGE), np.clip(pilot, -_HUGE, _HUGE)
        betas = np.empty((_SUBSAMPLES, len(screen) - 1))
        _fit_subsamples(_KEY, np.ascontiguousarray(screen.T), betas)
        with np.errstate(over="ignore", invalid="ignore"):  # wild candidates simply lose
            betas, scales = self._refine(screen, betas, np.ones(len(betas)), _SCREEN_STEPS)
            best = _distinct(betas, scales, _FINALISTS)
            betas, scales = self._refine(pilot, betas[best], scales[best], _MAX_REFINE_STEPS)
            best = _distinct(betas, scales, _FINALISTS)
        return np.column_stack([betas[best], scales[best]])

    def _refine(
        self, z: Floats, betas: Floats, scales: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """Reweighted least squares; each step lowers the scale of each candidate."""
        p, n = len(z) - 1, z.shape[1]
        settled = False
        for step in range(steps + 1):
            residuals = z[-1] - betas @ z[:-1]
            m_scales(residuals, self.c, (n - p) * self.breakdown, self.zero, scales)
            if settled or step == steps:
                break
            _to_weights(residuals, self.c * np.maximum(scales, self.zero))
            sums = _weighted_products(residuals, z)
            improved = solve_packed(sums[:, : packed_size(p)], sums[:, packed_size(p) : -1])
            improved = np.where(np.isnan(improved), betas, improved)
            settled = not (np.abs(improved - betas) > _SETTLED * scales[:, None] + self.zero).any()
            betas = improved
        return betas, scales


def _weighted_products(weights: Floats, z: Floats) -> Floats:
    """The packed ``sum w z z'`` for each row of weights."""
    size = packed_size(len(z))
    step = max(1, _MAX_PRODUCTS_IN_MEMORY // size)
    sums = np.zeros((len(weights), size))
    for first in range(0, z.shape[1], step):
        part = np.ascontiguousarray(z[:, first : first + step])
        products = np.empty((size, part.shape[1]))
        packed_products(part, np.ones(part.shape[1]), products)
        sums += weights[:, first : first + step] @ products.T
    return sums


def _distinct(betas: Floats, scales: Floats, count: int) -> list[int]:
    """The indices of up to ``count`` candidates, best first, none close to a better one."""
    left = np.argsort(scales, kind="stable")[: np.isfinite(scales).sum()]
    chosen: list[int] = []
    while len(left) and len(chosen) < count:
        chosen.append(int(left[0]))
        left = left[np.abs(betas[left] - betas[left[0]]).max(axis=1) > _SAME * scales[left[0]]]
    return chosen
