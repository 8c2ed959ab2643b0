"""Resampling overlapping blocks of time, for rows that depend on their neighbours."""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from robustboot_kernels.inference.adjusted import Adjustment, root_of
from robustboot_kernels.inference.leverages import Leverages
from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.passes import Program, Reduction, summarised
from robustboot_kernels.resampling.clusters_strata import unit_totals, with_ones
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.prewhitening import block_sums
from robustboot_kernels.resampling.sampling_design import Influence, Sampling, moments_of
from robustboot_kernels.resampling.unit_leverage import WorkingModel
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status

_MAX_SUMS = 2**26


@dataclass(frozen=True)
class Blocks(Sampling):
    """A row's unit is its step in time or, if rows have no units, its position is."""

    length: int
    steps: int
    """Of the whole axis of time, gaps included."""

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        yield from ()
        return _Multipliers(self, Multinomial(key, self.steps + self.length - 1))

    def moments(self, influence: Influence) -> Program[Floats]:
        summary = partial(self._moments, influence.matrix)
        return summarised(self.by_step(influence.scores, len(influence.matrix)), summary)

    def adjustment(
        self, influence: Influence, model: WorkingModel | None
    ) -> Program[Adjustment | None]:
        summary = partial(self._adjustment, influence.derivative)
        return summarised(self.by_step(influence.scores, len(influence.matrix)), summary)

    def by_step(self, scores: OfRows, width: int) -> Reduction:
        if self.steps * width > _MAX_SUMS:
            reason = f"{self.steps:,} steps of time are too many for blocks"
            raise FitError(Status.BAD_DATA, f"{reason}; use clusters of time, such as years")
        return unit_totals(_step_of, partial(with_ones, scores))

    def sums(self, table: Floats) -> tuple[Floats, Floats, Floats]:
        """``block_sums``, from the totals of ``by_step``."""
        steps, counts, totals = table[:, 0].astype(np.int64), table[:, 1:2], table[:, 2:]
        series = np.zeros((totals.shape[1], self.steps))
        series[:, steps] = (totals - counts * (totals.sum(axis=0) / counts.sum())).T
        return block_sums(series, self.length)

    def _moments(self, matrix: Floats, table: Floats) -> Floats:
        sums, triangle, _ = self.sums(table)
        return moments_of(sums @ (triangle @ matrix))

    def _adjustment(self, derivative: Floats, table: Floats) -> Adjustment:
        sums, triangle, inverse_df = self.sums(table)
        turned, covariance = derivative @ triangle.T, sums.T @ sums
        leverages = Leverages.of_series(inverse_df, len(table))
        loading = turned * np.sqrt(covariance.diagonal())
        return Adjustment(turned @ root_of(covariance), loading, leverages, turned[:, :0])


def _step_of(rows: Rows) -> Ints:
    return rows.start + np.arange(len(rows)) if rows.units is None else rows.units


@dataclass(frozen=True, eq=False)
class _Multipliers(WeightMatrix):
    """It depends on the terms, through their AR(1) parts, and so serves linear replicates only."""

    blocks: Blocks
    counts: Multinomial

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        return summarised(self.blocks.by_step(terms, width), partial(self._product, replicates))

    def _product(self, replicates: range, table: Floats) -> Floats:
        sums, triangle, _ = self.blocks.sums(table)
        rows = Rows(sums @ triangle, sums[:, :0])
        shifts = self.counts.multiply(replicates, attrgetter("x"), len(triangle), rows)
        return np.asarray(table[:, 2:].sum(axis=0) + shifts)
