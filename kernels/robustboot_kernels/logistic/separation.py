"""Finding and naming separation, under which no estimate is finite (Albert and Anderson 1984).

The outcomes are separated if some coefficients give no row a negative margin and some row a
positive one. That is a linear program with a constraint for each row. It is solved on the pilot;
a pass over all rows then either confirms the answer or finds rows to add to the constraints.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy.optimize import linprog

from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.passes import Program, Reduction, reduce_rows
from robustboot_kernels.rows import Rows

_ON_THE_BOUNDARY = 1e-6  # ten times the solver's tolerance
_MISFIT = -10.0  # the margin of an outcome whose fitted chance is 5 in 100,000
_ROWS_ADDED = 200


@dataclass(frozen=True)
class Separation:
    complete: bool
    """Whether no row lies on the boundary."""
    columns: tuple[int, ...]
    """A few predictors that suffice, besides the intercept."""

    def describe(self, names: Sequence[str]) -> str:
        if not self.columns:
            return "complete separation: every row has the same outcome"
        listed = ", ".join(repr(names[j]) for j in self.columns)
        subject = listed if len(self.columns) == 1 else f"a combination of {listed}"
        if self.complete:
            return f"complete separation: {subject} predicts the outcome without error"
        return f"quasi-complete separation: {subject} predicts some outcomes without error"


@dataclass(frozen=True, eq=False, kw_only=True)
class WithoutMisfits(Coefficients):
    """A bounded loss gives up on these rows, so they cannot hold back a separation of the rest."""

    theta: Floats

    @classmethod
    def of(cls, equations: Coefficients, theta: Floats) -> "WithoutMisfits":
        return cls(*(getattr(equations, field.name) for field in fields(Coefficients)), theta=theta)

    def weights(self, rows: Rows) -> Floats:
        margins = self.signs(rows) * rows.with_offset(self.theta @ self.basis.columns(rows))
        return np.asarray(super().weights(rows) * (margins > _MISFIT))


def find_separation(
    equations: Coefficients, pilot: Rows, intercept: bool
) -> Program[Separation | None]:
    """Among the rows that have weight."""
    standardiser = Standardiser.of(pilot.x, intercept)
    search = _Search(equations, standardiser, intercept, pilot)
    everything = np.arange(intercept, equations.n_scores)
    direction = yield from search.direction(everything, complete=False)
    if direction is None:
        return None
    strict = yield from search.direction(everything, complete=True)
    complete = strict is not None
    sizes = np.abs(direction if strict is None else strict)
    ranked = everything[np.argsort(-sizes[everything], kind="stable")]
    count, used = 1, int((sizes[everything] > 0).sum())
    while count < used and (yield from search.direction(ranked[:count], complete)) is None:
        count *= 2
    return Separation(complete, tuple(sorted(ranked[: min(count, used)].tolist())))


class _Search:
    def __init__(
        self, equations: Coefficients, standardiser: Standardiser, intercept: bool, pilot: Rows
    ) -> None:
        self._encode = partial(_constraints, equations, standardiser)
        self._intercept = intercept
        self._known = self._encode(pilot)

    def direction(self, columns: Ints, complete: bool) -> Program[Floats | None]:
        """Coefficients that separate all rows with the intercept and ``columns``, if any do."""
        columns = np.append(0, columns) if self._intercept else columns
        least = 0.5 if complete else -_ON_THE_BOUNDARY
        while (found := _solve(self._known[:, columns], self._intercept, complete)) is not None:
            direction = np.zeros(self._known.shape[1])
            direction[columns] = found
            # Rows that the solver has seen are its business, so each round adds a new one.
            bar = min(least, (self._known @ direction).min() - _ON_THE_BOUNDARY)
            violated = yield from reduce_rows(
                Reduction(partial(_violations, self._encode, direction, bar), _worst)
            )
            if not len(violated):
                return direction
            self._known = np.vstack([self._known, violated[:, 1:]])
        return None


def _constraints(equations: Coefficients, standardiser: Standardiser, rows: Rows) -> Floats:
    """Rows whose product with the coefficients has the sign of the margin."""
    rows = rows.take(rows.weighted(equations.weights(rows)) > 0)
    return equations.signs(rows)[:, None] * standardiser.directions(rows.x)


def _solve(constraints: Floats, intercept: bool, complete: bool) -> Floats | None:
    """Margins all at least 1 or, if not ``complete``, at least 0 with a mean of at least 1.

    The sum of the absolute slopes is minimised, which sets many to zero.
    """
    costs = np.ones(constraints.shape[1])
    costs[: int(intercept)] = 0.0
    left = np.vstack([constraints, constraints.mean(axis=0)])
    right = np.append(np.full(len(constraints), float(complete)), 1.0)
    result = linprog(np.tile(costs, 2), A_ub=np.hstack([-left, left]), b_ub=-right)
    if result.x is None or not result.success:
        return None
    positive, negative = np.split(result.x, 2)
    return np.asarray(positive - negative)


def _violations(encode: "partial[Floats]", direction: Floats, bar: float, rows: Rows) -> Floats:
    """The constraints with the lowest margins under ``bar``, each behind its margin."""
    found = np.empty((0, 1 + len(direction)))
    for block in rows.blocks():
        constraints = encode(block)
        margins = constraints @ direction
        if (violated := margins < bar).any():
            found = _worst(found, np.column_stack([margins, constraints])[violated])
    return found


def _worst(earlier: Floats, later: Floats) -> Floats:
    return np.unique(np.vstack([earlier, later]), axis=0)[:_ROWS_ADDED]
