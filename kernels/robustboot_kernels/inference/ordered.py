"""All kinds of intervals at once, for many cells, from replicates that are sorted only once."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from robustboot_kernels.inference.intervals import normal_ends, standard_error, tie_tolerance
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
        return np.stack(
            [self._ends(estimate, acceleration, kind, probabilities) for kind in kinds], axis=-2
        )

    def _ends(self, estimate: Floats, acceleration: Floats, kind: str, chances: Floats) -> Floats:
        if kind == "normal":
            return normal_ends(estimate, self.standard_error, chances)
        if kind in ("bc", "bca"):
            chances = self._adjusted(
                estimate, acceleration[..., None] if kind == "bca" else 0, chances
            )
        if kind == "basic":
            ends = 2 * estimate[..., None] - self._quantiles(1 - chances)
        else:
            ends = self._quantiles(chances)
        return np.where(np.abs(ends) <= tie_tolerance(ends, estimate)[..., None], 0.0, ends)

    def _adjusted(self, estimate: Floats, acceleration: Floats | float, chances: Floats) -> Floats:
        """Efron (1987), equations 3.8, 3.9 and 4.1; NaN where they are undefined."""
        extremes = self._at(np.maximum(self._counts - 1, 0) * np.arange(2))
        tolerance = tie_tolerance(extremes, estimate)
        edges = np.stack([estimate - tolerance, np.nextafter(estimate + tolerance, np.inf)], -1)
        with np.errstate(invalid="ignore", divide="ignore"):
            bias = ndtri(self._below(edges).mean(axis=-1, keepdims=True) / self._counts)
            shifted = bias + ndtri(chances)
            stretch = 1 - acceleration * shifted
            return np.where(stretch > 0, ndtr(bias + shifted / stretch), np.nan)

    def _below(self, values: Floats) -> Floats:
        """How many replicates are less than each value, by bisection."""
        rank, step = np.zeros(values.shape, np.int64), 1 << self._ordered.shape[-1].bit_length()
        while step := step // 2:
            tried = np.minimum(rank + step, self._ordered.shape[-1])
            rank = np.where(self._at(tried - 1) < values, tried, rank)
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
