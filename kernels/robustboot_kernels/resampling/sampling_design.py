"""How the rows were sampled. It decides the weights of replicates and the sandwich alike."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from robustboot_kernels.inference.adjusted import Adjustment
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.numerics.columns import AffineMap, cubes, gram
from robustboot_kernels.passes import Program, alongside, summarised, total
from robustboot_kernels.resampling.clusters_strata import (
    Clustered,
    Stratified,
    UnitOf,
    given_units,
    one_unit,
    totals_by_unit,
    unit_totals,
)
from robustboot_kernels.resampling.frequencies import Frequencies
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.unit_leverage import (
    WorkingModel,
    by_clusters,
    by_rows,
    holds_clusters,
)
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False)
class Influence:
    """Called on rows, it gives their influence on each parameter, in a ``size`` of its own."""

    plain_scores: OfRows
    mean_score: Floats
    derivative: Floats
    """Of the parameters in the score sums."""

    @cached_property
    def size(self) -> Floats:
        """Taken out, so that cubes cannot overflow."""
        largest = np.abs(self.derivative).max(axis=1)
        return np.where(largest == 0, 1.0, largest)

    @cached_property
    def matrix(self) -> Floats:
        return np.asarray(self.derivative.T / self.size)

    @cached_property
    def _map(self) -> AffineMap:
        return AffineMap(self.matrix.T, self.mean_score)

    def scores(self, rows: Rows) -> Floats:
        """Centred at their mean."""
        return self.plain_scores(rows) - self.mean_score

    def __call__(self, rows: Rows) -> Floats:
        return self._map(self.plain_scores(rows).T).T


class Sampling(Protocol):
    @property
    def repeated(self) -> bool:
        """Whether the weights of rows, if they have any, count equal and independent rows."""
        return False

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]: ...

    def moments(self, influence: Influence) -> Program[Floats]:
        """Of the sum of influence values: its covariance, and below it its third moments."""

    def adjustment(
        self, influence: Influence, model: WorkingModel | None
    ) -> Program[Adjustment | None]:
        """Errors and degrees of freedom for small samples, if this design has them."""
        yield from ()
        return None


@dataclass(frozen=True)
class IndependentRows(Sampling):
    repeated: bool = False
    """Whether the rows have weights. For the designs in this module, those are frequencies."""

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        if self.repeated:
            return (yield from Frequencies.measured(key, one_unit))
        return Multinomial(key, n)

    def moments(self, influence: OfRows) -> Program[Floats]:
        return total(partial(_row_moments, influence))

    def adjustment(
        self, influence: Influence, model: WorkingModel | None
    ) -> Program[Adjustment | None]:
        return (yield from by_rows(model)) if model else None


def _row_moments(influence: OfRows, rows: Rows) -> Floats:
    return moments_of(influence(rows), rows.weights)


def moments_of(values: Floats, weights: Floats | None = None) -> Floats:
    """The sums of squares and products of the columns, and below them the sums of cubes."""
    columns = np.ascontiguousarray(values.T)
    weights = np.ones(len(values)) if weights is None else np.array(weights)
    return np.vstack([gram(columns, weights), cubes(columns, weights)])


@dataclass(frozen=True)
class Clusters(Sampling):
    """Whole clusters are independent; rows within one need not be."""

    count: int

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        yield from ()
        return Clustered(Multinomial(key, self.count), n)

    def moments(self, influence: OfRows) -> Program[Floats]:
        if self.count < 2:
            raise FitError(Status.TOO_FEW_ROWS, "one cluster is too few to resample")
        return (yield from summarised(unit_totals(given_units, influence), _moments_of_totals))

    def adjustment(
        self, influence: Influence, model: WorkingModel | None
    ) -> Program[Adjustment | None]:
        if model is None or not holds_clusters(self.count, model.p):
            return None
        return (yield from by_clusters(model))


def _moments_of_totals(table: Floats) -> Floats:
    return moments_of(table[:, 1:])


@dataclass(frozen=True)
class Strata(Sampling):
    """The size of each stratum is fixed."""

    unit_of: UnitOf = given_units
    repeated: bool = False

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        if self.repeated:
            return (yield from Frequencies.measured(key, self.unit_of))
        return (yield from Stratified.counted(key, self.unit_of))

    def moments(self, influence: OfRows) -> Program[Floats]:
        pooled, by_stratum = yield from alongside(
            IndependentRows().moments(influence),
            totals_by_unit(self.unit_of, partial(_powers, influence)),
        )
        sizes, (sums, squares) = by_stratum[:, 1:2], np.hsplit(by_stratum[:, 2:], 2)
        means = sums / sizes
        between = np.vstack(
            [means.T @ sums, (means * (3 * squares - 2 * means * sums)).sum(axis=0)]
        )
        return np.asarray(pooled - between)


def _powers(influence: OfRows, rows: Rows) -> Floats:
    values = influence(rows)
    return np.column_stack([np.ones(len(values)), values, values * values])
