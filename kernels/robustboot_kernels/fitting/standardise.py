"""A robust view of the geometry of some rows, which no outlier and no offset can distort."""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.status import overflow

FAR = 1e290
"""In spreads. A value beyond it is no more of an outlier, and only risks overflow."""


@dataclass(frozen=True, eq=False)
class Standardiser:
    """A median and a spread for each column."""

    centre: Floats
    spread: Floats
    rounding: float
    """The largest relative error that storing the data as doubles leaves in a column."""

    @classmethod
    def of(cls, rows: Floats, intercept: bool) -> "Standardiser":
        """Centring is a change of basis only with an ``intercept``, which is column 0."""
        n, width = rows.shape
        centre = np.zeros(width)
        if intercept:
            centre[1:] = np.sort(rows[:, 1:], axis=0)[n // 2]
        deviations = np.sort(np.abs(rows - centre), axis=0)
        # The MAD or, where that is zero or nearly so, as for dummies, a low quantile of the
        # non-zero deviations. Their median would not do: outliers can be most of them.
        zeros = (deviations == 0).sum(axis=0)
        ranks = np.clip(zeros + (n - zeros) // 8, (n - 1) // 2, n - 1)
        spread = deviations[ranks, np.arange(width)]
        rounding = np.finfo(float).eps * np.abs(centre)[spread > 0] / spread[spread > 0]
        spread[spread == 0] = 1.0
        if not (spread.min() > 1 / FAR and spread.max() < FAR):
            raise overflow()
        return cls(centre, spread, float(rounding.max(initial=0.0)))

    @property
    def rank_tolerance(self) -> float:
        """A direction with less than this share of the variation holds only rounding noise."""
        return 1e-11 + 8 * self.rounding

    def directions(self, rows: Floats) -> Floats:
        """The leading columns in ``rows``, standardised, with each row scaled to size one.

        That bounds the say of every row, and keeps linear relations between columns exact.
        """
        width = rows.shape[1]
        with np.errstate(over="ignore"):
            standard = ((rows - self.centre[:width]) / self.spread[:width]).clip(-FAR, FAR)
        size = np.abs(standard).max(axis=1, keepdims=True)
        return np.asarray(standard / np.where(size > 0, size, 1.0))
