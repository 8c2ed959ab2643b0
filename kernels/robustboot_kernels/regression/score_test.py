"""The robust scores-type test of nested regressions, and its distribution under the null.

Salibian-Barrera, Van Aelst and Willems (2008), section 2.2, but for the scale: it is that of the
null model. With the full model's, a strong effect pushes nearly all rows to where psi is zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import cast

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.losses import shapes
from robustboot_kernels.numerics.arrays import Floats, Words
from robustboot_kernels.numerics.linalg import packed_indices, packed_size, solve_packed, unpack
from robustboot_kernels.numerics.order_statistics import gather
from robustboot_kernels.passes import Program, on_values, total
from robustboot_kernels.regression.equations import Bounded
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.multinomial import TILE_REPLICATES
from robustboot_kernels.resampling.multipliers import Resampled
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.weight_matrix import Tiles, tile_starts
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tested(Bounded):
    """The full model's equations. What they report is the statistic and its degrees of freedom."""

    kept: tuple[int, ...]
    statistic: float = np.nan

    def report(self, thetas: Floats) -> Floats:
        return np.tile([self.statistic, thetas.shape[1] - 1 - len(self.kept)], (len(thetas), 1))

    def report_gradient(self, theta: Floats) -> Floats:
        return np.full((2, len(theta)), np.nan)

    def constants(self) -> dict[str, Floats]:
        return super().constants() | {"statistic": np.array(self.statistic)}

    def predictors(self, rows: Floats) -> Floats:
        """In a basis whose leading columns span the null model."""
        null_columns = np.linalg.inv(self.basis.matrix[:-1, :-1])[list(self.kept)]
        rotation = np.linalg.qr(null_columns.T, mode="complete")[0]
        return np.asarray(self.basis.columns(rows)[:-1].T @ rotation)

    def sums(self, x: Floats, u: Floats) -> Floats:
        """For each row of residuals ``u``: the scores, and the packed ``M`` and ``Q``."""
        _, _, weight, curvature = shapes(self.loss, u, self.c)
        psi, products = weight * u, _products(x)
        return np.hstack([psi @ x, curvature @ products, (psi * psi) @ products])

    def statistics(self, sums: Floats) -> Floats:
        """``S' inv(U) S``, where ``S`` is cleared of what is left of the null model's scores."""
        p, k = self.n_scores - 1, len(self.kept)
        scores, m, q = np.split(sums, [p, p + packed_size(p)], axis=1)
        m, q = unpack(m, p), unpack(q, p)
        leading = m[:, :k, :k][:, *packed_indices(k)]
        slopes = np.stack([solve_packed(leading, m[:, j, :k]) for j in range(k, p)], axis=1)
        clearing = np.concatenate([-slopes, np.tile(np.eye(p - k), (len(sums), 1, 1))], axis=2)
        cleared = np.einsum("bij,bj->bi", clearing, scores)
        u = (clearing @ q @ clearing.swapaxes(1, 2))[:, *packed_indices(p - k)]
        return np.asarray((cleared * solve_packed(u, cleared)).sum(axis=1))


def _products(x: Floats) -> Floats:
    rows, columns = packed_indices(x.shape[1])
    return np.asarray(x[:, rows] * x[:, columns])


def _residuals(equations: Bounded, theta: Floats, rows: Floats) -> Floats:
    return equations.residuals(rows, theta)[0]


@dataclass(frozen=True)
class ScoreStatistic:
    full: HighBreakdown
    kept: tuple[int, ...]
    """The predictors of the null model, the intercept first."""

    @property
    def n_parameters(self) -> int:
        return 2

    def solve(self, n: int) -> Program[Solution]:
        full = yield from self.full.solve(n)
        smaller = replace(self.full, names=tuple(self.full.names[j] for j in self.kept))
        null = yield from on_values(smaller.solve(n), self._null_columns)
        tested = self._tested(full.equations, np.nan)
        sums = yield from total(partial(self._observed_sums, tested, null))
        if np.isnan(statistic := float(tested.statistics(sums)[0])):
            raise FitError(Status.COLLINEAR, "the null model rejects all rows that bear on a term")
        return Solution(self._tested(full.equations, statistic), full.theta, full.moments)

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return self._tested(self.full.restore(n, constants), float(constants["statistic"]))

    def _tested(self, equations: Equations, statistic: float) -> _Tested:
        given = {field.name: getattr(equations, field.name) for field in fields(Bounded)}
        return _Tested(**given, kept=self.kept, statistic=statistic)

    def _null_columns(self, rows: Floats) -> Floats:
        return rows[:, [*self.kept, -1]]

    def _observed_sums(self, tested: _Tested, null: Solution, rows: Floats) -> Floats:
        u = _residuals(cast(Bounded, null.equations), null.theta, self._null_columns(rows))
        return tested.sums(tested.predictors(rows), u[None])


def null_replicates(fit: Fit, key: Words, replicates: range) -> Program[Replicates]:
    """The statistic of the null fit plus resampled residuals of the full one (equation 27).

    One pass gives the fast and robust replicates of the null coefficients, and one the statistics.
    """
    tested = cast(_Tested, fit.equations)
    pool = yield from gather(partial(_residuals, tested, fit.theta), fit.n, fit.n)
    errors, k = Resampled(key, pool), len(tested.kept)
    firsts = tile_starts(replicates)
    whole_tiles = range(firsts.start, firsts[-1] + TILE_REPLICATES)
    sums = yield from errors.total(whole_tiles, partial(_step_sums, tested))
    weight, curvature = shapes(tested.loss, pool, tested.c)[2:].sum(axis=1)
    shifts = weight / curvature * solve_packed(sums[:, k:], sums[:, :k])
    sums = yield from errors.total(
        replicates, partial(_statistic_sums, tested, shifts, firsts.start)
    )
    values = tested.report(np.tile(fit.theta, (len(replicates), 1)))
    values[:, 0] = tested.statistics(sums)
    return Replicates.of(values)


def _step_sums(tested: _Tested, rows: Floats, tiles: Tiles) -> list[Floats]:
    x = tested.predictors(rows)[:, : len(tested.kept)]
    products, sums = _products(x), []
    for _, errors in tiles:
        weight = shapes(tested.loss, errors, tested.c)[2]
        sums.append(np.hstack([(weight * errors) @ x, weight @ products]))
    return sums


def _statistic_sums(
    tested: _Tested, shifts: Floats, start: int, rows: Floats, tiles: Tiles
) -> list[Floats]:
    x = tested.predictors(rows)
    return [
        tested.sums(x, errors - shifts[first - start :][: len(errors)] @ x.T[: len(tested.kept)])
        for first, errors in tiles
    ]
