"""What the mean and Pearson's correlation share: each is a plain function of sums."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, total
from robustboot_kernels.status import FitError, Status, overflow

_HUGE = 1e70  # as far out as anything larger, but with a finite fourth power


@dataclass(frozen=True, eq=False)
class Standardised:
    """One parameter, of the last columns of the rows as seen from a centre in units of a scale."""

    centre: Floats
    scale: Floats

    def standard(self, rows: Floats) -> Floats:
        z = (rows[:, -len(self.centre) :] - self.centre) / self.scale
        return np.asarray(np.clip(z, -_HUGE, _HUGE).T)

    def unit(self, theta: Floats) -> float:
        return 1.0

    def constants(self) -> dict[str, Floats]:
        return {field.name: np.asarray(getattr(self, field.name), float) for field in fields(self)}


class Plain(Standardised):
    """One update is the exact solution, so the fast bootstrap is the classical one."""

    n_terms: int

    @property
    def n_scores(self) -> int:
        return self.n_terms

    def terms(self, rows: Floats, theta: Floats) -> Floats:
        raise NotImplementedError

    def scores(self, rows: Floats, theta: Floats) -> Floats:
        return self.terms(rows, theta)

    def moments(self, rows: Floats, theta: Floats) -> Floats:
        return np.asarray(self.terms(rows, theta).sum(axis=0))

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return np.zeros((1, 1))


def check_rows(n: int, least: int, what: str) -> None:
    if n < least:
        reason = f"{what} needs at least {least} complete rows, and there are {n}"
        raise FitError(Status.TOO_FEW_ROWS, reason)


def mean_and_sd(n: int, columns: int) -> Program[tuple[Floats, Floats]]:
    """Of the last ``columns``. The deviation of a constant one is exactly zero."""
    rough = (yield from total(partial(_power_sums, np.zeros(columns))))[0] / n
    shift, square = (yield from total(partial(_power_sums, rough))) / n
    if not np.isfinite(square).all():
        raise overflow()
    sd = np.sqrt(np.maximum(square - shift * shift, 0.0))
    return rough + shift, np.where(sd > np.finfo(float).eps * np.abs(rough), sd, 0.0)


def _power_sums(centre: Floats, rows: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = rows[:, -len(centre) :] - centre
        return np.array([deviations.sum(axis=0), (deviations * deviations).sum(axis=0)])
