"""Pearson's correlation, with each row judged from the reweighted MCD."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr, chdtri, iti0k0

from robustboot_kernels.correlation import ROUNDING, Pearson
from robustboot_kernels.fitting.closed_form import check_rows
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.ifb.weighting import CALIBRATION, Classical, ClosedForm
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.order_statistics import gather
from robustboot_kernels.passes import Program, total
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_MCD_ROWS = 500  # beyond this a search costs seconds, and reweighting on all rows gains as much
_MCD_KEPT = 0.975
_FARTHEST = 1e4  # the first covariances of an MCD search are of all points, and must be regular


@dataclass(frozen=True, eq=False)
class Distance(Pearson, ClosedForm):
    """Half the squared Mahalanobis distance: the least bound on the influence along an ellipse."""

    rho: Floats

    def influence(self, rows: Rows) -> Floats:
        x, y = self.standard(rows)
        return np.asarray((x * x + (y - self.rho * x) ** 2 / (1 - self.rho**2)) / 2)

    def calibrate(self, n: int) -> Program[float]:
        yield from ()
        return float(-np.log1p(-CALIBRATION))


class ExactInfluence(Distance):
    """The influence function itself, which is zero along two lines however far out a row lies."""

    def influence(self, rows: Rows) -> Floats:
        x, y = self.standard(rows)
        return np.asarray(np.abs(x * y - self.rho * (x * x + y * y) / 2) / (1 - self.rho**2))

    def calibrate(self, n: int) -> Program[float]:
        """For any ``rho`` it is the product of two independent normals, of density ``K0 / pi``."""
        yield from ()
        return brentq(lambda t: 2 / np.pi * iti0k0(t)[1] - CALIBRATION, 0.1, 20)


@dataclass(frozen=True)
class CorrelationStart:
    measure: type[Distance]
    mcd: Callable[[Floats], tuple[Floats, Floats]]
    """Gives the reweighted location and scatter of points, or raises ``LinAlgError``."""

    n_parameters = 1

    def locate(self, n: int) -> Program[Classical]:
        check_rows(n, 5, "a robust start for a correlation")
        sample = yield from gather(_with_ones, n, _MCD_ROWS)
        standardiser = Standardiser.of(sample, intercept=True, responses=2)
        view = Pearson(standardiser.centre[1:], standardiser.spread[1:])
        try:
            location, scatter = self.mcd(
                np.clip(view.standard(Rows(sample[:, 1:2], sample[:, 2:])).T, -_FARTHEST, _FARTHEST)
            )
        except np.linalg.LinAlgError:
            raise _on_a_line() from None
        start = _ellipse(view, location, scatter)
        if n > _MCD_ROWS:
            start = yield from _reweighted(start)
        return self.measure(start.centre, start.scale, start.rho)

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Classical:
        return self.measure(**constants)


def _with_ones(rows: Rows) -> Floats:
    return np.column_stack([np.ones(len(rows)), rows.x, rows.y])


def _on_a_line() -> FitError:
    reason = "most rows lie on one line, so their robust scatter is singular"
    return FitError(Status.COLLINEAR, f"{reason}; look for ties, or use the method 'frb'")


def _ellipse(view: Pearson, location: Floats, scatter: Floats) -> Distance:
    """From a location and a scatter in the standard units of ``view``."""
    spread = np.sqrt(np.diag(scatter))
    if not (spread.min() > ROUNDING and abs(scatter[0, 1]) < (1 - ROUNDING) * spread.prod()):
        raise _on_a_line()
    rho = np.array(scatter[0, 1] / spread.prod())
    return Distance(view.centre + view.scale * location, view.scale * spread, rho)


def _reweighted(start: Distance) -> Program[Distance]:
    """The MCD saw a sample, so its last step is taken again on all rows."""
    limit = float(chdtri(2, 1 - _MCD_KEPT))
    count, *sums = yield from total(partial(_moments_within, start, limit))
    x, y, xx, yy, xy = np.array(sums) / count
    location = np.array([x, y])
    scatter = np.array([[xx, xy], [xy, yy]]) - np.outer(location, location)
    return _ellipse(start, location, scatter * _MCD_KEPT / chdtr(4, limit))


def _moments_within(start: Distance, limit: float, rows: Rows) -> Floats:
    return start.moments(rows.take(2 * start.influence(rows) <= limit), np.zeros(1))
