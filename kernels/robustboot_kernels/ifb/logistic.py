"""Maximum likelihood for logistic regression, with each row judged from a robust fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from robustboot_kernels.equations import Estimator
from robustboot_kernels.fitting.delegating import Wrapper
from robustboot_kernels.ifb.weighting import CALIBRATION, Classical
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.losses import Deviance
from robustboot_kernels.numerics.arrays import Floats, compiled
from robustboot_kernels.numerics.linalg import packed_indices, packed_size, solve_packed, unpack
from robustboot_kernels.numerics.order_statistics import gather
from robustboot_kernels.passes import Program, total
from robustboot_kernels.resampling.weight_matrix import TiledMatrix, Tiles
from robustboot_kernels.rows import Rows

_CALIBRATION_ROWS = 2**16
_TOLERANCE = 1e-6  # the last step is taken too, which squares the error
_MAX_STEPS = 20  # a separated resample takes steps of one length for ever


@compiled
def _newton_sums(z: Floats, events: Floats, weights: Floats, thetas: Floats, out: Floats) -> None:
    """For each row of ``weights`` whose ``theta`` is not NaN, the score and packed information."""
    p = z.shape[1]
    for b in range(len(thetas)):
        theta, sums = thetas[b], out[b]
        for i in range(0 if np.isnan(theta[0]) else len(z)):
            if weights[b, i] == 0:
                continue
            row, logit, entry = z[i], 0.0, p
            for j in range(p):
                logit += row[j] * theta[j]
            odds = np.exp(-abs(logit))
            rarer = odds / (1 + odds)
            residual = events[i] - rarer if logit < 0 else (events[i] - 1) + rarer
            for j in range(p):
                sums[j] += weights[b, i] * residual * row[j]
                factor = weights[b, i] * rarer * (1 - rarer) * row[j]
                for k in range(j + 1):
                    sums[entry + k] += factor * row[k]
                entry += j + 1


@dataclass(frozen=True, eq=False)
class Likelihood(Wrapper[Coefficients]):
    """An update is Newton's step. The terms are the scores, then the packed information."""

    start: Floats
    whitening: Floats
    """Of the information in one row, at the start."""

    @property
    def n_terms(self) -> int:
        return self.n_scores + packed_size(self.n_scores)

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.scores(rows, theta)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        z, (left, right) = self._encode(rows)[0], packed_indices(self.n_scores)
        variances = expit(z @ theta) * expit(-z @ theta)
        return np.hstack([self.scores(rows, theta), variances[:, None] * z[:, left] * z[:, right]])

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        return self.weighted_moments(rows, np.ones(len(rows)), theta)

    def weighted_moments(self, rows: Rows, weights: Floats, theta: Floats) -> Floats:
        sums = np.zeros((1, self.n_terms))
        _newton_sums(*self._encode(rows), weights[None], theta[None], sums)
        return np.asarray(sums[0])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return theta + solve_packed(sums[:, self.n_scores :], sums[:, : self.n_scores])

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.zeros((len(theta), len(theta)))

    def constants(self) -> dict[str, Floats]:
        return self.inner.constants() | {"start": self.start, "whitening": self.whitening}

    def influence(self, rows: Rows) -> Floats:
        """Section 3.2: ``|y - p| sqrt(x' inv(I) x)``."""
        logits, lengths = self._geometry(rows).T
        return np.asarray(expit(-self.inner.signs(rows) * logits) * lengths)

    def calibrate(self, n: int) -> Program[float]:
        """Over both outcomes of each row, by their fitted chances; those observed play no part."""
        logits, lengths = (yield from gather(self._geometry, n, _CALIBRATION_ROWS)).T
        chances = expit(np.array([logits, -logits]))
        sizes = chances[::-1] * lengths
        return float(np.quantile(sizes, CALIBRATION, weights=chances, method="inverted_cdf"))

    def refit(self, counts: TiledMatrix, replicates: range) -> Program[Floats]:
        """Newton's method from zero, where the curvature is greatest and steps fall short."""
        thetas = np.zeros((len(replicates), self.n_scores))
        found = np.full_like(thetas, np.nan)
        for _ in range(_MAX_STEPS):
            if not len(active := np.flatnonzero(np.isfinite(thetas[:, 0]))):
                break
            part = slice(active[0], active[-1] + 1)
            summand = partial(self._resample_sums, replicates[part], thetas[part].copy())
            steps = self.update((yield from counts.total(replicates[part], summand)), np.zeros(1))
            thetas[part] += steps
            done = part.start + np.flatnonzero(np.abs(steps).max(axis=1) < _TOLERANCE)
            found[done], thetas[done] = thetas[done], np.nan
        return found

    def _resample_sums(
        self, replicates: range, thetas: Floats, rows: Rows, tiles: Tiles
    ) -> list[Floats]:
        encoded, results = self._encode(rows), []
        for first, tile in tiles:
            results.append(np.zeros((len(tile), self.n_terms)))
            skipped, offset = max(replicates.start - first, 0), max(first - replicates.start, 0)
            own = thetas[offset : offset + len(tile) - skipped]
            _newton_sums(*encoded, np.ascontiguousarray(tile[skipped:]), own, results[-1][skipped:])
        return results

    def _encode(self, rows: Rows) -> tuple[Floats, Floats]:
        z = self.inner.basis.columns(rows)
        return np.ascontiguousarray(z.T), (self.inner.signs(rows) + 1) / 2

    def _geometry(self, rows: Rows) -> Floats:
        """Each row's logit at the start, and its length in the metric of the information."""
        z = self._encode(rows)[0]
        return np.column_stack([z @ self.start, np.linalg.norm(z @ self.whitening.T, axis=1)])


@dataclass(frozen=True)
class LogisticStart:
    robust: Estimator

    @property
    def n_parameters(self) -> int:
        return self.robust.n_parameters

    def locate(self, n: int) -> Program[Classical]:
        solution, p = (yield from self.robust.solve(n)), self.n_parameters
        robust = Coefficients.restore(n, Deviance(), solution.equations.constants())
        likelihood = Likelihood(replace(robust, leverage=None), solution.theta[:p], np.eye(p))
        sums = yield from total(partial(likelihood.moments, theta=likelihood.start))
        root = np.linalg.cholesky(unpack(sums[p:], p) / n)
        return replace(likelihood, whitening=np.asarray(np.linalg.inv(root), dtype=np.float64))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Classical:
        inner = Coefficients.restore(n, Deviance(), constants)
        return Likelihood(inner, constants["start"], constants["whitening"])
