"""Fitting very many rows in two passes, after a rehearsal on a large sample of them.

From the sample's solution, a Newton step on all rows misses theirs by about the square of its
length. The sample shows by how much: started equally far from its own solution, it misses that
by nearly the same. With this added to the step, the second pass has little left to correct.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import E, Equations, Solution
from robustboot_kernels.fitting.fixed_point import newton_step, update_gradient
from robustboot_kernels.fitting.pilot import evenly_spread
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import (
    Program,
    Reduction,
    Running,
    T,
    reduce_rows,
    rest_of,
    sum_slabs,
)
from robustboot_kernels.rows import Rows

LEAST_ROWS = 2**18
"""Fewer are fitted without a rehearsal."""

_MOST_POSITIONS = 2**43  # only frequencies add up to more, and positions would overflow
_SHARE = 8
_MOST_ROWS = 2**19
_MOST_VALUES = 2**23
_LEAST_ROWS_PER_COLUMN = 200
_MAX_STEPS = 8

# Step lengths are in ``Equations.unit``.
_TRUST_RADIUS = 0.25
_SETTLED = 2e-4  # after a step this short, the next is negligible
_ALIKE = 0.02
_CLOSE = 5e-7  # sums at a point this near the solution serve as the solution's own
_NOISE = 5.0  # the relative error of what a sample foretells, times the root of its size
_MOST_DOUBT = 1e-7  # relative, in the correction, which multiplies up to four standard errors


@dataclass(frozen=True, eq=False, kw_only=True)
class LastPass(Reduction):
    """The solver expects this pass to confirm a solution, so work that needs one may join it."""

    expected: Solution


@dataclass(frozen=True, eq=False)
class Confirmed(Solution[E]):
    """The ``expected`` solution had the right ``theta``. Only its moments were rough."""

    expected: Solution[E]


@dataclass(frozen=True, eq=False)
class Rehearsal:
    sample: Rows
    n: int

    @property
    def factor(self) -> float:
        return self.n / len(self.sample)

    def run(self, program: Program[T]) -> T:
        """Run a program that only adds up rows, as if the sample were all ``n`` of them."""
        running = Running(program)
        while running.wanted:
            running.send([self.factor * each.over(self.sample) for each in running.wanted])
        return running.result()

    def seeing(self, change: Callable[[Rows], Rows]) -> "Rehearsal":
        return replace(self, sample=change(self.sample))


def with_rehearsal(start: Program[T], n: int, width: int) -> Program[tuple[T, Rehearsal | None]]:
    """Draw the sample in the pass in which ``start`` draws its pilot.

    If that needs more passes, some rows are rare or have weights. A plain sample would not stand
    for those, and there is no rehearsal.
    """
    size = min(n // _SHARE, _MOST_ROWS, _MOST_VALUES // width)
    if not LEAST_ROWS <= n <= _MOST_POSITIONS or size < _LEAST_ROWS_PER_COLUMN * width:
        return (yield from start), None
    running = Running(start)
    if not running.wanted:
        return running.result(), None
    *totals, packed, widths = yield [*running.wanted, *evenly_spread(n, size)]
    running.send(totals)
    if not running.wanted:
        return running.result(), Rehearsal(Rows.unpacked(np.asfortranarray(packed), widths), n)
    return (yield from rest_of(running)), None


def are_alike(first: Solution, second: Solution) -> bool:
    """Whether two solutions, perhaps in different bases, are rough forms of the same."""
    unit = np.broadcast_to(first.equations.unit(first.theta), first.theta.shape)
    reach = np.abs(first.equations.report_gradient(first.theta)) @ unit
    return bool((np.abs(first.estimate - second.estimate) <= _ALIKE * reach).all())


def solve_rehearsed(
    stages: Callable[[Floats], Sequence[E]], thetas: Floats, rehearsal: Rehearsal
) -> Program[Solution[E] | None]:
    """Solve equations of which each may rest on the solutions before it, all in the same passes.

    ``thetas`` has a row for each, which roughly solves it on the sample. Return the solution of
    the last, or None unless Newton's steps are short, and shrink, and aim at minima.
    """

    def step_on_sample(at: Floats) -> "_Step":
        return rehearsal.run(_step(stages(at), at))

    for _ in range(_MAX_STEPS):
        if not (step := step_on_sample(thetas)).length < _TRUST_RADIUS:
            return None
        thetas = thetas + step.shift
        if step.length < _SETTLED:
            break
    centre, longest, expected = thetas, _TRUST_RADIUS, None
    tolerance = 3e-4 * rehearsal.n**-0.25  # its square is far below 1e-6 standard errors
    noise = _NOISE / len(rehearsal.sample) ** 0.5
    for _ in range(_MAX_STEPS):
        equations = stages(thetas)
        step = yield from _step(equations, thetas, expected)
        if not step.length < longest:
            return None
        shift = step.shift
        for _ in range(2 if step.length > _SETTLED else 0):
            shift = step.shift + shift - step_on_sample(centre - shift).shift
            if not np.abs(shift - step.shift).max() < step.length:
                return None
        here = Solution(equations[-1], thetas[-1], step.moments)
        thetas, longest = thetas + shift, max(step.length / 2, tolerance)
        is_short = step.length < tolerance and step.plain_length < 10 * tolerance
        miss = max(np.abs(shift - step.shift).max(), step.length**2)
        is_close = miss * (noise if step.length > _SETTLED else 1) < _CLOSE
        if is_short or is_close:
            moved, doubt = _moved(here, stages(thetas)[-1], thetas[-1], rehearsal)
        if is_short and doubt < _MOST_DOUBT:
            if expected is not None and np.abs(shift[-1]).max() < _CLOSE:
                return Confirmed(moved.equations, moved.theta, moved.moments, expected)
            return moved
        expected = moved if is_close else None
    return None


@dataclass(frozen=True, eq=False)
class _Step:
    shift: Floats
    length: float
    plain_length: float
    """That of the plain update. One very far row can make Newton's step short, but not this."""
    moments: Floats
    """Of the last stage."""


def _step(
    stages: Sequence[Equations], thetas: Floats, expected: Solution | None = None
) -> Program[_Step]:
    """One pass for Newton's step in each stage."""
    visit = partial(sum_slabs, partial(_moments, stages, thetas))
    reduction = Reduction(visit) if expected is None else LastPass(visit, expected=expected)
    shifts, lengths, plain_lengths = [], [], []
    all_moments = yield from reduce_rows(reduction)
    for equations, theta, moments in zip(stages, thetas, all_moments, strict=True):
        plain = equations.update(moments[None, : equations.n_terms], theta)[0]
        shifts.append(newton_step(equations, moments, theta, plain))
        lengths.append(np.abs(shifts[-1] / equations.unit(theta)).max())
        plain_lengths.append(np.abs((plain - theta) / equations.unit(theta)).max())
    return _Step(np.array(shifts), np.max(lengths), np.max(plain_lengths), all_moments[-1])


def _moments(stages: Sequence[Equations], thetas: Floats, rows: Rows) -> Floats:
    return np.array([each.moments(rows, theta) for each, theta in zip(stages, thetas, strict=True)])


def _moved(
    old: Solution, equations: Equations, theta: Floats, rehearsal: Rehearsal
) -> tuple[Solution, float]:
    """At a fixed point nearby. The moments move as the sample's do, and the scores balance.

    The sample's two halves differ by about the error of that. Return its effect on the correction.
    """
    both = partial(_moments, [old.equations, equations], np.array([old.theta, theta]))
    halves = (rehearsal.sample.take(slice(first, None, 2)) for first in (0, 1))
    even, odd = (np.diff(sum_slabs(both, half), axis=0)[0] * rehearsal.factor for half in halves)
    moments = old.moments + (even + odd)
    correction, other = (
        np.linalg.inv(np.eye(len(theta)) - equations.jacobian(each, theta))
        for each in (moments, moments + (even - odd))
    )
    sums = moments[: equations.n_terms]
    excess = equations.update(sums[None], theta)[0] - theta
    slopes = update_gradient(equations, sums, theta, rehearsal.n)
    moments[: equations.n_scores] -= np.linalg.lstsq(slopes, excess)[0]
    doubt = np.abs(np.linalg.solve(correction, other - correction)).max()
    return Solution(equations, theta, moments), float(doubt)


def solve_and_study(
    solve: Program[Solution[E]], study: Callable[[Solution[E]], Program[T] | None]
) -> Program[tuple[Solution[E], T | None]]:
    """Begin to ``study`` a solution in the pass that confirms it, if the solver expects one."""
    solving, expected, studying = Running(solve), None, None
    while wanted := solving.wanted:
        if isinstance(wanted[0], LastPass) and (program := study(wanted[0].expected)):
            expected, studying = wanted[0].expected, Running(program)
            totals = yield [*wanted, *studying.wanted]
            if studying.wanted:
                studying.send(totals[len(wanted) :])
        else:
            totals = yield wanted
        solving.send(totals[: len(wanted)])
    solution = solving.result()
    if studying and isinstance(solution, Confirmed) and solution.expected is expected:
        return solution, (yield from rest_of(studying))
    return solution, None
