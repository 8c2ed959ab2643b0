"""The logistic estimators: from a pilot sample, by way of maximum likelihood, to the solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.fitting.fixed_point import TOLERANCE
from robustboot_kernels.fitting.pilot import draw_pilot
from robustboot_kernels.fitting.rehearsal import (
    Rehearsal,
    are_alike,
    solve_rehearsed,
    with_rehearsal,
)
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.logistic.descent import descend
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.leverage import Leverage, continuous_columns, on_a_constant
from robustboot_kernels.logistic.losses import Deviance, Loss
from robustboot_kernels.logistic.separation import WithoutMisfits, find_separation
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.passes import (
    Program,
    Reduction,
    alongside,
    reduce_rows,
    run,
    successes,
    together,
)
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_PASSES_TO_SHOW_OVERLAP = 25
"""Under separation each pass adds about 1 to the margins, until near 36 rounding hides them."""
_START_TOLERANCE = 0.03
_STEEP = 5.0  # log odds for one spread of a predictor
_FARTHEST = 1e4


@dataclass(frozen=True, eq=False)
class Problem:
    equations: Coefficients
    """Without leverage weights."""
    pilot: Rows
    sample: Rows
    """The pilot without the unusual rows that were added to it."""
    continuous: Ints
    rehearsal: Rehearsal | None


@dataclass(frozen=True)
class Unweighted:
    """Maximum likelihood, BY or SBY, as the ``loss`` decides."""

    names: tuple[str, ...]
    """Of the predictors, for messages."""
    intercept: bool
    """Whether the first predictor is a column of ones."""
    candidates: tuple[int, ...]
    """The predictors among which leverage is measured, if they turn out to be continuous."""
    loss: Loss

    @property
    def n_parameters(self) -> int:
        return len(self.names)

    def solve(self, n: int) -> Program[Solution]:
        p = len(self.names)
        if n <= p:
            reason = f"{n} complete rows are too few for {p} coefficients"
            raise FitError(Status.TOO_FEW_ROWS, f"{reason}; add rows or remove terms")
        size = max(2000, 20 * p)
        start = alongside(_find_event(), draw_pilot(n, size, self.intercept))
        (event, pilot), rehearsal = yield from with_rehearsal(start, n, p + 1)
        basis = Basis.whitening(pilot.x, Standardiser.of(pilot.x, self.intercept), self.names)
        equations, sample = Coefficients(basis, event, n, self.loss), pilot.take(slice(size))
        continuous = continuous_columns(self.candidates, sample.x)
        problem = Problem(equations, pilot, sample, continuous, rehearsal)
        if not len(continuous):
            return (yield from self._minimum(equations, problem))
        return (yield from self._solve(problem))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return Coefficients.restore(n, self.loss, constants)

    def _solve(self, problem: Problem) -> Program[Solution]:
        """Given that there are continuous predictors."""
        if isinstance(self.loss, Deviance):  # convex
            return self._minimum(problem.equations, problem)
        screen = Leverage.rough(problem.continuous, problem.sample)
        return self._minimum(problem.equations, problem, screen)

    def _minimum(
        self, equations: Coefficients, problem: Problem, leverage: Leverage | None = None
    ) -> Program[Solution]:
        """The lower of the minima reached from ML and from ML weighted by ``leverage``."""
        pilot, other = problem.pilot, leverage if equations.leverage is None else None
        likelihoods = [
            replace(equations, loss=Deviance(), leverage=each)
            for each in dict.fromkeys([equations.leverage, other])
        ]
        guesses = [_on_pilot(likelihood, pilot) for likelihood in likelihoods]
        if guesses[0] is None:
            yield from self._refuse_separation(equations, pilot)
        descents, best = partial(_descents, equations, likelihoods, guesses, pilot), None
        if problem.rehearsal and guesses[0] is not None:
            best = yield from _rehearsed(descents(_START_TOLERANCE), problem.rehearsal)
        if best is None:
            solutions = successes((yield from descents(TOLERANCE)))
            best = min(solutions, key=lambda solution: equations.objective(solution.moments))
        if not isinstance(self.loss, Deviance) and np.abs(best.theta).max() > _STEEP:
            kept = WithoutMisfits.of(equations, best.theta)
            if found := (yield from find_separation(kept, pilot, self.intercept)):
                where = "once the rows that the fit rejects are set aside"
                cure = "remove a term, add rows or raise c"
                raise FitError(Status.SEPARATED, f"{found.describe(self.names)} {where}; {cure}")
        return best

    def _refuse_separation(self, equations: Coefficients, pilot: Rows) -> Program[None]:
        unweighted = replace(equations, leverage=None)
        if found := (yield from find_separation(unweighted, pilot, self.intercept)):
            cure = "no estimate is finite; remove a term, merge factor levels or add rows"
            raise FitError(Status.SEPARATED, f"{found.describe(self.names)}, so {cure}")
        if equations.leverage is None:
            return
        if found := (yield from find_separation(equations, pilot, self.intercept)):
            where = "once the rows of high leverage are set aside"
            cure = "estimator='sby' keeps those rows"
            raise FitError(Status.SEPARATED, f"{found.describe(self.names)} {where}; {cure}")


@dataclass(frozen=True)
class SharplyWeighted(Unweighted):
    """WBY: rows that are far by the minimum covariance determinant of the pilot are left out."""

    mcd: Callable[[Floats], tuple[Floats, Floats]]
    """Gives the location and scatter of points, or raises ``LinAlgError``."""

    def _solve(self, problem: Problem) -> Program[Solution]:
        points = on_a_constant(problem.continuous, problem.sample).variables
        standardiser = Standardiser.of(points, intercept=True, responses=len(problem.continuous))
        centre, spread = standardiser.centre[1:], standardiser.spread[1:]
        # The first covariances of an MCD search are of all points, and must not be singular.
        standard = np.clip((points[:, 1:] - centre) / spread, -_FARTHEST, _FARTHEST)
        try:
            location, scatter = self.mcd(standard)
            leverage = Leverage.of(
                problem.continuous, centre + spread * location, scatter * spread * spread[:, None]
            )
        except np.linalg.LinAlgError:
            raise no_leverage(Status.COLLINEAR, "their MCD scatter is singular") from None
        return self._minimum(replace(problem.equations, leverage=leverage), problem)


def no_leverage(status: Status, reason: str) -> FitError:
    what = "leverage cannot be measured among the continuous predictors"
    return FitError(status, f"{what}: {reason}; estimator='sby' needs no such measure")


def _find_event() -> Program[float]:
    """The greater of the response's two values."""
    values = yield from reduce_rows(Reduction(_response_values, _first_three))
    if len(values) == 1:
        raise FitError(Status.BAD_DATA, "every row has the same outcome; a fit needs both")
    if len(values) > 2:
        listed = ", ".join(f"{value:g}" for value in values)
        cure = "name the event with a comparison, as in 'I(y > 0) ~ x'"
        raise FitError(
            Status.BAD_DATA, f"the response has over two values, such as {listed}; {cure}"
        )
    return float(values[1])


def _response_values(rows: Rows) -> Floats:
    return _first_three(rows.response)


def _first_three(*values: Floats) -> Floats:
    return np.unique(np.concatenate(values))[:3]


def _on_pilot(likelihood: Coefficients, pilot: Rows) -> Floats | None:
    """The maximum, if it is soon reached. Then the pilot's outcomes overlap, and so do all."""
    start = np.zeros(likelihood.n_scores)
    program = descend(replace(likelihood, n=len(pilot)), start, 1e-4, _PASSES_TO_SHOW_OVERLAP)
    try:
        return run(program, pilot).theta
    except FitError:
        return None


def _on_all_rows(likelihood: Coefficients, guess: Floats | None, pilot: Rows) -> Program[Floats]:
    """The likelihood is concave, so the ``guess`` saves passes and decides nothing."""
    if guess is not None and len(pilot) == likelihood.n:
        return guess
    start = np.zeros(likelihood.n_scores) if guess is None else guess
    return (
        yield from descend(likelihood, start, _START_TOLERANCE, 2 * _PASSES_TO_SHOW_OVERLAP)
    ).theta


def _descents(
    equations: Coefficients,
    likelihoods: list[Coefficients],
    guesses: list[Floats | None],
    pilot: Rows,
    tolerance: float,
) -> Program[Sequence[Solution | FitError]]:
    """From the maximum of each likelihood."""
    starts = yield from together(
        [_on_all_rows(*each, pilot) for each in zip(likelihoods, guesses, strict=True)]
    )
    distinct = [start for start in starts if not isinstance(start, FitError)]
    if len(distinct) == 2 and np.abs(distinct[0] - distinct[1]).max() < _START_TOLERANCE:
        del distinct[1]
    outcomes = yield from together([descend(equations, start, tolerance) for start in distinct])
    return outcomes or [each for each in starts if isinstance(each, FitError)]


def _rehearsed(
    descents: Program[Sequence[Solution | FitError]], rehearsal: Rehearsal
) -> Program[Solution | None]:
    """If all descents on the sample end in one minimum, that of all rows beside it."""
    outcomes = rehearsal.run(descents)
    minima = [each for each in outcomes if not isinstance(each, FitError)]
    if len(minima) < len(outcomes) or not all(are_alike(minima[0], each) for each in minima):
        return None
    equations, theta = minima[0].equations, minima[0].theta
    return (yield from solve_rehearsed(lambda _: [equations], theta[None], rehearsal))
