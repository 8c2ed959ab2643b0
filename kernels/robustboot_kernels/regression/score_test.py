"""The robust scores-type test of nested regressions, and its distribution under the null.

Salibian-Barrera, Van Aelst and Willems (2008), section 2.2, but for the scale: it is that of the
null model. With the full model's, a strong effect pushes nearly all rows to where psi is zero.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import Solution
from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.losses import shapes
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.numerics.linalg import packed_indices, packed_size, solve_packed, unpack
from robustboot_kernels.passes import Program, Reduction, concatenate, mapped, reduce_rows, total
from robustboot_kernels.regression.equations import Bounded
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.multipliers import Resampled
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES, Summand, Tiles, tile_starts
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False)
class NestedModels:
    """An MM fit, and a null model that keeps some of its predictors."""

    full: Fit[Bounded]
    kept: tuple[int, ...]
    """The predictors of the null model, the intercept first."""

    @property
    def df(self) -> int:
        return len(self.full.theta) - 1 - len(self.kept)

    def statistic(self, estimator: HighBreakdown) -> Program[float]:
        """Fit the null model with the full model's ``estimator``, and test its scores."""
        smaller = replace(estimator, names=tuple(estimator.names[j] for j in self.kept))
        null = yield from mapped(smaller.solve(self.full.n), self._null_rows)
        sums = yield from total(partial(self._observed_sums, null))
        if np.isnan(statistic := float(self._statistics(sums)[0])):
            raise FitError(Status.COLLINEAR, "the null model rejects all rows that bear on a term")
        return statistic

    def null_statistics(self, key: Words, replicates: range) -> Program[Floats]:
        """The statistic of the null fit plus resampled residuals of the full one (equation 27).

        One pass gives the fast replicates of the null coefficients, and one the statistics.
        """
        k, firsts = len(self.kept), tile_starts(replicates)
        whole_tiles = range(firsts.start, firsts[-1] + TILE_REPLICATES)
        sums, (weight, curvature) = yield [
            self._of_errors(key, whole_tiles, self._step_sums),
            Reduction(self._weight_and_curvature),
        ]
        shifts = weight / curvature * solve_packed(sums[:, k:], sums[:, :k])
        summand = partial(self._null_sums, shifts, firsts.start)
        return self._statistics((yield from reduce_rows(self._of_errors(key, replicates, summand))))

    def _of_errors(self, key: Words, replicates: range, summand: Summand) -> Reduction:
        """Any row may draw any residual, so the workers send each other all of them."""
        pool = Reduction(partial(_residuals, self.full.equations, self.full.theta), concatenate)
        return Reduction(partial(_resampled_total, key, replicates, summand), needs=pool)

    def _weight_and_curvature(self, rows: Rows) -> Floats:
        equations = self.full.equations
        u = _residuals(equations, self.full.theta, rows)
        return np.asarray(shapes(equations.loss, u, equations.c)[2:].sum(axis=1))

    def _null_rows(self, rows: Rows) -> Rows:
        return replace(rows, x=rows.x[:, self.kept])

    def _predictors(self, rows: Rows) -> Floats:
        """In a basis whose leading columns span the null model."""
        basis = self.full.equations.basis
        null_columns = np.linalg.inv(basis.matrix[:-1, :-1])[list(self.kept)]
        rotation = np.linalg.qr(null_columns.T, mode="complete")[0]
        return np.asarray(basis.columns(rows)[:-1].T @ rotation)

    def _sums(self, x: Floats, u: Floats) -> Floats:
        """For each row of residuals ``u``: the scores, and the packed ``M`` and ``Q``."""
        _, _, weight, curvature = shapes(self.full.equations.loss, u, self.full.equations.c)
        psi, products = weight * u, _products(x)
        return np.hstack([psi @ x, curvature @ products, (psi * psi) @ products])

    def _statistics(self, sums: Floats) -> Floats:
        """``S' inv(U) S``, where ``S`` is cleared of what is left of the null model's scores."""
        p, k = len(self.full.theta) - 1, len(self.kept)
        scores, m, q = np.split(sums, [p, p + packed_size(p)], axis=1)
        m, q = unpack(m, p), unpack(q, p)
        leading = m[:, :k, :k][:, *packed_indices(k)]
        slopes = np.stack([solve_packed(leading, m[:, j, :k]) for j in range(k, p)], axis=1)
        clearing = np.concatenate([-slopes, np.tile(np.eye(p - k), (len(sums), 1, 1))], axis=2)
        cleared = np.einsum("bij,bj->bi", clearing, scores)
        u = (clearing @ q @ clearing.swapaxes(1, 2))[:, *packed_indices(p - k)]
        return np.asarray((cleared * solve_packed(u, cleared)).sum(axis=1))

    def _observed_sums(self, null: Solution[Bounded], rows: Rows) -> Floats:
        u = _residuals(null.equations, null.theta, self._null_rows(rows))
        return self._sums(self._predictors(rows), u[None])

    def _step_sums(self, rows: Rows, tiles: Tiles) -> list[Floats]:
        x, equations = self._predictors(rows)[:, : len(self.kept)], self.full.equations
        products, sums = _products(x), []
        for _, errors in tiles:
            weight = shapes(equations.loss, errors, equations.c)[2]
            sums.append(np.hstack([(weight * errors) @ x, weight @ products]))
        return sums

    def _null_sums(self, shifts: Floats, start: int, rows: Rows, tiles: Tiles) -> list[Floats]:
        x = self._predictors(rows)
        return [
            self._sums(x, errors - shifts[first - start :][: len(errors)] @ x.T[: len(self.kept)])
            for first, errors in tiles
        ]


def _resampled_total(
    key: Words, replicates: range, summand: Summand, pool: Floats, rows: Rows
) -> Floats:
    return Resampled(key, pool).visit(replicates, summand, rows)


def _products(x: Floats) -> Floats:
    rows, columns = packed_indices(x.shape[1])
    return np.asarray(x[:, rows] * x[:, columns])


def _residuals(equations: Bounded, theta: Floats, rows: Rows) -> Floats:
    return equations.residuals(rows, theta)[0]
