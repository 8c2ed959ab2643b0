"""Fitting a batch of small regressions: MM or S with the bisquare loss, or least squares.

A data set that is irregular in any way is left out, for the general path to say what is wrong.
No result depends on the other data sets of the batch.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fitting.losses import (
    BISQUARE,
    breakdown_constant,
    efficiency_constant,
    shapes,
)
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.numerics.linalg import identity, packed_size, unpack
from robustboot_kernels.regression.batch.basis import Whitened, whiten
from robustboot_kernels.regression.batch.blocks import BatchBlocks
from robustboot_kernels.regression.batch.fits import BatchAdjustments, BatchFits
from robustboot_kernels.regression.batch.influence import (
    add_influence_moments,
    add_leverage_moments,
    fill_terms,
)
from robustboot_kernels.regression.batch.newton import solve_all, solve_least_squares
from robustboot_kernels.regression.batch.search import search
from robustboot_kernels.regression.estimators import HighBreakdown, OrdinaryLeastSquares
from robustboot_kernels.regression.r_squared import consistency, r_squared, weighted_squares
from robustboot_kernels.resampling.blocks import Blocks
from robustboot_kernels.rows import BLOCK_ROWS

_MAX_PREDICTORS = 12
_NEARLY_ALONE = 1 - 1e-5
_CONSTANT = 1e-24  # as in fit.py


@dataclass(frozen=True, eq=False)
class _Solutions:
    c: float
    scale_c: float
    targets: Floats
    theta: Floats
    s_theta: Floats
    moments: Floats


@dataclass(frozen=True)
class BatchRegression:
    estimator: HighBreakdown | OrdinaryLeastSquares
    blocks: Blocks | None = None

    def takes(self, rows: int) -> bool:
        weights = max(rows, self.blocks.steps + self.blocks.length - 1 if self.blocks else 0)
        return weights <= BLOCK_ROWS and 0 < len(self.estimator.names) <= _MAX_PREDICTORS

    def fit(
        self, x: Floats, y: Floats, present: NDArray[np.bool_], steps: Ints | None = None
    ) -> BatchFits:
        """``y`` and ``present`` are data sets by rows, and ``x`` has the predictors after these.

        For blocks, ``steps`` give each row its place in time, unless that is its position.
        """
        data = whiten(x, y, present, self.estimator.intercept)
        solved = self._solve(data)
        members = np.flatnonzero(solved.theta[:, -1] > 10 * data.noise)
        while True:
            fits = self._complete(data, solved, present, members)
            assert isinstance(fits.adjustments, BatchAdjustments)
            is_regular = fits.adjustments.highest_leverage < _NEARLY_ALONE
            if self.blocks:
                places = np.arange(y.shape[1]) if steps is None else steps
                fits = _in_blocks(fits, self.blocks, np.broadcast_to(places, y.shape)[members])
            errors = fits.adjustments.se + fits.adjustments.df
            is_regular &= np.isfinite(fits.estimate + errors).all(axis=1)
            if is_regular.all():
                return fits
            members = members[is_regular]

    def _solve(self, data: Whitened) -> _Solutions:
        own, sets, p = self.estimator, len(data.z), len(self.estimator.names)
        theta, moments = np.zeros((sets, p + 1)), np.empty((sets, 2, packed_size(p + 1)))
        freedom = (data.counts - p).astype(np.float64)
        if isinstance(own, OrdinaryLeastSquares):
            solve_least_squares(data.z, data.counts, theta, moments)
            return _Solutions(np.inf, np.inf, freedom, theta, theta, moments)
        c = scale_c = breakdown_constant(own.breakdown)
        if own.efficiency is not None:
            c = efficiency_constant(own.efficiency)
        targets, s_theta = freedom * own.breakdown, np.empty_like(theta)
        minima = search(data, scale_c, targets)
        solve_all(data.z, data.counts, minima, c, scale_c, targets, s_theta, theta, moments)
        s_theta = theta if own.efficiency is None else s_theta
        return _Solutions(c, scale_c, targets, theta, s_theta, moments)

    def _complete(
        self, data: Whitened, solved: _Solutions, present: NDArray[np.bool_], members: Ints
    ) -> BatchFits:
        theta, s_theta = solved.theta[members], solved.s_theta[members]
        moments, targets = solved.moments[members], solved.targets[members]
        counts, p = data.counts[members], theta.shape[1] - 1
        constants = {"centre": data.centre[members], "basis": data.matrix[members]}
        if solved.s_theta is not solved.theta:
            constants["s_beta"] = s_theta[:, :-1]
        length, is_least_squares = present.shape[1], solved.c == np.inf
        whitening = np.asarray(np.linalg.inv(np.linalg.cholesky(unpack(moments[:, 0], p))), float)
        terms = np.zeros((len(members), packed_size(p + 1) + 1, length))
        white = np.zeros((len(members), p, length))
        rows = data.z[members], present[members]
        fill_terms(*rows, theta, s_theta, solved.c, solved.scale_c, whitening, terms, white)

        offset, slope = _to_parameters(constants["centre"], constants["basis"])
        fields = _derivatives(moments, theta, targets)
        if is_least_squares:  # its update is the exact solution
            fields["correction"][:] = identity(p + 1)
        means, influence = fields["score_sums"] / counts[:, None], slope @ fields["gain"]
        sandwich, values = _sandwich(terms, means, influence)
        loading = slope[..., :p] @ whitening.transpose(0, 2, 1)
        return BatchFits(
            self.estimator,
            is_least_squares,
            members,
            counts,
            targets,
            constants,
            fields | sandwich,
            offset + (slope @ theta[..., None])[..., 0],
            slope,
            terms,
            _adjust(terms, means, influence, white, loading, values),
            *_goodness(rows[0], counts, theta, solved.c, self.estimator.intercept),
        )


def _goodness(
    z: Floats, counts: Ints, theta: Floats, c: float, intercept: bool
) -> tuple[Floats, Floats]:
    def weight(u: Floats) -> Floats:
        return np.asarray(shapes(BISQUARE, u, c)[2])

    is_row = np.arange(z.shape[1]) < counts[:, None]
    z = np.where(is_row[..., None], z, 0.0)
    y = z[..., -1] / theta[:, -1:]
    u = y - (z[..., :-1] @ theta[:, :-1, None])[..., 0] / theta[:, -1:]
    sums = weighted_squares(weight(u) * is_row, u, y, np.ones(1))
    return u, r_squared(sums, consistency(weight), intercept)


def _in_blocks(fits: BatchFits, blocks: Blocks, steps: Ints) -> BatchFits:
    influence = fits.slope @ fits.fields["gain"]
    summed = BatchBlocks.of(blocks, fits.terms, np.ascontiguousarray(steps), influence)
    sandwich, _ = _sandwich(summed.table, np.zeros_like(fits.estimate), influence)
    return replace(fits, fields=fits.fields | sandwich, adjustments=summed)


def _to_parameters(centre: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """``Basis.to_parameters``, for bases that only scale the response."""
    unit, offset = 1 / matrix[:, -1, -1], np.zeros_like(centre)
    slope = np.ascontiguousarray(unit[:, None, None] * matrix.transpose(0, 2, 1))
    offset[:, 0], slope[:, -1, -1] = centre[:, -1], unit
    slope[:, :1] -= centre[:, None, :-1] @ slope[:, :-1]
    return offset, slope


def _derivatives(moments: Floats, theta: Floats, targets: Floats) -> dict[str, Floats]:
    """The inverse of ``I - Bounded.jacobian`` and the gain, in closed form."""
    p, size = theta.shape[1] - 1, packed_size(theta.shape[1] - 1)
    inverse, slopes = np.linalg.inv(unpack(moments[:, 1], p)), moments[:, 1, -1:]
    gain = np.zeros((len(theta), p + 1, p + 1))
    gain[:, :p, :p], gain[:, p, p:] = inverse, 1 / slopes
    gain[:, :p, p] = -(inverse @ moments[:, 1, size:-1, None])[..., 0] / slopes
    correction = gain * targets[:, None, None]
    correction[:, :p, :p] = inverse @ unpack(moments[:, 0], p)
    return {
        "theta": theta,
        "correction": correction,
        "gain": gain * theta[:, -1, None, None],
        "score_sums": np.ascontiguousarray(moments[:, 0, size:]),
    }


def _sandwich(terms: Floats, means: Floats, influence: Floats) -> tuple[dict[str, Floats], Floats]:
    """With the influence values of the rows."""
    (sets, q), size = means.shape, np.abs(influence).max(axis=2, keepdims=True)
    values, moments = np.zeros((sets, q, terms.shape[2])), np.zeros((sets, q + 1, q))
    add_influence_moments(terms, means, influence / size, values, moments)  # cubes cannot overflow
    squares = moments.diagonal(axis1=1, axis2=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        acceleration = moments[:, -1] / (6 * squares * np.sqrt(squares))
    is_constant = squares < _CONSTANT * terms[:, -1:].sum(axis=2)
    return {
        "asymptotic_se": size[..., 0] * np.sqrt(squares),
        "asymptotic_cov": size * moments[:, :-1] * size.transpose(0, 2, 1),
        "acceleration": np.where(is_constant, np.nan, acceleration),
    }, values * size


def _adjust(
    terms: Floats, means: Floats, influence: Floats, white: Floats, loading: Floats, values: Floats
) -> BatchAdjustments:
    (sets, q), n = means.shape, terms[:, -1:].sum(axis=2)
    covariance, variances, highest = np.zeros((sets, q, q)), np.zeros((sets, q - 1)), np.zeros(sets)
    directions = loading[:, :-1] / np.hypot.reduce(np.abs(loading[:, :-1]), axis=2, keepdims=True)
    add_leverage_moments(terms, means, white, directions, covariance, variances, highest)
    widened = influence.copy()
    widened[..., -1] *= np.sqrt(n / (n - 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        se = np.sqrt((widened @ covariance @ widened.transpose(0, 2, 1)).diagonal(0, 1, 2))
        df = np.hstack([1 / variances, n - 1])
    return BatchAdjustments(
        se, df, highest, widened, covariance, loading, white, values, terms[:, -1]
    )
