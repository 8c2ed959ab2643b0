"""Weights that fall from one to zero with a row's robust distance among the predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.rows import Rows

_REJECTED_AT_THE_NORMAL = 0.025
_MOST_TIES = 0.4
"""At one half a scatter of high breakdown is singular, and near it far too small."""


@dataclass(frozen=True, eq=False)
class Leverage:
    """Schot (2021), equation 12. With ``h = 0`` every weight is one or zero."""

    columns: Ints
    centre: Floats
    whitening: Floats
    h: float

    @classmethod
    def of(cls, columns: Ints, centre: Floats, scatter: Floats, h: float = 0.0) -> "Leverage":
        spread = np.sqrt(np.diag(scatter))
        root = np.linalg.cholesky(scatter / spread / spread[:, None])
        return cls(columns, centre, np.linalg.inv(root) / spread, h)

    @classmethod
    def rough(cls, columns: Ints, sample: Rows) -> "Leverage":
        """From medians and the directions of the rows: good enough for a start, and no search."""
        points = on_a_constant(columns, sample).variables
        standardiser = Standardiser.of(points, intercept=True, responses=len(columns))
        directions = standardiser.directions(points)[:, 1:]
        whitening = np.linalg.pinv(np.linalg.qr(directions, mode="r")).T / standardiser.spread[1:]
        shape = cls(columns, standardiser.centre[1:], whitening, 0.0)
        size = np.median(shape.squared_distances(sample)) / chdtri(len(columns), 0.5)
        return cls(columns, shape.centre, whitening / np.sqrt(size), 0.0)

    def whitened(self, rows: Rows) -> Floats:
        """Transposed."""
        return np.asarray(self.whitening @ (rows.x[:, self.columns] - self.centre).T)

    def squared_distances(self, rows: Rows) -> Floats:
        white = self.whitened(rows)
        return np.asarray(np.einsum("ji,ji->i", white, white))

    def weights(self, rows: Rows) -> Floats:
        u = self._descent(rows)
        return (1 - u * u) ** 2

    def slopes(self, rows: Rows) -> Floats:
        """The derivative of each weight in the squared distance."""
        u = self._descent(rows)
        return -4 * u * (1 - u * u) / self.h

    def _descent(self, rows: Rows) -> Floats:
        """From 0 where the weight begins to fall, to 1 where it has vanished."""
        excess = self.squared_distances(rows) - chdtri(len(self.columns), _REJECTED_AT_THE_NORMAL)
        if not self.h:
            return (excess > 0).astype(float)
        return np.asarray(np.clip(excess + self.h / 2, 0, self.h) / self.h)

    def constants(self) -> dict[str, Floats]:
        return {f"leverage_{name}": np.asarray(value, float) for name, value in vars(self).items()}

    @classmethod
    def restore(cls, constants: Mapping[str, Floats]) -> "Leverage | None":
        if "leverage_columns" not in constants:
            return None
        return cls(
            constants["leverage_columns"].astype(np.int64),
            constants["leverage_centre"],
            constants["leverage_whitening"],
            float(constants["leverage_h"]),
        )


def continuous_columns(candidates: Sequence[int], sample: Floats) -> Ints:
    """The ``candidates`` in which no value is common. A column of two values is never one."""
    columns = np.array(candidates, dtype=np.int64)
    ordered, run = np.sort(sample[:, columns], axis=0), max(1, int(_MOST_TIES * len(sample)))
    return np.asarray(columns[~(ordered[run:] == ordered[:-run]).any(axis=0)])


def on_a_constant(columns: Ints, rows: Rows) -> Rows:
    """The rows as an estimator of location and scatter reads them."""
    return replace(
        rows, x=np.ones((len(rows), 1)), y=rows.x[:, columns], precisions=None, offset=None
    )
