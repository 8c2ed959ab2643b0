"""The mean, on which a row's influence is its distance from the centre in scales."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from robustboot_kernels.equations import Estimator
from robustboot_kernels.fitting.closed_form import check_rows
from robustboot_kernels.ifb.weighting import CALIBRATION, Classical, ClosedForm
from robustboot_kernels.location.equations import Mean
from robustboot_kernels.location.starts import mad_about, median, reweighted_lts
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError


class MeanInfluence(Mean, ClosedForm):
    def influence(self, rows: Rows) -> Floats:
        return np.asarray(np.abs(self.standard(rows)[0]))

    def calibrate(self, n: int) -> Program[float]:
        yield from ()
        return float(ndtri((1 + CALIBRATION) / 2))


@dataclass(frozen=True)
class LocationStart:
    origin: str | Estimator
    """``"lts"``; ``"mad"`` for the median and the MAD; or an estimator, and the MAD about it."""

    n_parameters = 1

    def locate(self, n: int) -> Program[Classical]:
        check_rows(n, 3, "a robust start")
        if self.origin == "lts":
            centre, scale = yield from reweighted_lts(n)
        else:
            centre = yield from self._centre(n)
            scale = yield from mad_about(centre, n)
        return MeanInfluence(np.array([centre]), np.array([scale]))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Classical:
        return MeanInfluence(**constants)

    def _centre(self, n: int) -> Program[float]:
        if isinstance(self.origin, str):
            return (yield from median(n))
        try:
            solution = yield from self.origin.solve(n)
        except FitError as error:  # its estimate may hold a scale too
            location = None if error.estimate is None else error.estimate[:1]
            raise FitError(error.status, str(error), location) from None
        return float(solution.estimate[0])
