"""The estimator: leverage weights and a start from the pilot, and then scoring on all rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from robustboot_kernels.equations import Solution
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.fitting.pilot import draw_pilot
from robustboot_kernels.fitting.standardise import REACH, Standardiser
from robustboot_kernels.glm.equations import QuasiScores, Scoring
from robustboot_kernels.glm.families import Family
from robustboot_kernels.location.starts import NORMAL_MAD
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.leverage import Leverage, continuous_columns, on_a_constant
from robustboot_kernels.logistic.losses import Deviance
from robustboot_kernels.logistic.separation import find_separation
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import unpack
from robustboot_kernels.passes import Program, mapped, run, total
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_START_STEPS = 8
_START_TOLERANCE = 0.01
_BAND = 1.5  # weights fall from one at the 97.5% quantile of squared distances to zero at twice it
_EXACT = 1e-10
_EXCESS = 0.12  # of the clipped squares; a twentieth of gross outliers adds about 0.08
_CERTAIN = 1e-12  # a row of less information hints that the iteration ended only by rounding
_MISFIT = 1e4  # a Pearson residual at which a row no longer holds back a separation of the rest
_WITHOUT_LEVERAGE = "leverage=False keeps all rows"


@dataclass(frozen=True)
class QuasiLikelihood:
    names: tuple[str, ...]
    """Of the predictors, for messages."""
    intercept: bool
    candidates: tuple[int, ...]
    """The predictors among which leverage is measured, if they turn out to be continuous."""
    family: Family

    @property
    def n_parameters(self) -> int:
        return len(self.names) + self.family.has_dispersion

    def solve(self, n: int) -> Program[Solution[QuasiScores]]:
        if n < self.n_parameters:
            reason = f"{n} complete rows are too few for {self.n_parameters} parameters"
            raise FitError(Status.TOO_FEW_ROWS, f"{reason}; add rows or remove terms")
        yield from total(partial(check_responses, self.family))
        size = max(2000, 20 * len(self.names))
        pilot = yield from draw_pilot(n, size, self.intercept)
        standardiser = Standardiser.of(pilot.x, self.intercept)
        basis = Basis.whitening(pilot.x, standardiser, self.names)
        equations = QuasiScores(basis, self.family, self._leverage(pilot.take(slice(size))))
        start = self._start(equations, pilot, refine=len(pilot) < n)
        try:
            solution = yield from find_fixed_point(Scoring(equations), start)
            if wider := self._spanning_kept_rows(equations, solution.theta, pilot, standardiser):
                equations, start = wider
                solution = yield from find_fixed_point(Scoring(equations), start)
        except FitError:
            yield from self._refuse_separation(equations, pilot, None)
            reason = "the rows that keep a say in the fit do not determine every coefficient"
            raise FitError(Status.NOT_CONVERGED, f"{reason}; remove a term or raise c") from None
        if equations.evaluate(pilot, solution.theta)[1].information.min() < _CERTAIN:
            yield from self._refuse_separation(equations, pilot, solution.theta)
        sizes = np.abs(equations.slopes(solution.moments)).max(axis=1)
        size_of_sums = float(min(sizes.max(), REACH * sizes.min()))  # none may drown in the others
        return Solution(replace(equations, size=size_of_sums), solution.theta, solution.moments)

    def restore(self, n: int, constants: Mapping[str, Floats]) -> QuasiScores:
        basis = Basis(constants["centre"], constants["basis"])
        return QuasiScores(
            basis, self.family, Leverage.restore(constants), float(constants["size"])
        )

    def _spanning_kept_rows(
        self, equations: QuasiScores, theta: Floats, pilot: Rows, standardiser: Standardiser
    ) -> tuple[QuasiScores, Floats] | None:
        """The equations and ``theta`` in a wider basis, if rows far out keep a say in the fit."""
        if not standardiser.has_far_rows:
            return None
        information = equations.evaluate(pilot, theta)[1].information[0]
        kept = pilot.x[information * equations.leverage_weights(pilot) > _CERTAIN]
        if (wider := standardiser.spanning(kept)) is standardiser:
            return None
        basis = Basis.whitening(pilot.x, wider, self.names)
        beta = basis.taken_from(equations.basis, theta[: equations.p])
        return replace(equations, basis=basis), np.append(beta, theta[equations.p :])

    def _leverage(self, sample: Rows) -> Leverage | None:
        """From the MM location and scatter of the continuous predictors."""
        columns = continuous_columns(self.candidates, sample.x)
        if not (q := len(columns)):
            return None
        scatter = HighBreakdown(
            ("a constant",), tuple(self.names[j] for j in columns), True, 0.5, 0.95
        )
        try:
            estimate = run(scatter.solve(len(sample)), on_a_constant(columns, sample)).estimate
        except FitError as error:
            reason = f"leverage cannot be measured: {str(error).partition(';')[0]}"
            raise FitError(error.status, f"{reason}; {_WITHOUT_LEVERAGE}") from None
        width = float(chdtri(q, 0.025)) / _BAND
        return Leverage.of(columns, estimate[:q], _BAND * unpack(estimate[q:], q), width)

    def _start(self, equations: QuasiScores, pilot: Rows, refine: bool) -> Floats:
        """Huber's regression of the linked response, under the leverage weights."""
        z, leverage = equations.basis.columns(pilot), equations.leverage_weights(pilot)
        y, weights = self.family.linked(pilot) - pilot.with_offset(np.zeros(len(pilot))), leverage
        for _ in range(_START_STEPS):
            beta = np.asarray(np.linalg.lstsq(weights * z @ z.T, z @ (weights * y))[0], np.float64)
            sizes = np.abs(y - beta @ z)
            spread = np.median(sizes[leverage > 0])
            weights = leverage / np.maximum(sizes / max(2 * spread, 0.5), 1.0)
        if self.family.has_dispersion:
            residuals = equations.evaluate(pilot, np.append(beta, 0.0))[1].residuals
            if (spread := np.median(np.abs(residuals[leverage > 0]))) < _EXACT:
                reason = "most rows lie exactly on the fit, so the dispersion is zero"
                raise FitError(Status.EXACT_FIT, reason)
            beta = np.append(beta, 2 * np.log(spread / NORMAL_MAD))
        if not refine:
            return beta
        try:  # on the pilot, steps cost no pass
            return run(find_fixed_point(Scoring(equations), beta, _START_TOLERANCE), pilot).theta
        except FitError:
            return beta

    def _refuse_separation(
        self, equations: QuasiScores, pilot: Rows, theta: Floats | None
    ) -> Program[None]:
        """It is sought among binary rows that rule out the same coefficients."""
        binary = Coefficients(equations.basis, 1.0, len(pilot), Deviance())
        cures = {
            _all_rows: "remove a term, merge factor levels or add rows",
            _kept_rows: "the fit rejects any others, so raise c or set leverage=False",
        }
        for select, cure in cures.items():
            as_binary = partial(_as_binary, self.family, partial(select, equations, theta))
            search = find_separation(binary, as_binary(pilot), self.intercept)
            if found := (yield from mapped(search, as_binary)):
                listed = ", ".join(repr(self.names[j]) for j in found.columns)
                rows = f"the rows that {listed} picks out" if listed else "all rows"
                reason = f"no estimate is finite, as {rows} have only zeros, or only successes"
                raise FitError(Status.SEPARATED, f"{reason}; {cure}")


def is_overdispersed(equations: QuasiScores, theta: Floats) -> Program[bool]:
    """Whether the bulk of the rows vary more than the family allows. A few outliers do not."""
    found, expected, squares = yield from total(partial(_spread_sums, equations, theta))
    return bool(found - expected > max(_EXCESS * expected, 3 * np.sqrt(squares)))


def _spread_sums(equations: QuasiScores, theta: Floats, rows: Rows) -> Floats:
    found, c = equations.evaluate(rows, theta)[1], equations.family.c
    psi, expected = np.clip(found.residuals, -c, c), found.psi_squared
    sums = np.column_stack(np.broadcast_arrays(psi**2, expected, (psi**2 - expected) ** 2))
    return np.asarray(rows.weighted(equations.leverage_weights(rows)) @ sums)


def check_responses(family: Family, rows: Rows) -> Floats:
    is_impossible, need = family.impossible(rows)
    if is_impossible.any():
        i = is_impossible.argmax()
        trials = "" if rows.precisions is None else f" in {rows.precisions[i]:g} trials"
        found = f"a response is {rows.response[i]:g}{trials}"
        raise FitError(Status.BAD_DATA, f"{found}, and this family needs {need}")
    return np.zeros(1)


def _all_rows(equations: QuasiScores, theta: Floats | None, rows: Rows) -> Rows:
    return rows


def _kept_rows(equations: QuasiScores, theta: Floats | None, rows: Rows) -> Rows:
    residuals = 0.0 if theta is None else equations.evaluate(rows, theta)[1].residuals
    return rows.take((equations.leverage_weights(rows) > 0) & (np.abs(residuals) < _MISFIT))


def _as_binary(family: Family, select: Callable[[Rows], Rows], rows: Rows) -> Rows:
    """An event for each response above the least, and its opposite for each below the greatest."""
    rows = select(rows)
    above, below = (np.flatnonzero(~each) for each in family.extremes(rows))
    events = np.repeat([[1.0], [0.0]], [len(above), len(below)], axis=0)
    return replace(rows.take(np.append(above, below)), y=events)
