"""From the minima of a search to the S- or MM-estimate, for one response or for several."""

from collections.abc import Callable, Sequence

import numpy as np

from robustboot_kernels.equations import E, Solution
from robustboot_kernels.fitting.fixed_point import TOLERANCE, find_fixed_point
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, successes, together

_MAX_RIVALS = 4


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
) -> Program[Solution[E]]:
    """Solve the S equations from each start, keep the lowest scale, and go on to any MM step."""
    outcomes = yield from together([find_fixed_point(*start, s_tolerance) for start in starts])
    best = min(successes(outcomes), key=scale_of)
    if mm_equations is None:
        return best
    return (yield from find_fixed_point(mm_equations(best), best.theta))
