"""The wild cluster bootstrap (Cameron, Gelbach and Miller 2008): one multiplier for a cluster."""

from functools import partial
from operator import attrgetter

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.passes import Program, run, summarised
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.regression.fixed_design import FixedDesign, multipliers
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.unit_leverage import WorkingModel, cluster_scores, cluster_table
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import Rows


def wild_cluster_replicates(
    fit: Fit[Linear], clip: float, multiplier: str, key: Words, replicates: range
) -> Program[Replicates]:
    """A cluster's residuals are corrected for its leverage, as a row's are by ``sqrt(1 - h)``."""
    design, p = (yield from FixedDesign.of(fit, clip)), fit.equations.p
    left = yield from multipliers(multiplier, design, key)
    model = WorkingModel(partial(_parts, design), np.eye(p), np.eye(p + 1), np.eye(p + 1, p))
    product = partial(_product, model, left, replicates)
    return design.replicates((yield from summarised(cluster_table(model), product)))


def _parts(design: FixedDesign, rows: Rows) -> tuple[Floats, Floats]:
    q = design.orthonormal(rows).T
    return q, np.vstack([q * design.residuals(rows), design.scale_influence(rows)])


def _product(model: WorkingModel, left: WeightMatrix, replicates: range, table: Floats) -> Floats:
    _, scores, _ = cluster_scores(model, table)
    return run(left.product(replicates, attrgetter("x"), model.p + 1), Rows(scores, scores[:, :0]))
