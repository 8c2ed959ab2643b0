"""Rows that fall into groups: ``x`` is a one and the variables, and ``y`` marks the group."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from robustboot_kernels.equations import Equations
from robustboot_kernels.fitting.pilot import lowest_tickets, with_widths
from robustboot_kernels.multivariate.equations import Bisquare
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.rng import even_fractions
from robustboot_kernels.passes import Program, Reduction, mapped
from robustboot_kernels.rows import Rows

T = TypeVar("T")


def group_of(rows: Rows) -> Ints:
    return np.asarray(rows.y.argmax(axis=1))


def group_sizes(rows: Rows) -> Floats:
    return np.asarray(rows.y.sum(axis=0))


@dataclass(frozen=True)
class View:
    """The rows of one group, to regress on a constant; or else of all, on their dummies."""

    group: int | None = None

    def members(self, rows: Rows) -> Ints | slice:
        return slice(None) if self.group is None else rows.y[:, self.group].nonzero()[0]

    def __call__(self, rows: Rows) -> Rows:
        if self.group is None:
            return replace(rows, x=np.hstack([rows.x[:, :1], rows.y[:, 1:]]), y=rows.x[:, 1:])
        own = rows.take(self.members(rows), rows.start)
        return replace(own, x=own.x[:, :1], y=own.x[:, 1:])

    def sample(self, size: int) -> Program[Rows]:
        """Up to ``size`` of its rows, in order and spread evenly over the positions."""
        keep = partial(lowest_tickets, size)
        drawn, widths = yield from with_widths(Reduction(partial(self._lottery, keep), keep))
        return self(Rows.unpacked(drawn[np.argsort(drawn[:, 1]), 2:], widths))

    def show(self, program: Program[T]) -> Program[T]:
        """Run ``program`` on these rows. Their positions are right only if they are all rows."""
        return mapped(program, self)

    def _lottery(self, keep: "partial[Floats]", rows: Rows) -> Floats:
        members = np.arange(len(rows))[self.members(rows)]
        positions, own = rows.start + members, rows.take(members).packed()
        return keep(np.column_stack([even_fractions(positions), positions, own]))


def _spans(sizes: list[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


@dataclass(frozen=True, eq=False)
class SideBySide(Equations):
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

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        out = np.zeros((len(rows), self.n_terms))
        for part, view, columns, own in zip(
            self.parts, self.views, self._columns, self._split(theta), strict=True
        ):
            members = np.arange(len(rows))[view.members(rows)]
            out[members[:, None], columns] = part.terms(view(rows), own)
        return out

    def distances(self, rows: Rows, theta: Floats) -> Floats:
        """Each row's distance in its own part, and below it its weight."""
        out = np.empty((2, len(rows)))
        for part, view, own in zip(self.parts, self.views, self._split(theta), strict=True):
            out[:, view.members(rows)] = part.distances(view(rows), own)
        return out

    def moments(self, rows: Rows, theta: Floats) -> Floats:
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
