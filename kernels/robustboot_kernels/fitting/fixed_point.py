"""From a start to the fixed point that plain iteration would reach, in far fewer passes."""

from functools import partial
from typing import TypeVar

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import identity, solve
from robustboot_kernels.passes import Program, total
from robustboot_kernels.status import FitError, Status, overflow

E = TypeVar("E", bound=Equations)

# Step lengths are in ``Equations.unit``. The last step is taken too, which squares the error.
TOLERANCE = 1e-7
_TRUST_RADIUS = 0.25
_MAX_PASSES = 1000


def find_fixed_point(
    equations: E, theta: Floats, tolerance: float = TOLERANCE
) -> Program[Solution[E]]:
    """Iterate ``update``, and take a Newton step instead wherever that is safe.

    Robust objectives have many stationary points. A Newton step is safe when it is short and
    aims at a point that attracts the plain iteration, which is a minimum and not a saddle. One
    that fails to bring the fixed point closer is undone, and the next must be shorter.
    """
    radius = _TRUST_RADIUS
    retreat: Floats | None = None
    last_length = np.inf
    for _ in range(_MAX_PASSES):
        moments = yield from total(partial(equations.moments, theta=theta))
        plain = equations.update(moments[None, : equations.n_terms], theta)[0]
        step = newton_step(equations, moments, theta, plain)
        length = float(np.abs(step / equations.unit(theta)).max())
        if length < tolerance:
            return Solution(equations, theta + step, moments)
        if retreat is not None and not length < last_length:
            theta, retreat, radius = retreat, None, last_length / 2
        elif length < radius:
            theta, retreat, last_length = theta + step, plain, length
        elif np.isfinite(plain).all():
            theta, retreat = plain, None
        elif not np.isfinite(moments).all():
            raise overflow()
        else:
            raise FitError(
                Status.COLLINEAR,
                "the rows that are not rejected as outliers do not determine every parameter",
            )
    raise FitError(Status.NOT_CONVERGED, f"the fit did not converge in {_MAX_PASSES} iterations")


def newton_step(equations: Equations, moments: Floats, theta: Floats, plain: Floats) -> Floats:
    """The step to the fixed point of the linearised update; infinite if that point repels."""
    if np.isfinite(plain).all():
        jacobian = equations.jacobian(moments, theta)
        if _attracts(jacobian):
            return solve(identity(len(theta)) - jacobian, plain - theta)
    return np.full_like(theta, np.inf)


def update_gradient(equations: Equations, sums: Floats, theta: Floats, n: int) -> Floats:
    """The derivative of ``update`` in the score sums.

    Updates are linear in these or nearly so: central differences are good to ten digits, and
    spare each estimator one more formula.
    """
    step = 1e-5 * n
    shifts = step * np.eye(equations.n_scores, equations.n_terms)
    moved = equations.update(np.concatenate([sums + shifts, sums - shifts]), theta)
    return np.asarray((moved[: len(shifts)] - moved[len(shifts) :]).T / (2 * step))


def _attracts(jacobian: Floats) -> bool:
    power = jacobian
    for _ in range(4):  # the norm of a power bounds the eigenvalues, and is much cheaper
        power = power @ power
        if not 1 <= (bound := np.vdot(power, power)) < 1e100:
            break
    return bool(bound < 1 or (np.isfinite(bound) and np.linalg.eigvals(jacobian).real.max() < 1))
