"""A robust view of the geometry of some rows, which no outlier and no offset can distort."""

from dataclasses import dataclass, replace

import numpy as np

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.status import overflow

FAR = 1e290
"""In spreads. A value beyond it is no more of an outlier, and only risks overflow."""

REACH = 1e3
"""In spreads. Rows beyond it make the sums inaccurate, unless the fit rejects them."""

_GAP = 1e5  # between neighbouring deviations; those above it are outliers
_USUAL_QUARTILES = 1.25, 10.0  # the median deviation over the lower quartile; 2.1 at the normal


@dataclass(frozen=True, eq=False)
class Standardiser:
    """A median and a spread for each column."""

    centre: Floats
    spread: Floats
    rounding: float
    """The largest relative error that storing the data as doubles leaves in a column."""
    has_far_rows: bool = False
    """Whether a predictor goes beyond ``REACH``."""

    @classmethod
    def of(cls, rows: Floats, intercept: bool, responses: int = 0) -> "Standardiser":
        """Of predictors, and then so many ``responses``.

        Centring is a change of basis only with an ``intercept``, which is column 0.
        """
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
        (far,) = (deviations[-1] / REACH > spread)[: width - responses].nonzero()
        for j in far.tolist():
            # At most 1: a dummy or a count has no bulk either, and its outliers must have no say.
            spread[j] = max(spread[j], min(_end_of_slope(deviations[:, j], ranks[j]) / REACH, 1.0))
        rounding = np.finfo(float).eps * np.abs(centre)[spread > 0] / spread[spread > 0]
        spread[spread == 0] = 1.0
        if not (spread.min() > 1 / FAR and spread.max() < FAR):
            raise overflow()
        return cls(centre, spread, float(rounding.max(initial=0.0)), bool(len(far)))

    def spanning(self, x: Floats) -> "Standardiser":
        """With spreads so wide that these rows of the leading columns lie within ``REACH``."""
        least = np.zeros_like(self.spread)
        least[: x.shape[1]] = np.abs(x - self.centre[: x.shape[1]]).max(axis=0, initial=0) / REACH
        is_enough = (least <= self.spread).all()
        return self if is_enough else replace(self, spread=np.maximum(self.spread, least))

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


def _end_of_slope(deviations: Floats, rank: int) -> float:
    """How far a predictor without a bulk reaches, given its sorted deviations; else zero.

    A spline or a decay is nearly constant in half the rows, and then rises through many orders of
    magnitude without a gap. Its MAD says nothing of its size, and the far rows are no outliers.
    """
    n, (low, high) = len(deviations), _USUAL_QUARTILES
    middle, quartile = deviations[(n - 1) // 2], deviations[n // 4]
    if low * quartile < middle < high * quartile:
        return 0.0
    # The rise may begin at the median itself, with steps of any size.
    rise = deviations[rank if middle == 0 else rank + min(4, n // 12) :]
    is_gap = (rise[1:] / _GAP > rise[:-1]) & (rise[1:] > 1)  # a tail that dies away has wide steps
    return float(rise[np.append(is_gap, True).argmax()])
