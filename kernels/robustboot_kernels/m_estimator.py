"""Any M-estimator, from its per-row estimating functions and a start.

The fixed point is ``theta <- theta - inv(A) sum psi``, with ``A`` the derivative of ``sum psi`` at
the solution. The update is linear in the sums, so bounded scores give bounded replicates.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.pilot import draw_pilot
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import map_rows
from robustboot_kernels.passes import Program, total
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status

Scores = Callable[[Rows, Floats], Floats]
"""From rows and parameters, one value for each row and parameter."""

# Lengths are in the spread of one row's influence, which is sqrt(n) standard errors.
_DIFFERENCE = 1e-5
_TOLERANCE = 1e-10
_ROUNDING = 16 * np.finfo(float).eps
_MAX_PASSES = 200
_SHORTEST_STEP = 2.0**-20


@dataclass(frozen=True, eq=False)
class _Chord(Equations):
    function: Scores
    sizes: Floats
    """Of the scores, which are divided by these to be of order one."""
    spread: Floats
    slope: Floats
    """``A``, for the divided scores."""

    @property
    def n_terms(self) -> int:
        return len(self.sizes)

    @property
    def n_scores(self) -> int:
        return len(self.sizes)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        return self.function(rows, theta) / self.sizes

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The sums of the scores, of their central differences, and of their products."""
        columns = []
        for shift in np.diag(np.maximum(_DIFFERENCE * self.spread, 64 * _ROUNDING * abs(theta))):
            above, below = theta + shift, theta - shift
            change = rows.weighted(self.scores(rows, above) - self.scores(rows, below)).sum(axis=0)
            columns.append(change / (above - below).sum())
        scores = self.scores(rows, theta)
        weighted = rows.weighted(scores)
        return np.vstack([weighted.sum(axis=0), np.transpose(columns), weighted.T @ scores]).ravel()

    def parts(self, moments: Floats) -> list[Floats]:
        return np.vsplit(moments.reshape(-1, self.n_terms), [1, 1 + self.n_terms])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return theta - map_rows(np.asarray(np.linalg.inv(self.slope)), sums)

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.asarray(np.eye(len(theta)) - np.linalg.solve(self.slope, self.parts(moments)[1]))

    def unit(self, theta: Floats) -> Floats:
        return self.spread

    def report(self, thetas: Floats) -> Floats:
        return thetas

    def report_gradient(self, theta: Floats) -> Floats:
        return np.eye(len(theta))

    def constants(self) -> dict[str, Floats]:
        return {"sizes": self.sizes, "spread": self.spread, "slope": self.slope}


@dataclass(frozen=True, eq=False)
class EstimatingFunctions:
    function: Scores
    start: OfRows
    """From a pilot sample of the rows."""
    n_parameters: int
    intercept: bool

    def solve(self, n: int) -> Program[Solution]:
        """Newton's method. A step is halved until the next one, on the same slope, is shorter."""
        if n <= self.n_parameters:
            reason = f"{n} complete rows are too few for {self.n_parameters} parameters"
            raise FitError(Status.TOO_FEW_ROWS, reason)
        size = max(2000, 20 * self.n_parameters)
        theta = self.start((yield from draw_pilot(n, size, self.intercept)))
        ones = np.ones_like(theta)
        equations = _Chord(self.function, ones, np.where(theta, abs(theta), 1.0), np.diag(ones))
        origin, step, share = theta, np.full_like(theta, np.inf), 1.0
        for _ in range(_MAX_PASSES):
            moments = yield from total(partial(equations.moments, theta=theta))
            if not _length(equations, moments, theta) < np.abs(step / equations.spread).max():
                if (share := share / 2) < _SHORTEST_STEP or np.isinf(step).any():
                    break
                theta = origin + share * step
                continue
            equations, moments = _rescaled(equations, moments, n)
            origin, share = theta, 1.0
            step = equations.update(equations.parts(moments)[0], theta)[0] - theta
            theta = origin + step
            if (abs(step) <= _TOLERANCE * equations.spread + _ROUNDING * abs(theta)).all():
                return Solution(equations, theta, moments)
        reason = "the estimating functions were not solved from this start"
        raise FitError(Status.NOT_CONVERGED, f"{reason}; check that they are finite and continuous")

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return _Chord(self.function, **constants)


def _length(equations: _Chord, moments: Floats, theta: Floats) -> float:
    if not np.isfinite(moments).all():
        return np.inf
    step = equations.update(equations.parts(moments)[0], theta)[0] - theta
    return float(np.abs(step / equations.spread).max())


def _rescaled(equations: _Chord, moments: Floats, n: int) -> tuple[_Chord, Floats]:
    """The equations with the slope and the units found at this point, and their moments."""
    sums, slope, products = equations.parts(moments)
    sizes = np.sqrt(np.diag(products) / n)
    sizes[sizes == 0] = 1.0
    sums, slope, products = sums / sizes, slope / sizes[:, None], products / np.outer(sizes, sizes)
    widths = np.abs(slope).max(axis=0)
    if not widths.all() or np.linalg.cond(slope / widths) > 1e12:
        raise FitError(
            Status.COLLINEAR, "the estimating functions do not determine every parameter"
        )
    inverse = np.linalg.inv(slope)
    spread = np.sqrt(n * np.abs(np.einsum("ij,jk,ik->i", inverse, products, inverse)))
    spread = np.where(spread > 0, spread, equations.spread)
    rescaled = _Chord(equations.function, equations.sizes * sizes, spread, slope)
    return rescaled, np.vstack([sums, slope, products]).ravel()
