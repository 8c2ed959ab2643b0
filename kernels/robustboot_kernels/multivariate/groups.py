"""Rows that fall into groups: a one, ``q`` variables, and then an indicator for each group."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from robustboot_kernels.fitting.pilot import lowest_tickets
from robustboot_kernels.multivariate.equations import Bisquare
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.rng import even_fractions
from robustboot_kernels.passes import Program, Reduction, Rows, on_values, reduce_rows

T = TypeVar("T")


def group_of(q: int, rows: Floats) -> Ints:
    return np.asarray(rows[:, 1 + q :].argmax(axis=1))


def group_sizes(q: int, rows: Floats) -> Floats:
    return np.asarray(rows[:, 1 + q :].sum(axis=0))


@dataclass(frozen=True)
class View:
    """The rows of one group, to regress on a constant; or else of all, on their dummies."""

    q: int
    group: int | None = None

    def members(self, rows: Floats) -> Ints | slice:
        return slice(None) if self.group is None else rows[:, 1 + self.q + self.group].nonzero()[0]

    def __call__(self, rows: Floats) -> Floats:
        if self.group is None:
            return np.hstack([rows[:, :1], rows[:, 2 + self.q :], rows[:, 1 : 1 + self.q]])
        return rows[self.members(rows), : 1 + self.q]

    def sample(self, size: int) -> Program[Floats]:
        """Up to ``size`` of its rows, in order and spread evenly over the positions."""
        keep = partial(lowest_tickets, size)
        drawn = yield from reduce_rows(Reduction(partial(self._lottery, keep), keep))
        return drawn[np.argsort(drawn[:, 1]), 2:]

    def show(self, program: Program[T]) -> Program[T]:
        """Run ``program`` on these rows. Their positions are right only if they are all rows."""
        return on_values(program, self)

    def _lottery(self, keep: "partial[Floats]", rows: Rows) -> Floats:
        positions = (rows.start + np.arange(len(rows.values)))[self.members(rows.values)]
        return keep(np.column_stack([even_fractions(positions), positions, self(rows.values)]))


def _spans(sizes: list[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Separate equations, each on its own view of the rows, as one system.

    The scores of all parts come first among the terms, and then the rest of each part's.
    """

    parts: tuple[Bisquare, ...]
    views: tuple[View, ...]

    @property
    def n_scores(self) -> int:
        return sum(part.n_scores for part in self.parts)

    @property
    def n_terms(self) -> int:
        return sum(part.n_terms for part in self.parts)

    @cached_property
    def _columns(self) -> list[Ints]:
        """Where each part's terms are."""
        scores = _spans([part.n_scores for part in self.parts])
        others = _spans([part.n_terms - part.n_scores for part in self.parts], self.n_scores)
        return [np.r_[first, second] for first, second in zip(scores, others, strict=True)]

    def _split(self, theta: Floats) -> list[Floats]:
        """All parts are of one size."""
        return np.split(theta, len(self.parts), axis=-1)

    def scores(self, rows: Floats, theta: Floats) -> Floats:
        return self.terms(rows, theta)[:, : self.n_scores]

    def terms(self, rows: Floats, theta: Floats) -> Floats:
        out = np.zeros((len(rows), self.n_terms))
        for part, view, columns, own in zip(
            self.parts, self.views, self._columns, self._split(theta), strict=True
        ):
            members = np.arange(len(rows))[view.members(rows)]
            out[members[:, None], columns] = part.terms(view(rows), own)
        return out

    def distances(self, rows: Floats, theta: Floats) -> Floats:
        """Each row's distance in its own part, and below it its weight."""
        out = np.empty((2, len(rows)))
        for part, view, own in zip(self.parts, self.views, self._split(theta), strict=True):
            out[:, view.members(rows)] = part.distances(view(rows), own)
        return out

    def moments(self, rows: Floats, theta: Floats) -> Floats:
        each = zip(self.parts, self.views, self._split(theta), strict=True)
        return self.join([part.moments(view(rows), own) for part, view, own in each])

    def join(self, moments: list[Floats]) -> Floats:
        """The moments of the system, from those of its parts."""
        sums = np.empty(self.n_terms)
        for columns, own in zip(self._columns, moments, strict=True):
            sums[columns] = own[: len(columns)]
        return np.concatenate([sums, *moments])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        each = zip(self.parts, self._columns, self._split(theta), strict=True)
        return np.hstack([part.update(sums[:, columns], own) for part, columns, own in each])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        each = zip(
            self.parts, self._split(moments[self.n_terms :]), self._split(theta), strict=True
        )
        return np.asarray(block_diag(*(part.jacobian(sums, own) for part, sums, own in each)))

    def unit(self, theta: Floats) -> Floats:
        each = zip(self.parts, self._split(theta), strict=True)
        return np.concatenate([part.unit(own) for part, own in each])

    def report(self, thetas: Floats) -> Floats:
        each = zip(self.parts, self._split(thetas), strict=True)
        return np.hstack([part.report(own) for part, own in each])

    def report_gradient(self, theta: Floats) -> Floats:
        each = zip(self.parts, self._split(theta), strict=True)
        return np.asarray(block_diag(*(part.report_gradient(own) for part, own in each)))

    def constants(self) -> dict[str, Floats]:
        each = [part.constants() for part in self.parts]
        return {name: np.array([own[name] for own in each]) for name in each[0]}
