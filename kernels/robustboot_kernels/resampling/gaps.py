"""Weights for a data set that has only some rows of an axis, which other data sets share."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.passes import Program, T, mapped
from robustboot_kernels.resampling.clusters_strata import scaled_to, with_ones
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.sampling_design import IndependentRows
from robustboot_kernels.resampling.weight_matrix import RowWise, WeightMatrix
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class WithGaps(IndependentRows):
    present: NDArray[np.bool_]

    def weights(self, key: Words, n: int) -> Program[WeightMatrix]:
        yield from ()
        return _Gapped(Multinomial(key, len(self.present)), self.present, n)


@dataclass(frozen=True, eq=False)
class _Gapped(RowWise):
    """The columns of ``whole`` that are present, scaled so that each replicate's sum to ``n``."""

    whole: Multinomial
    present: NDArray[np.bool_]
    n: int

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        return scaled_to(self.n, (yield from super().product(replicates, terms, width)))

    def multiply(self, replicates: range, terms: OfRows, width: int, rows: Rows) -> Floats:
        padded = np.zeros((self.whole.n, 1 + width))
        padded[np.flatnonzero(self.present)[rows.positions]] = with_ones(terms, rows)
        axis = Rows(padded, padded[:, :0])
        return self.whole.multiply(replicates, attrgetter("x"), 1 + width, axis)

    def on_resample(self, program: Program[T], replicate: int) -> Program[T]:
        counts = self.whole.dense(range(replicate, replicate + 1), range(self.whole.n))[0]
        own = counts[self.present]
        if not own.any():
            raise FitError(Status.TOO_FEW_ROWS, "the resample has only gaps")
        return (yield from mapped(program, partial(_weighted, own * (self.n / own.sum()))))


def _weighted(weights: Floats, rows: Rows) -> Rows:
    own = weights[rows.positions]
    start = int(np.count_nonzero(weights[: rows.start]))
    return replace(rows, weights=own).take(own > 0, start)
