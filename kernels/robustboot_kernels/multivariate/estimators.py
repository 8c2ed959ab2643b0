"""The multivariate S- and MM-estimators: from a pilot sample to the solution on all rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.equations import Solution
from robustboot_kernels.fitting.high_breakdown import rivals, s_then_mm
from robustboot_kernels.fitting.pilot import draw_pilot
from robustboot_kernels.fitting.rehearsal import Rehearsal, with_rehearsal
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.multivariate.basis import Basis
from robustboot_kernels.multivariate.equations import Bisquare, residual_whitener
from robustboot_kernels.multivariate.fast_s import Search
from robustboot_kernels.multivariate.symmetric import pack, volumes
from robustboot_kernels.multivariate.tuning import breakdown_constant, efficiency_constant
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_size
from robustboot_kernels.passes import Program, run, total
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status, overflow


@dataclass(frozen=True)
class HighBreakdown:
    """The S-estimator or, given an ``efficiency``, the MM-estimator that starts from it.

    It reports the coefficients, response by response, and then the packed scatter.
    """

    predictors: tuple[str, ...]
    responses: tuple[str, ...]
    intercept: bool
    """Whether the first predictor is a column of ones."""
    breakdown: float
    efficiency: float | None = None
    tuned_for: str = "location"

    @property
    def n_parameters(self) -> int:
        return len(self.predictors) * len(self.responses) + packed_size(len(self.responses))

    @property
    def pilot_size(self) -> int:
        return max(2000, 20 * len(self._names))

    @property
    def _names(self) -> tuple[str, ...]:
        return self.predictors + self.responses

    def solve(self, n: int) -> Program[Solution[Bisquare]]:
        self.check_size(n)
        start = draw_pilot(n, self.pilot_size, self.intercept)
        pilot, rehearsal = yield from with_rehearsal(start, n, len(self._names))
        return (yield from self.solve_from(pilot, n, rehearsal))

    def check_size(self, n: int) -> None:
        """Any ``p + q - 1`` rows lie on a hyperplane, and must be too few to hold the fit."""
        fewest = int((len(self._names) - 1) / (1 - self.breakdown)) + 1
        if n < fewest:
            raise FitError(
                Status.TOO_FEW_ROWS,
                f"the scatter needs {fewest} complete rows here, and has {n}; "
                "add rows, remove columns or lower the breakdown point",
            )

    def solve_from(
        self, pilot: Rows, n: int, rehearsal: Rehearsal | None = None
    ) -> Program[Solution[Bisquare]]:
        """Solve, given a sample of the ``n`` rows. No pass looks at the rows' positions."""
        p, q = len(self.predictors), len(self.responses)
        standardiser = Standardiser.of(pilot.variables, self.intercept, responses=q)
        basis = Basis.whitening(pilot, standardiser, self._names)
        search = Search(basis, standardiser, breakdown_constant(self.breakdown, q), self.breakdown)
        screen = run(draw_pilot(len(pilot), max(400, 10 * (p + q)), self.intercept), pilot)
        minima = search.minima(screen, pilot)
        if not np.isfinite(volumes(minima[0])):
            raise overflow()
        if search.is_flat(minima[0]):
            raise (yield from self._exact_fit(search, minima[0], n))
        centre = np.append(np.zeros(p * q), pack(np.eye(q)))  # each basis is centred on its minimum
        starts = [
            (self._equations(basis.around(minimum), n, None), centre)
            for minimum in rivals(minima, volumes(minima), saw_all_rows=len(pilot) == n)
        ]
        mm = None if self.efficiency is None else self._mm_equations
        return (yield from s_then_mm(starts, _volume, mm, rehearsal=rehearsal))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Bisquare:
        basis = Basis(constants["centre"], constants["basis"], len(self.predictors))
        return self._equations(basis, n, constants.get("s_whitener"))

    def _equations(self, basis: Basis, n: int, s_whitener: Floats | None) -> Bisquare:
        c = scale_c = breakdown_constant(self.breakdown, basis.q)
        if s_whitener is not None and self.efficiency is not None:
            c = efficiency_constant(self.efficiency, self.tuned_for, self.breakdown, basis.q)
        return Bisquare(basis, n, self.breakdown, c, scale_c, s_whitener)

    def _mm_equations(self, s_fit: Solution[Bisquare]) -> Bisquare:
        basis = s_fit.equations.basis
        whitener = residual_whitener(s_fit.theta, basis.p, basis.q)
        return self._equations(basis, s_fit.equations.n, whitener * volumes(whitener))

    def _exact_fit(self, search: Search, whitener: Floats, n: int) -> Program[FitError]:
        sharpness = search.sharpness(whitener)
        flattest = int(sharpness.max(axis=1).argmax())
        normal, shares = whitener[flattest] / sharpness.max(), sharpness[flattest] / sharpness.max()
        (count,) = yield from total(partial(_count_on_plane, search.basis, normal))
        involved = [
            repr(self._names[j]) for j in np.flatnonzero(shares > 1e-6) if j >= self.intercept
        ]
        tie = "have the same value of" if len(involved) == 1 else "obey one linear relation between"
        return FitError(
            Status.EXACT_FIT,
            f"{int(count)} of {n} rows {tie} {', '.join(involved)}, so the scatter collapses; "
            "remove a column or lower the breakdown point",
        )


def _volume(s_fit: Solution[Bisquare]) -> float:
    """In the units of the data, so that fits in different bases compare."""
    basis, theta = s_fit.equations.basis, s_fit.theta
    return float(volumes(residual_whitener(theta, basis.p, basis.q) @ basis.matrix))


def _count_on_plane(basis: Basis, normal: Floats, rows: Rows) -> Floats:
    return np.array([rows.weighted(np.abs(normal @ basis.columns(rows)) < 10).sum()], dtype=float)
