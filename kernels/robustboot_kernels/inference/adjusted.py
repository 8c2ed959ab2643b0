"""Leverage-corrected errors (HC2 for rows, CR2 for clusters), with their ``t`` and ``F`` laws."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtrc

from robustboot_kernels.inference.leverages import CARRIED, Leverages, unit_vectors
from robustboot_kernels.numerics.arrays import Floats

_STORED_UNITS = 500
_FEWEST_STORED_UNITS = 100
_STORED_NUMBERS = 2**17
_REDUNDANT = 1e-7
_CONTRADICTS = 1e-4  # in standard errors


@dataclass(frozen=True)
class JointTest:
    df: float = np.nan
    """The denominator's degrees of freedom."""
    p: float = np.nan
    reason: str = ""
    """Why there is no p-value."""
    is_hopeless: bool = False
    """Whether no other test can give one either."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What adjusted inference needs for some parameters, and for any linear function of them."""

    root: Floats
    """Parameters by anything: ``root @ root.T`` is their corrected covariance."""
    loading: Floats
    """Each parameter's direction in the whitened design."""
    leverages: Leverages
    influence: Floats
    """Parameters by units. It has no columns unless all units are among the ``leverages``."""

    def of(self, gradient: Floats) -> "Adjustment":
        """Of the functions whose gradients are the rows."""
        moved = (gradient @ each for each in (self.root, self.loading, self.influence))
        root, loading, influence = moved
        return Adjustment(root, loading, self.leverages, influence)

    @cached_property
    def df(self) -> Floats:
        return self.leverages.df(self.loading)

    @property
    def se(self) -> Floats:
        """Exactly fitted units show no error, so the others stand in for their share."""
        lone = self.leverages.lone_share(self.loading)
        seen = np.where(lone > CARRIED, np.nan, 1 - lone)
        return np.asarray(np.hypot.reduce(np.abs(self.root), axis=1) / np.sqrt(seen))

    @property
    def acceleration(self) -> Floats:
        """Efron (1987), equation 7.3; NaN without the influence of every unit."""
        if not self.influence.size:
            return np.full(len(self.root), np.nan)
        values, copies = unit_vectors(self.influence), self.leverages.copies
        with np.errstate(invalid="ignore"):
            return np.asarray(values**3 @ copies / (6 * (values**2 @ copies) ** 1.5))

    def test(self, gaps: Floats) -> JointTest:
        """That all parameters are zero, given estimates ``gaps``; Pustejovsky and Tipton (2018)."""
        lengths = np.hypot.reduce(np.abs(self.loading), axis=1)
        if not np.isfinite(gaps + lengths).all():
            return JointTest(
                reason="a parameter in the hypotheses has no estimate", is_hopeless=True
            )
        if not lengths.all():
            return JointTest()  # a scale has no direction in the design
        left, sizes, right = np.linalg.svd(self.loading / lengths[:, None], full_matrices=False)
        q = int((sizes > _REDUNDANT * sizes[0]).sum())
        left, root, gaps = left[:, :q], self.root / lengths[:, None], gaps / lengths
        if np.abs(gaps - left @ (left.T @ gaps)).max() > _CONTRADICTS * np.abs(root).max():
            return JointTest(reason="these hypotheses contradict each other", is_hopeless=True)
        if q >= (count := self.leverages.count):
            reason = f"{q} restrictions are too many for {count:.0f} clusters; test fewer at once"
            return JointTest(reason=reason, is_hopeless=True)
        shares, axes = np.linalg.eigh(self.leverages.seen(right[:q]))
        if shares[0] < 1 - CARRIED:
            return JointTest(
                reason="a hypothesis rests on one row or cluster, whose error is unknown"
            )
        unbiased = axes / np.sqrt(shares) @ axes.T
        eta = self.leverages.joint_df(unbiased @ right[:q])
        root, gaps = (left / sizes[:q]).T @ root, (left / sizes[:q]).T @ gaps
        if (df := eta - q + 1) <= 0 or np.linalg.matrix_rank(root) < q:
            reason = f"{q} restrictions are too many for this design; test fewer at once"
            return JointTest(reason=reason)
        statistic = np.square(np.linalg.lstsq(unbiased @ root, gaps)[0]).sum()
        return JointTest(df, float(fdtrc(q, df, statistic * df / (eta * q))))

    def condensed(self) -> "Adjustment":
        """Small enough to be stored with each fit, whatever the number of rows."""
        units, rank, p = self.leverages.factors.shape
        room = max(_FEWEST_STORED_UNITS, _STORED_NUMBERS // (rank * p))
        if units <= (kept := max(min(_STORED_UNITS, room), 2 * p // rank)):
            return self
        leverages = self.leverages.heaviest(kept)
        return replace(self, leverages=leverages, influence=self.influence[:, :0])

    def to_record(self) -> dict[str, Any]:
        arrays = {"root": self.root, "loading": self.loading, "influence": self.influence}
        arrays |= {"factors": self.leverages.factors, "copies": self.leverages.copies}
        arrays |= {"serial": self.leverages.serial}
        numbers = {"remainder": self.leverages.remainder, "count": self.leverages.count}
        return numbers | {name: _encoded(array) for name, array in arrays.items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Adjustment":
        def array(name: str) -> Floats:
            return _decoded(*record[name])

        units = array("factors"), array("copies"), record["remainder"], record["count"]
        leverages = Leverages(*units, array("serial"))
        return cls(array("root"), array("loading"), leverages, array("influence"))


def root_of(covariance: Floats) -> Floats:
    """A symmetric one, which changes smoothly with the covariance even if that is singular."""
    values, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(values * (values > 1e-14 * values[-1])) @ axes.T)


def _encoded(array: Floats) -> tuple[tuple[int, ...], str]:
    return array.shape, base64.b64encode(array.astype("<f8").tobytes()).decode()


def _decoded(shape: list[int], text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
