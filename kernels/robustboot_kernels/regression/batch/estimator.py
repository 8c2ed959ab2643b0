"""The fits of a batch of small regressions, and their replicates.

A data set that is irregular in any way is left out, for the general path to say what is wrong.
No result depends on the other data sets of the batch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.losses import BISQUARE, breakdown_constant, efficiency_constant
from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.numerics.lanes import LANES
from robustboot_kernels.numerics.linalg import packed_size, unpack
from robustboot_kernels.regression.batch.basis import whiten
from robustboot_kernels.regression.batch.influence import add_influence_moments, fill_terms
from robustboot_kernels.regression.batch.newton import solve_all
from robustboot_kernels.regression.batch.replicates import replicate_all
from robustboot_kernels.regression.batch.search import search
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.rows import BLOCK_ROWS

_MAX_PREDICTORS = 12


@dataclass(frozen=True, eq=False)
class BatchFits:
    """Each array has the regular data sets along its first axis."""

    estimator: HighBreakdown
    members: Ints
    """Their positions in the batch."""
    counts: Ints
    constants: dict[str, Floats]
    """As in ``Equations.constants``."""
    fields: dict[str, Floats]
    """As in ``Fit``."""
    estimate: Floats
    slope: Floats
    """The derivative of the parameters in ``theta``."""
    terms: Floats

    def __getitem__(self, i: int) -> Fit:
        n, constants = int(self.counts[i]), {k: each[i] for k, each in self.constants.items()}
        fields = {name: each[i] for name, each in self.fields.items()}
        return Fit(self.estimator, self.estimator.restore(n, constants), n, **fields)

    def replicates(self, keys: Words, wanted: range, *, linear: bool) -> Replicates:
        """Under the multinomial weights of each data set's key or, over all rows, of one key."""
        (sets, q), own = self.estimate.shape, self.fields
        width = -(-len(wanted) // LANES) * LANES
        values, status = np.empty((sets, q, width)), np.zeros((sets, width), dtype=np.int8)
        replicate_all(
            np.atleast_2d(keys),
            wanted.start,
            self.terms,
            self.counts,
            (self.counts - (q - 1)) * self.estimator.breakdown,
            self.estimate,
            self.slope @ own["correction"] * own["theta"][:, -1, None, None],
            own["score_sums"],
            self.slope @ own["gain"],
            keys.ndim == 1,
            linear,
            values,
            status,
        )
        return Replicates(values[..., : len(wanted)].transpose(0, 2, 1), status[:, : len(wanted)])


@dataclass(frozen=True)
class BatchRegression:
    estimator: HighBreakdown

    def takes(self, rows: int) -> bool:
        is_small = rows <= BLOCK_ROWS and len(self.estimator.names) <= _MAX_PREDICTORS
        return is_small and self.estimator.loss == BISQUARE

    def fit(self, x: Floats, y: Floats, present: NDArray[np.bool_]) -> BatchFits:
        """``y`` and ``present`` are data sets by rows, and ``x`` has the predictors after these."""
        own, (sets, length), p = self.estimator, y.shape, x.shape[2]
        c = scale_c = breakdown_constant(own.breakdown)
        if own.efficiency is not None:
            c = efficiency_constant(own.efficiency)
        data = whiten(x, y, present, own.intercept)
        minima = search(data, scale_c, own.breakdown)
        s_theta, theta = np.empty((sets, p + 1)), np.empty((sets, p + 1))
        moments = np.empty((sets, 2, packed_size(p + 1)))
        solve_all(data.z, data.counts, minima, c, scale_c, own.breakdown, s_theta, theta, moments)

        members = np.flatnonzero(theta[:, -1] > 10 * data.noise)
        counts, theta, moments = data.counts[members], theta[members], moments[members]
        constants = {"centre": data.centre[members], "basis": data.matrix[members]}
        s_theta = theta if own.efficiency is None else s_theta[members]
        if own.efficiency is not None:
            constants["s_beta"] = s_theta[:, :-1]
        terms = np.zeros((len(members), packed_size(p + 1) + 1, length))
        fill_terms(data.z[members], present[members], theta, s_theta, c, scale_c, terms)

        offset, slope = _to_parameters(constants["centre"], constants["basis"])
        fields = _derivatives(moments, theta, (counts - p) * own.breakdown)
        fields |= _sandwich(terms, fields["score_sums"] / counts[:, None], slope @ fields["gain"])
        estimate = offset + (slope @ theta[..., None])[..., 0]
        return BatchFits(own, members, counts, constants, fields, estimate, slope, terms)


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


def _sandwich(terms: Floats, means: Floats, influence: Floats) -> dict[str, Floats]:
    size = np.abs(influence).max(axis=2)  # taken out, so that cubes cannot overflow
    moments = np.zeros((len(terms), means.shape[1] + 1, means.shape[1]))
    add_influence_moments(terms, means, influence / size[..., None], moments)
    squares = moments.diagonal(axis1=1, axis2=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        acceleration = moments[:, -1] / (6 * squares * np.sqrt(squares))
    return {
        "asymptotic_se": size * np.sqrt(squares),
        "asymptotic_cov": size[..., None] * moments[:, :-1] * size[:, None],
        "acceleration": np.where(squares < 1e-24 * terms[:, -1:].sum(axis=2), np.nan, acceleration),
    }
