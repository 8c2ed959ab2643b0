"""The regression estimators: from a pilot sample to the solution on all rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.fitting.high_breakdown import rivals, s_then_mm
from robustboot_kernels.fitting.losses import BISQUARE, breakdown_constant, efficiency_constant
from robustboot_kernels.fitting.pilot import draw_pilot, in_small_levels
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, run, total
from robustboot_kernels.regression.equations import Bounded, LeastSquares
from robustboot_kernels.regression.fast_s import Search
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_S_TOLERANCE = 1e-4  # the S coefficients move the MM fit to second order only


@dataclass(frozen=True)
class _Regression:
    names: tuple[str, ...]
    """Of the predictors, for messages."""
    intercept: bool
    """Whether the first predictor is a column of ones."""

    @property
    def n_parameters(self) -> int:
        return len(self.names) + 1

    def _pilot(self, n: int) -> Program[tuple[Rows, Basis, float]]:
        """The pilot rows, a basis, and the size in it of a residual that is rounding noise."""
        p = len(self.names)
        if n <= p:
            reason = f"{n} complete rows are too few for {p} coefficients and a scale"
            raise FitError(Status.TOO_FEW_ROWS, f"{reason}; add rows or remove terms")
        pilot = yield from draw_pilot(n, max(2000, 20 * p), self.intercept)
        standardiser = Standardiser.of(pilot.variables, self.intercept)
        basis = Basis.whitening(pilot.x, standardiser, self.names)
        return pilot, basis, 1e-12 + 4 * standardiser.rounding

    def _positive_scale(
        self, basis: Basis, start: Floats, zero: float, n: int, breakdown: float
    ) -> Program[float]:
        """The scale to start from. If the pilot fits exactly, all rows decide whether they do."""
        if start[-1] > zero:
            return float(start[-1])
        count, log_sizes = yield from total(partial(_off_plane, basis, start[:-1], zero))
        if count > (n - len(self.names)) * breakdown:
            return float(np.exp(log_sizes / count))
        offset, slope = basis.to_parameters
        reason = f"{n - int(count)} of {n} rows lie exactly on the fit, so the scale is zero"
        cure = "; a lower breakdown point may help" if count else ""
        raise FitError(Status.EXACT_FIT, reason + cure, offset + slope @ np.append(start[:-1], 0))


def _off_plane(basis: Basis, beta: Floats, zero: float, rows: Rows) -> Floats:
    z = basis.columns(rows)
    sizes = np.abs(z[-1] - beta @ z[:-1])
    sizes = sizes[sizes > zero * np.maximum(1.0, np.abs(z[-1]))]
    return np.array([len(sizes), np.log(sizes).sum()])


@dataclass(frozen=True)
class OrdinaryLeastSquares(_Regression):
    def solve(self, n: int) -> Program[Solution]:
        pilot, basis, zero = yield from self._pilot(n)
        z = basis.columns(pilot)
        beta = np.linalg.lstsq(z[:-1].T, z[-1])[0]
        start = np.append(beta, np.abs(z[-1] - beta @ z[:-1]).mean())
        scale = yield from self._positive_scale(basis, start, zero, n, breakdown=0.0)
        equations = LeastSquares(basis.around(beta, scale), n - len(beta))
        return (yield from find_fixed_point(equations, np.append(np.zeros_like(beta), 1.0)))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return LeastSquares(Basis(constants["centre"], constants["basis"]), n - len(self.names))


@dataclass(frozen=True)
class HighBreakdown(_Regression):
    """The S-estimator or, given an ``efficiency``, the MM-estimator that starts from it."""

    breakdown: float
    efficiency: float | None
    loss: int = BISQUARE

    def solve(self, n: int) -> Program[Solution[Bounded]]:
        pilot, basis, zero = yield from self._pilot(n)
        starts = self._starts(pilot, basis, zero, n)
        best = starts[0, :-1].copy()
        scale = yield from self._positive_scale(basis, starts[0], zero, n, self.breakdown)
        starts[:, :-1] -= best
        starts[:, -1] = np.maximum(starts[:, -1], scale)
        equations = self._equations(basis.around(best, scale), n, None)
        s_starts = [(equations, start / scale) for start in starts]
        if self.efficiency is None:
            return (yield from s_then_mm(s_starts, _scale, None))
        return (yield from s_then_mm(s_starts, _scale, partial(self._mm, n), _S_TOLERANCE))

    def _mm(self, n: int, s_fit: Solution[Bounded]) -> Bounded:
        return self._equations(s_fit.equations.basis, n, s_fit.theta[:-1])

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Bounded:
        basis = Basis(constants["centre"], constants["basis"])
        return self._equations(basis, n, constants.get("s_beta"))

    def _equations(self, basis: Basis, n: int, s_beta: Floats | None) -> Bounded:
        c = scale_c = breakdown_constant(self.breakdown, self.loss)
        if s_beta is not None and self.efficiency is not None:
            c = efficiency_constant(self.efficiency, self.loss)
        return Bounded(basis, (n - len(self.names)) * self.breakdown, c, scale_c, s_beta, self.loss)

    def _starts(self, pilot: Rows, basis: Basis, zero: float, n: int) -> Floats:
        """The minima on the pilot that could be the lowest on all rows."""
        p = len(self.names)
        screen = run(draw_pilot(len(pilot), max(400, 8 * p), self.intercept), pilot)
        search = Search(
            breakdown_constant(self.breakdown, self.loss), self.breakdown, zero, self.loss
        )
        minima = search.minima(
            basis.columns(screen), basis.columns(pilot), in_small_levels(pilot.x)
        )
        if not len(minima):
            raise FitError(Status.COLLINEAR, "the predictors are too nearly collinear to fit")
        return rivals(minima, minima[:, -1], saw_all_rows=len(pilot) == n)


def _scale(s_fit: Solution) -> float:
    return float(s_fit.theta[-1])
