"""Survey designs: sampling weights, and primary units that are drawn within strata.

A stratum of ``m`` units draws ``m - 1`` of them, and each draw counts ``m / (m - 1)`` (Rao and Wu
1988). Replicates then vary as much as the usual estimate of a design's variance says, even with
two units in a stratum. A primary unit is a cluster or, if there are none, a row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.passes import Program, T, mapped, run, summarised, total
from robustboot_kernels.resampling.clusters_strata import (
    Stratified,
    given_units,
    one_unit,
    scaled_to,
    totals_by_unit,
    unit_totals,
    with_ones,
)
from robustboot_kernels.resampling.sampling_design import Sampling, Strata
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import OfRows, Rows

_VALUES = attrgetter("x")


@dataclass(frozen=True)
class Survey(Sampling):
    """Each stratum must have two primary units or more."""

    cluster_labels: int | None
    """A row's unit is its stratum times this number, plus its cluster; None without clusters."""

    def stratum_of(self, rows: Rows) -> Ints:
        return one_unit(rows) if rows.units is None else rows.units // (self.cluster_labels or 1)

    def sizes(self) -> Program[Ints]:
        """How many primary units each stratum has."""
        return self._on_units(_nothing, self._count)

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        if self.cluster_labels:
            return _ByCluster(self, key, n)
        return _ByRow((yield from Stratified.counted(key, self.stratum_of, fewer=1)), n)

    def moments(self, influence: OfRows) -> Program[Floats]:
        sizes = yield from self.sizes()
        stretched = partial(self._stretched, influence, np.sqrt(sizes / (sizes - 1)))
        moments = partial(Strata(self.stratum_of).moments, _VALUES)
        return (yield from self._on_units(stretched, moments))

    def _stretched(self, influence: OfRows, factors: Floats, rows: Rows) -> Floats:
        return np.asarray(influence(rows) * factors[self.stratum_of(rows), None])

    def _count(self) -> Program[Ints]:
        table = yield from totals_by_unit(self.stratum_of, partial(with_ones, _VALUES))
        return table[:, 1].astype(np.int64)

    def _on_units(self, values: OfRows, program: Callable[[], Program[T]]) -> Program[T]:
        """Run a program on one row for each unit, whose ``x`` is the total of ``values``."""
        if not self.cluster_labels:
            return mapped(program(), partial(_as_units, values))
        return summarised(unit_totals(given_units, values), partial(_on_table, program))


def _on_table(program: Callable[[], Program[T]], table: Floats) -> T:
    return run(program(), Rows(table[:, 1:], table[:, :0], units=table[:, 0].astype(np.int64)))


def _nothing(rows: Rows) -> Floats:
    return np.zeros((len(rows), 1))


def _as_units(values: OfRows, rows: Rows) -> Rows:
    return Rows(rows.weighted(values(rows)), rows.y, units=rows.units, start=rows.start)


@dataclass(frozen=True, eq=False)
class _ByCluster(WeightMatrix):
    design: Survey
    key: Words
    n: int

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        program = partial(self._of_totals, replicates, 1 + width)
        sums = yield from self.design._on_units(partial(with_ones, terms), program)
        return scaled_to(self.n, sums)

    def _of_totals(self, replicates: range, width: int) -> Program[Floats]:
        counts = yield from Stratified.counted(self.key, self.design.stratum_of, fewer=1)
        return (yield from counts.product(replicates, _VALUES, width))


@dataclass(frozen=True, eq=False)
class _ByRow(WeightMatrix):
    counts: Stratified
    n: int

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        sums = yield from self.counts.product(replicates, partial(_weighted, terms), 1 + width)
        return scaled_to(self.n, sums)

    def on_resample(self, program: Program[T], replicate: int) -> Program[T]:
        """Only without strata, where all draws count alike."""
        return self.counts.on_resample(self._rescaled(program), replicate)

    def _rescaled(self, program: Program[T]) -> Program[T]:
        (weight,) = yield from total(_total_weight)
        return (yield from mapped(program, partial(_times, self.n / weight)))


def _weighted(terms: OfRows, rows: Rows) -> Floats:
    return rows.weighted(with_ones(terms, rows))


def _total_weight(rows: Rows) -> Floats:
    return np.asarray(rows.weighted(np.ones((len(rows), 1))).sum(axis=0))


def _times(factor: float, rows: Rows) -> Rows:
    return replace(rows, weights=rows.weighted(np.full(len(rows), factor)))
