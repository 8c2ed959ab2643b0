"""From the minima of a search to the S- or MM-estimate, for one response or for several."""

from collections.abc import Callable, Sequence

import numpy as np

from robustboot_kernels.equations import E, Solution
from robustboot_kernels.fitting.fixed_point import TOLERANCE, find_fixed_point
from robustboot_kernels.fitting.rehearsal import Rehearsal, are_alike, solve_rehearsed
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, successes, together
from robustboot_kernels.status import FitError

_MAX_RIVALS = 4
_ROUGH = 0.05


def rivals(minima: Floats, scales: Floats, *, saw_all_rows: bool) -> Floats:
    """The minima on the pilot, lowest first, that could be the lowest on all rows."""
    # Near the breakdown point, a few outliers more in the pilot change the ranking.
    margin = 1.01 if saw_all_rows else 1.5
    return np.asarray(minima[scales <= margin * scales[0]][:_MAX_RIVALS])


def s_then_mm(
    starts: Sequence[tuple[E, Floats]],
    scale_of: Callable[[Solution[E]], float],
    mm_equations: Callable[[Solution[E]], E] | None,
    s_tolerance: float = TOLERANCE,
    rehearsal: Rehearsal | None = None,
) -> Program[Solution[E]]:
    """Solve the S equations from each start, keep the lowest scale, and go on to any MM step."""
    if rehearsal and (found := (yield from _rehearsed(starts, scale_of, mm_equations, rehearsal))):
        return found
    outcomes = yield from together([find_fixed_point(*start, s_tolerance) for start in starts])
    best = min(successes(outcomes), key=scale_of)
    if mm_equations is None:
        return best
    return (yield from find_fixed_point(mm_equations(best), best.theta))


def _rehearsed(
    starts: Sequence[tuple[E, Floats]],
    scale_of: Callable[[Solution[E]], float],
    mm_equations: Callable[[Solution[E]], E] | None,
    rehearsal: Rehearsal,
) -> Program[Solution[E] | None]:
    """Step in S and MM together, if the sample leaves no doubt which minimum is the lowest."""
    try:
        minima = [rehearsal.run(find_fixed_point(*start, _ROUGH)) for start in starts]
        best = min(minima, key=scale_of)
        thetas = [best.theta]
        if mm_equations is not None:
            mm_fit = rehearsal.run(find_fixed_point(mm_equations(best), best.theta, _ROUGH))
            thetas.append(mm_fit.theta)
    except (FitError, np.linalg.LinAlgError):
        return None
    limit = scale_of(best) * (1 + 25 / len(rehearsal.sample) ** 0.5)  # as in ``rivals``
    if any(scale_of(each) < limit and not are_alike(best, each) for each in minima):
        return None

    def stages(at: Floats) -> list[E]:
        s_fit = Solution(best.equations, at[0], best.moments)
        return [best.equations] if mm_equations is None else [best.equations, mm_equations(s_fit)]

    return (yield from solve_rehearsed(stages, np.array(thetas), rehearsal))
