"""The fits of a batch, with all that follows from the solutions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustboot_kernels.equations import Estimator
from robustboot_kernels.fit import Fit
from robustboot_kernels.inference.adjusted import Adjustment
from robustboot_kernels.inference.leverages import Leverages
from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.numerics.lanes import LANES
from robustboot_kernels.regression.batch.blocks import BatchBlocks
from robustboot_kernels.regression.batch.replicates import replicate_all
from robustboot_kernels.resampling.replicates import Replicates


@dataclass(frozen=True, eq=False)
class BatchAdjustments:
    """An ``Adjustment`` for each data set along the first axes. Rows are along the last."""

    se: Floats
    df: Floats
    highest_leverage: Floats
    influence: Floats
    """Of the corrected scores on the parameters."""
    covariance: Floats
    """Of the corrected scores."""
    loading: Floats
    white: Floats
    values: Floats
    is_row: Floats

    @cached_property
    def _roots(self) -> Floats:
        values, axes = np.linalg.eigh(self.covariance)
        sizes = np.sqrt(values * (values > 1e-14 * values[:, -1:]))
        return np.asarray(self.influence @ (axes * sizes[:, None]))

    def __getitem__(self, i: int) -> Adjustment:
        (rows,) = self.is_row[i].nonzero()
        leverages = Leverages(
            self.white[i].T[rows, None], np.ones(len(rows)), 0.0, float(len(rows))
        )
        return Adjustment(self._roots[i], self.loading[i], leverages, self.values[i].take(rows, 1))


@dataclass(frozen=True, eq=False)
class BatchFits:
    """Each array has the regular data sets along its first axis."""

    estimator: Estimator
    is_least_squares: bool
    members: Ints
    """Their positions in the batch."""
    counts: Ints
    targets: Floats
    constants: dict[str, Floats]
    """As in ``Equations.constants``."""
    fields: dict[str, Floats]
    """As in ``Fit``."""
    estimate: Floats
    slope: Floats
    """The derivative of the parameters in ``theta``."""
    terms: Floats
    adjustments: BatchAdjustments | BatchBlocks
    residuals: Floats
    """In scales: those of the complete rows, and then zeros."""
    r_squared: Floats

    def __getitem__(self, i: int) -> Fit:
        n, constants = int(self.counts[i]), {k: each[i] for k, each in self.constants.items()}
        fields: dict[str, Any] = {name: each[i] for name, each in self.fields.items()}
        return Fit(self.estimator, self.estimator.restore(n, constants), n, **fields)

    def replicates(self, keys: Words, wanted: range, *, linear: bool) -> Replicates:
        """Under the multinomial weights of each data set's key or, over all rows, of one key."""
        (sets, q), own = self.estimate.shape, self.fields
        width = -(-len(wanted) // LANES) * LANES
        values, status = np.empty((sets, q, width)), np.zeros((sets, width), dtype=np.int8)
        terms, counts, centre = self.terms, self.counts, own["score_sums"]
        if isinstance(self.adjustments, BatchBlocks):
            terms, centre, linear = self.adjustments.table, np.zeros_like(centre), True
            counts = np.full_like(counts, terms.shape[2])
        replicate_all(
            np.atleast_2d(keys),
            wanted.start,
            terms,
            counts,
            self.targets,
            self.estimate,
            self.slope @ own["correction"] * own["theta"][:, -1, None, None],
            centre,
            self.slope @ own["gain"],
            keys.ndim == 1,
            linear,
            self.is_least_squares,
            values,
            status,
        )
        return Replicates(values[..., : len(wanted)].transpose(0, 2, 1), status[:, : len(wanted)])
