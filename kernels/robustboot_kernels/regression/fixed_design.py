"""The residual and the wild bootstrap: the predictors stay, and new errors are drawn.

A replicate is least squares on ``y* = X beta + e*``, that is ``beta + inv(X'X) X' e*``. A robust
fit first clips its residuals, so that no outlier reaches ``e*``. The scale has no such formula:
it moves by its rows' influence values, which are drawn or multiplied along with the residuals.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.basis import Basis
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.numerics.linalg import map_rows
from robustboot_kernels.numerics.order_statistics import gather
from robustboot_kernels.passes import Program, Reduction, concatenate, reduce_rows
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.resampling.multipliers import CentredGammas, NormalProducts, Resampled
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import Rows

MULTIPLIERS = ("liu", "liu-gamma", "wu", "rademacher", "webb")

_WU_POOL = 2**16
_LEAST_SLACK = 1e-12  # of 1 - h: a row with leverage 1 has no residual but rounding noise


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """A regression fit, seen in coordinates in which its predictors are orthonormal."""

    fit: Fit[Linear]
    clip: float
    """Residuals are clipped at so many scales."""
    whitening: Floats
    """``inv(R)`` of ``X = Q R``, in the working basis."""

    @classmethod
    def of(cls, fit: Fit[Linear], clip: float) -> Program["FixedDesign"]:
        """By QR, since one row of huge leverage would leave no digits in ``X'X``."""
        basis = fit.equations.basis
        triangle = yield from reduce_rows(Reduction(partial(_triangle, basis), _joined))
        return cls(fit, clip, np.asarray(np.linalg.inv(triangle), dtype=np.float64))

    def orthonormal(self, rows: Rows) -> Floats:
        """These rows of ``Q``."""
        return np.asarray(self._columns(rows)[:-1].T @ self.whitening)

    def residuals(self, rows: Rows) -> Floats:
        z, theta = self._columns(rows), self.fit.theta
        limit = self.clip * theta[-1]
        return np.asarray(np.clip(z[-1] - theta[: len(z) - 1] @ z[:-1], -limit, limit))

    def scale_influence(self, rows: Rows) -> Floats:
        fit = self.fit
        scores = fit.equations.scores(rows, fit.theta) - fit.score_sums / fit.n
        return np.asarray(scores @ fit.gain[-1])

    def wild_terms(self, rows: Rows) -> Floats:
        """``q r / sqrt(1 - h)`` (Wu 1986), then the influence on the scale."""
        q = self.orthonormal(rows)
        slack = np.maximum(1 - np.einsum("ij,ij->i", q, q), _LEAST_SLACK)
        errors = self.residuals(rows) / np.sqrt(slack)
        return np.column_stack([q * errors[:, None], self.scale_influence(rows)])

    def replicates(self, sums: Floats) -> Replicates:
        """From ``Q' e*`` and the shift of the scale, for each replicate."""
        shifts = np.zeros((len(sums), len(self.fit.theta)))
        shifts[:, : len(self.whitening)] = map_rows(self.whitening, sums[:, :-1])
        shifts[:, -1] = sums[:, -1]
        return Replicates.of(self.fit.equations.report(self.fit.theta + shifts))

    def _columns(self, rows: Rows) -> Floats:
        return self.fit.equations.basis.columns(rows)


def _triangle(basis: Basis, rows: Rows) -> Floats:
    blocks = (basis.columns(block)[:-1].T for block in rows.blocks())
    return reduce(_joined, blocks, np.empty((0, len(basis.centre) - 1)))


def _joined(upper: Floats, lower: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))


def residual_replicates(
    fit: Fit[Linear], clip: float, key: Words, replicates: range
) -> Program[Replicates]:
    """Any row may draw any residual, so the workers send each other all ``n`` of them."""
    design = yield from FixedDesign.of(fit, clip)
    pools = Reduction(partial(_pool_entries, design), concatenate, _centred_pools)
    visit = partial(_residual_sums, design, key, replicates)
    return design.replicates((yield from reduce_rows(Reduction(visit, needs=pools))))


def _pool_entries(design: FixedDesign, rows: Rows) -> Floats:
    return np.column_stack([design.residuals(rows), design.scale_influence(rows)])


def _centred_pools(entries: Floats) -> Floats:
    pools = np.ascontiguousarray(entries.T)
    pools[0] -= pools[0].mean()
    return pools


def _residual_sums(
    design: FixedDesign, key: Words, replicates: range, pools: Floats, rows: Rows
) -> Floats:
    errors, influence = (Resampled(key, pool) for pool in pools)
    sums = errors.multiply(replicates, design.orthonormal, len(design.whitening), rows)
    return np.hstack([sums, influence.multiply(replicates, _ones, 1, rows)])


def _ones(rows: Rows) -> Floats:
    return np.ones((len(rows), 1))


def wild_replicates(
    fit: Fit[Linear], clip: float, multiplier: str, key: Words, replicates: range
) -> Program[Replicates]:
    design = yield from FixedDesign.of(fit, clip)
    left = yield from multipliers(multiplier, design, key)
    return design.replicates(
        (yield from left.product(replicates, design.wild_terms, fit.equations.p + 1))
    )


def multipliers(name: str, design: FixedDesign, key: Words) -> Program[WeightMatrix]:
    """Each kind has mean 0 and variance 1."""
    if name == "wu":
        pool = yield from gather(design.residuals, design.fit.n, _WU_POOL)
        with np.errstate(invalid="ignore"):  # equal residuals give no replicate
            return Resampled(key, (pool - pool.mean()) / pool.std())
    if name == "rademacher":
        return Resampled(key, np.array([-1.0, 1.0]))
    if name == "webb":  # Webb (2023)
        return Resampled(key, np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel())
    return NormalProducts(key) if name == "liu" else CentredGammas(key)
