"""What the mean and Pearson's correlation share: each is a plain function of sums."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, total
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status, overflow

_HUGE = 1e70  # as far out as anything larger, but with a finite fourth power


@dataclass(frozen=True, eq=False)
class Standardised(Equations):
    """One parameter, of some ``columns`` of the rows as seen from a centre in units of a scale."""

    centre: Floats
    scale: Floats

    @staticmethod
    def columns(rows: Rows) -> Floats:
        return rows.y

    def standard(self, rows: Rows) -> Floats:
        z = (self.columns(rows) - self.centre) / self.scale
        return np.asarray(np.clip(z, -_HUGE, _HUGE).T)

    def unit(self, theta: Floats) -> float:
        return 1.0

    def constants(self) -> dict[str, Floats]:
        return {field.name: np.asarray(getattr(self, field.name), float) for field in fields(self)}


class Plain(Standardised):
    """One update is the exact solution, so the fast bootstrap is the classical one."""

    @property
    def n_scores(self) -> int:
        return self.n_terms

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        return np.asarray(rows.weighted(self.terms(rows, theta)).sum(axis=0))

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.zeros((1, 1))


def check_rows(n: int, least: int, what: str) -> None:
    if n < least:
        reason = f"{what} needs at least {least} complete rows, and there are {n}"
        raise FitError(Status.TOO_FEW_ROWS, reason)


def mean_and_sd(columns: OfRows, n: int) -> Program[tuple[Floats, Floats]]:
    """Of each column. The deviation of a constant one is exactly zero."""
    rough = (yield from total(partial(_power_sums, columns, np.zeros(1))))[0] / n
    shift, square = (yield from total(partial(_power_sums, columns, rough))) / n
    if not np.isfinite(square).all():
        raise overflow()
    sd = np.sqrt(np.maximum(square - shift * shift, 0.0))
    return rough + shift, np.where(sd > np.finfo(float).eps * np.abs(rough), sd, 0.0)


def _power_sums(columns: OfRows, centre: Floats, rows: Rows) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = columns(rows) - centre
        return np.array([rows.weighted(each).sum(axis=0) for each in (deviations, deviations**2)])
