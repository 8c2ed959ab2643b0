"""The regression estimators: from a pilot sample to the solution on all rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.fitting.high_breakdown import rivals, s_then_mm
from robustboot_kernels.fitting.losses import (
    BISQUARE,
    Loss,
    breakdown_constant,
    efficiency_constant,
)
from robustboot_kernels.fitting.pilot import draw_pilot, in_small_levels
from robustboot_kernels.fitting.rehearsal import with_rehearsal
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, run, total
from robustboot_kernels.regression.equations import Bounded, LeastSquares
from robustboot_kernels.regression.fast_s import Search
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_S_TOLERANCE = 1e-4  # the S coefficients move the MM fit to second order only
_KEPT_SCALES = 10.0  # a row with a larger residual has little or no weight


@dataclass(frozen=True)
class _Regression:
    names: tuple[str, ...]
    """Of the predictors, for messages."""
    intercept: bool
    """Whether the first predictor is a column of ones."""

    @property
    def n_parameters(self) -> int:
        return len(self.names) + 1

    def _pilot(self, n: int) -> Program[tuple[Rows, Standardiser, float]]:
        """The pilot rows, their spreads, and the size of a residual that is rounding noise."""
        p = len(self.names)
        if n <= p:
            reason = f"{n} complete rows are too few for {p} coefficients and a scale"
            raise FitError(Status.TOO_FEW_ROWS, f"{reason}; add rows or remove terms")
        pilot = yield from draw_pilot(n, max(2000, 20 * p), self.intercept)
        variables = pilot.variables
        if pilot.offset is not None:
            variables[:, -1] -= pilot.offset
        standardiser = Standardiser.of(variables, self.intercept, responses=1)
        return pilot, standardiser, 1e-12 + 4 * standardiser.rounding

    def _basis(self, pilot: Rows, standardiser: Standardiser) -> Basis:
        basis = Basis.whitening(pilot.x, standardiser, self.names)
        if pilot.precisions is None:
            return basis
        unit = np.sqrt(np.median(pilot.precisions))  # which must not matter
        return Basis(basis.centre, basis.matrix / unit)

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
    is_off = sizes > zero * np.maximum(1.0, np.abs(z[-1]))
    weights = rows.weighted(np.ones(len(rows)))[is_off]
    return np.array([weights.sum(), (weights * np.log(sizes[is_off])).sum()])


@dataclass(frozen=True)
class OrdinaryLeastSquares(_Regression):
    def solve(self, n: int) -> Program[Solution]:
        pilot, standardiser, zero = yield from self._pilot(n)
        basis = self._basis(pilot, standardiser.spanning(pilot.x))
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
    loss: Loss = BISQUARE

    def solve(self, n: int) -> Program[Solution[Bounded]]:
        search = with_rehearsal(self.search(n, Search), n, self.n_parameters)
        (basis, starts), rehearsal = yield from search
        equations = self._equations(basis, n, None)
        s_starts = [(equations, start) for start in starts]
        if self.efficiency is None:
            return (yield from s_then_mm(s_starts, _scale, None, rehearsal=rehearsal))
        mm = partial(self._mm, n)
        return (yield from s_then_mm(s_starts, _scale, mm, _S_TOLERANCE, rehearsal))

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

    def search(self, n: int, kind: Callable[..., Search]) -> Program[tuple[Basis, Floats]]:
        """The minima that could be the lowest on all rows, in a basis where the first is (0, 1)."""
        (pilot, standardiser, zero), p = (yield from self._pilot(n)), len(self.names)
        basis = self._basis(pilot, standardiser)
        screen = run(draw_pilot(len(pilot), max(400, 8 * p), self.intercept), pilot)
        search = kind(
            breakdown_constant(self.breakdown, self.loss), self.breakdown, zero, self.loss
        )
        minima = search.minima(
            basis.columns(screen), basis.columns(pilot), in_small_levels(pilot.x)
        )
        if not len(minima):
            raise FitError(Status.COLLINEAR, "the predictors are too nearly collinear to fit")
        minima = rivals(minima, minima[:, -1], saw_all_rows=len(pilot) == n)
        if standardiser.has_far_rows:
            z, narrow = basis.columns(pilot), basis
            is_kept = np.abs(z[-1] - minima[0, :-1] @ z[:-1]) <= _KEPT_SCALES * minima[0, -1] + zero
            basis = self._basis(pilot, standardiser.spanning(pilot.x[is_kept]))
            minima[:, :-1] = basis.taken_from(narrow, minima[:, :-1])
        best = minima[0, :-1].copy()
        scale = yield from self._positive_scale(basis, minima[0], zero, n, self.breakdown)
        minima[:, :-1] -= best
        minima[:, -1] = np.maximum(minima[:, -1], scale)
        return basis.around(best, scale), minima / scale


def _scale(s_fit: Solution) -> float:
    return float(s_fit.theta[-1])
