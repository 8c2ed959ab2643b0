"""SWBY: smooth leverage weights from the MM location and scatter; Schot (2021), section 2.4."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.estimators import Problem, Unweighted, no_leverage
from robustboot_kernels.logistic.leverage import on_a_constant
from robustboot_kernels.logistic.swby_joint import SCATTER, Joint, leverage_at
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.passes import Program, mapped, total
from robustboot_kernels.status import FitError

_BREAKDOWN, _EFFICIENCY = 0.5, 0.95


@dataclass(frozen=True)
class SmoothlyWeighted(Unweighted):
    h: float
    cross_term: bool
    """Whether the location and scatter join the fixed point, or stay as they were estimated."""

    def _solve(self, problem: Problem) -> Program[Solution]:
        columns, n = problem.continuous, problem.equations.n
        estimator, points = self._scatter(columns), partial(on_a_constant, columns)
        program = estimator.solve(n)
        if problem.rehearsal:  # which saves drawing the pilot and the sample again
            rehearsal = problem.rehearsal.seeing(points)
            program = estimator.solve_from(points(problem.pilot), n, rehearsal)
        try:
            scatter = yield from mapped(program, points)
        except FitError as error:
            # Its cure, after the semicolon, is about options that this estimator lacks.
            raise no_leverage(error.status, str(error).partition(";")[0]) from None
        leverage = leverage_at(scatter.equations, scatter.theta, columns, self.h)
        equations = replace(problem.equations, leverage=leverage)
        solution = yield from self._minimum(equations, problem)
        if not self.cross_term:
            return solution
        joint = Joint(equations, scatter.equations, columns, self.h)
        theta = np.append(solution.theta, scatter.theta)
        return Solution(joint, theta, (yield from total(partial(joint.moments, theta=theta))))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        equations = Coefficients.restore(n, self.loss, constants)
        if not self.cross_term or equations.leverage is None:
            return equations
        columns = equations.leverage.columns
        own = {k.removeprefix(SCATTER): v for k, v in constants.items() if k.startswith(SCATTER)}
        return Joint(equations, self._scatter(columns).restore(n, own), columns, self.h)

    def _scatter(self, columns: Ints) -> HighBreakdown:
        names = tuple(self.names[j] for j in columns)
        return HighBreakdown(("a constant",), names, True, _BREAKDOWN, _EFFICIENCY)
