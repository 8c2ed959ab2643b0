"""All kinds of intervals at once, for many cells, from replicates that are sorted only once."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from robustboot_kernels.inference.intervals import normal_ends, standard_error
from robustboot_kernels.numerics.arrays import Floats


class OrderedReplicates:
    """It gives what ``intervals.py`` does, for replicates along the last axis."""

    def __init__(self, replicates: Floats) -> None:
        self._ordered = ordered = np.array(replicates, order="C")
        ordered.sort()  # NaN goes last
        self._counts = np.full((*ordered.shape[:-1], 1), ordered.shape[-1])
        has_gaps = np.isnan(ordered[..., -1])
        self._counts[has_gaps] -= np.isnan(ordered[has_gaps]).sum(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            centred = ordered - ordered.mean(axis=-1, keepdims=True)
            centred *= centred
            self.standard_error = np.sqrt(centred.sum(axis=-1) / (ordered.shape[-1] - 1))
        needs_care = ~((self.standard_error > 1e-140) & (self.standard_error < 1e140))
        self.standard_error[needs_care] = standard_error(ordered[needs_care])

    def ends(
        self, estimate: Floats, acceleration: Floats, kinds: Sequence[str], probabilities: Floats
    ) -> Floats:
        """``bootstrap_ends``, with the kinds along an axis before the last."""
        centre = estimate[..., None]
        with np.errstate(invalid="ignore", divide="ignore"):
            ranks = self._rank(centre, np.less) + self._rank(centre, np.less_equal)
            bias = ndtri(ranks / 2 / self._counts)
            shifted = bias + ndtri(probabilities)
            stretch = 1 - acceleration[..., None] * shifted
            ends = {
                "percentile": self._quantiles(probabilities),
                "basic": 2 * centre - self._quantiles(1 - probabilities),
                "normal": normal_ends(estimate, self.standard_error, probabilities),
                "bc": self._quantiles(np.where(np.isfinite(bias), ndtr(bias + shifted), np.nan)),
                "bca": self._quantiles(
                    np.where(stretch > 0, ndtr(bias + shifted / stretch), np.nan)
                ),
            }
        return np.stack([ends[kind] for kind in kinds], axis=-2)

    def _rank(self, values: Floats, compare: np.ufunc) -> Floats:
        """How many replicates compare so with each value, by bisection."""
        rank, step = np.zeros_like(self._counts), 1 << self._ordered.shape[-1].bit_length()
        while step := step // 2:
            tried = np.minimum(rank + step, self._ordered.shape[-1])
            rank = np.where(compare(self._at(tried - 1), values), tried, rank)
        return rank.astype(np.float64)

    def _quantiles(self, probabilities: Floats) -> Floats:
        last = np.maximum(self._counts - 1, 0)
        position = probabilities * last
        below = np.nan_to_num(position).astype(np.int64)
        low, high = self._at(below), self._at(np.minimum(below + 1, last))
        return np.asarray(low + (position - below) * (high - low))

    def _at(self, ranks: np.ndarray) -> Floats:
        starts = np.arange(0, self._ordered.size, self._ordered.shape[-1])
        return np.asarray(self._ordered.take(starts.reshape(self._counts.shape) + ranks))
