"""Degrees of freedom that follow the design (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018).

The working design ``Z`` is whitened, so that the parts ``M = Z_g' Z_g`` of all units add up to the
identity. A contrast is then a direction, and nothing of size ``n x n`` is needed.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from robustboot_kernels.numerics.arrays import Floats

ALONE = 1 - 1e-6
"""A unit with this leverage is fitted exactly, whatever its response."""
CARRIED = 0.5
"""If such units carry more of a contrast's variance, no residual can show its error."""

_WORK = 2**20


def stretch(leverages: Floats) -> Floats:
    """``1 / sqrt(1 - h)``, or zero where no residual is left to stretch."""
    return np.asarray((leverages < ALONE) / np.sqrt(np.maximum(1 - leverages, 1 - ALONE)))


@dataclass(frozen=True, eq=False)
class Leverages:
    """The units of highest leverage one by one, and any others as an evenly spread remainder."""

    factors: Floats
    """Units by rank by ``p``. A unit's ``M`` is ``F'F``, and the rows of ``F`` are orthogonal."""
    copies: Floats
    """How many equal units each stands for."""
    remainder: float
    """The sum of ``tr(M)^2 + 2 tr(M M)`` over all other units."""
    count: float
    """How many units there are in all."""
    serial: Floats = field(default_factory=lambda: np.empty(0))
    """A time series has no units, but for each axis one over its degrees of freedom."""

    @classmethod
    def of_series(cls, inverse_df: Floats, steps: int) -> "Leverages":
        return cls(np.empty((0, 1, len(inverse_df))), np.empty(0), 0.0, float(steps), inverse_df)

    def heaviest(self, count: int) -> "Leverages":
        """With all but so many units moved to the remainder."""
        if len(self.factors) <= count:
            return self
        kept, rest = np.split(np.argsort(-self._values.sum(axis=1), kind="stable"), [count])
        moved = float(self.copies[rest] @ concentration(self._values[rest]))
        return Leverages(self.factors[kept], self.copies[kept], self.remainder + moved, self.count)

    def lone_share(self, directions: Floats) -> Floats:
        """For each row, the share of its variance that rests on exactly fitted units."""
        return np.asarray((np.square(unit_vectors(directions) @ self._lone.T)).sum(axis=1))

    def df(self, directions: Floats) -> Floats:
        """Of ``t``, for each row; zero if it rests on one unit. A zero row is no coefficient."""
        directions, step = unit_vectors(directions), max(1, _WORK // max(self.factors.size, 1))
        parts = [directions[first : first + step] for first in range(0, len(directions), step)]
        variances, lone = np.concatenate([*map(self._variance, parts)]), self.lone_share(directions)
        df = np.full(len(directions), self.count - 1.0)
        np.divide((1 - lone) ** 2, variances, out=df, where=variances != 0)
        return np.where(lone > CARRIED, 0.0, df)

    def _variance(self, directions: Floats) -> Floats:
        """Half that of the estimated variance, ``tr(Q Q)`` in Bell and McCaffrey (2002)."""
        if self.serial.size:  # the errors of the axes go together, and so do not average out
            return np.asarray(directions**2 @ self.serial)
        shape, p = (len(directions), *self._values.shape), directions.shape[1]
        along = (directions @ self._regular.reshape(-1, p).T).reshape(shape)
        squares = along * along
        own = squares.sum(axis=2)
        lengths = np.einsum("cgr,gr->cg", squares, self._values * stretch(self._values) ** 2)
        pulls = np.einsum("cgr,rpg->cpg", along, self._stretched)
        gram = pulls @ pulls.swapaxes(1, 2)
        heavy = (own**2 - lengths**2) @ self.copies + np.einsum("cij,cij->c", gram, gram)
        return np.asarray(heavy + self._spread * (directions @ self._rest * directions).sum(1) ** 2)

    def seen(self, basis: Floats) -> Floats:
        """Of orthonormal contrasts: the mean of their estimated covariance, were the true one I."""
        lone = basis @ self._lone.T
        return np.asarray(np.eye(len(basis)) - lone @ lone.T)

    def joint_df(self, basis: Floats) -> float:
        """Of the Wishart law that matches the total variance of an estimated covariance.

        Pustejovsky and Tipton (2018), section 4. The estimate's mean must be the identity.
        """
        if self.serial.size:
            return float(1 / self._variance(basis).mean())
        along = self._regular @ basis.T
        pulls, rest = along * stretch(self._values)[..., None], basis @ self._rest @ basis.T
        total = self._spread * (np.trace(rest) ** 2 + (rest * rest).sum())
        for unit, copies in enumerate(self.copies):
            pairs = (self._regular @ self._regular[unit].T) @ (pulls[unit] @ pulls.swapaxes(1, 2))
            others = self.copies - (np.arange(len(pairs)) == unit)
            own = along[unit] @ along[unit].T
            total += copies * (others @ _trace_terms(pairs) + _trace_terms(own))
        return float(len(basis) * (len(basis) + 1) / total)

    @cached_property
    def _values(self) -> Floats:
        """The eigenvalues of each ``M``."""
        return np.asarray(np.einsum("grp,grp->gr", self.factors, self.factors))

    @cached_property
    def _lone(self) -> Floats:
        return self.factors[self._values >= ALONE]

    @cached_property
    def _regular(self) -> Floats:
        return self.factors * (self._values < ALONE)[..., None]

    @cached_property
    def _stretched(self) -> Floats:
        """Rank by ``p`` by units, so that loops run along the units, with their copies."""
        weights = stretch(self._values) * np.sqrt(self.copies)[:, None]
        return np.ascontiguousarray((self.factors * weights[..., None]).transpose(1, 2, 0))

    @cached_property
    def _rest(self) -> Floats:
        """The sum of ``M`` over the remainder."""
        p = self.factors.shape[-1]
        flat = (self.factors * np.sqrt(self.copies)[:, None, None]).reshape(-1, p)
        return np.asarray(np.eye(p) - flat.T @ flat)

    @cached_property
    def _spread(self) -> float:
        """One over the effective size of the remainder: right on average over all directions."""
        size = np.trace(self._rest) ** 2 + 2 * (self._rest**2).sum()
        return float(self.remainder / size) if self.remainder > 0 and size > 1e-16 else 0.0


def concentration(values: Floats) -> Floats:
    """``tr(M)^2 + 2 tr(M M)``, from the eigenvalues of each ``M``."""
    return np.asarray(values.sum(axis=1) ** 2 + 2 * (values**2).sum(axis=1))


def _trace_terms(matrices: Floats) -> Floats:
    traces = np.einsum("...ii->...", matrices)
    return np.asarray(traces**2 + np.einsum("...ij,...ji->...", matrices, matrices))


def unit_vectors(rows: Floats) -> Floats:
    """Each row over its length, whose square might overflow. A row of zeros stays."""
    lengths = np.hypot.reduce(np.abs(rows), axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1.0))
