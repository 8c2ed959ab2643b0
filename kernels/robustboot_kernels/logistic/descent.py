"""From a start to a minimum of the objective, by damped Newton steps.

The Bianco-Yohai objective is not convex, and reweighting does not always lower it, so the plain
iteration on which ``find_fixed_point`` falls back is no safeguard here. The objective itself is.
"""

from functools import partial

import numpy as np

from robustboot_kernels.equations import Solution
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, total
from robustboot_kernels.status import FitError, Status

_LONGEST_STEP = 2.0  # in ``Equations.unit``, as tolerances are
_FLAT = 1e-14
_ROUNDING = 1e-13  # of the objective, per row


def descend(
    equations: Coefficients, theta: Floats, tolerance: float = 1e-7, passes: int = 200
) -> Program[Solution]:
    """A step that raises the objective is halved. The last is taken too, squaring the error."""
    lowest, step = np.inf, np.zeros_like(theta)
    for _ in range(passes):
        moments = yield from total(partial(equations.moments, theta=theta + step))
        objective = equations.objective(moments)
        if not (np.isfinite(moments).all() and objective <= lowest + _ROUNDING * equations.n):
            if not step.any():
                raise _undetermined()
            step = step / 2
            continue
        theta, lowest, scores = theta + step, objective, moments[: len(theta)]
        step, is_curved = _newton_step(equations.hessian(moments), scores)
        length = np.abs(step).max() / equations.unit(theta)
        # A step that is short in theta can still be long for one far row.
        if length < tolerance and step @ scores < equations.n * tolerance**2:
            if not is_curved:
                raise _undetermined()
            return Solution(equations, theta + step, moments)
        step = step / max(1.0, length / _LONGEST_STEP)
    raise FitError(Status.NOT_CONVERGED, f"the fit did not converge in {passes} iterations")


def _newton_step(hessian: Floats, scores: Floats) -> tuple[Floats, bool]:
    """Downhill whatever the sign of the curvature, and not at all along a flat direction."""
    curvatures, axes = np.linalg.eigh(hessian)
    sizes = np.abs(curvatures)
    floor = _FLAT * sizes.max()
    step = axes @ (scores @ axes / np.where(sizes > floor, sizes, np.inf))
    return step, bool(curvatures[0] > floor)


def _undetermined() -> FitError:
    return FitError(
        Status.COLLINEAR,
        "the rows that keep a say in the fit do not determine every coefficient; look for a rare "
        "factor level, or for a value so extreme that it drowns the others",
    )
