"""Discriminant rules, many at a time, and the rows that they get wrong.

Salibian-Barrera, Van Aelst and Willems (2008), equations 36 and 37, with priors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.multivariate.groups import group_of
from robustboot_kernels.multivariate.symmetric import multiplicities, pack, whiteners
from robustboot_kernels.multivariate.tuning import distance_cutoff
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_indices
from robustboot_kernels.rows import Rows

_INLYING = 0.975


@dataclass(frozen=True, eq=False)
class Rules:
    """The arrays have one entry for each rule. One whose scatter is singular scores NaN."""

    locations: Floats
    """Rules by groups by variables."""
    scatters: Floats
    """Packed: one for each group, or one for all."""
    priors: Floats

    @property
    def _q(self) -> int:
        return int(self.locations.shape[-1])

    @cached_property
    def _whiteners(self) -> Floats:
        return whiteners(self.scatters, self._q)

    @cached_property
    def precisions(self) -> Floats:
        return np.asarray(self._whiteners.mT @ self._whiteners)

    @cached_property
    def offsets(self) -> Floats:
        """Rules by groups: the score at the group's own location."""
        diagonals = self._whiteners.diagonal(axis1=-2, axis2=-1)
        return np.asarray(np.log(self.priors) + np.log(diagonals).sum(axis=-1))

    def __getitem__(self, which: slice) -> "Rules":
        return Rules(self.locations[which], self.scatters[which], self.priors)

    def scores(self, x: Floats, centre: Floats) -> Floats:
        """Rules by groups by rows: the log of the posterior, less a constant of the row.

        They are polynomials in ``x - centre``. A centre amid the groups keeps their digits.
        """
        z, locations = (x - centre).T, self.locations - centre
        slopes = (self.precisions @ locations[..., None])[..., 0]
        levels = self.offsets - (slopes * locations).sum(axis=-1) / 2
        scores = levels[..., None] + slopes @ z
        if self.scatters.shape[1] > 1:
            rows, columns = packed_indices(self._q)
            scores -= pack(self.precisions) * multiplicities(self._q) / 2 @ (z[rows] * z[columns])
        return np.asarray(scores)

    def distances(self, rows: Rows) -> Floats:
        """Of each row from its own group, under the first rule."""
        groups = group_of(rows)
        residuals = rows.x[:, 1:] - self.locations[0, groups]
        distances = np.empty(len(rows))
        for j, whitener in enumerate(self._whiteners[0]):
            members = (groups == j) | (self.scatters.shape[1] == 1)
            distances[members] = np.hypot.reduce(np.abs(residuals[members] @ whitener.T), axis=1)
        return distances

    def inliers(self, rows: Rows) -> NDArray[np.bool_]:
        return self.distances(rows) <= distance_cutoff(_INLYING, self._q)

    def tally(self, rows: Rows, fit: "Rules", tested: NDArray[np.bool_] | bool = True) -> Floats:
        """For each rule, how many of its ``tested`` rows it gets wrong, and how many they are.

        Rows that are outliers to the full-sample ``fit`` are left out.
        """
        kept = fit.inliers(rows)
        rows = rows.take(kept)
        tested = np.broadcast_to(tested, (len(self.locations), len(kept)))[:, kept]
        scores = self.scores(rows.x[:, 1:], fit.locations[0].mean(axis=0))
        wrong = scores.max(axis=1) > scores[:, group_of(rows), np.arange(len(rows))]
        return np.array([(wrong & tested).sum(axis=1), tested.sum(axis=1)], dtype=float)


def error_rates(tally: Floats) -> Floats:
    """NaN where no row was tested."""
    return np.asarray(tally[0] / np.where(tally[1] > 0, tally[1], np.nan))
