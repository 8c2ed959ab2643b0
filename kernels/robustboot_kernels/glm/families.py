"""The families: what each response contributes to the estimating equations.

With the Pearson residual ``r`` and Huber's ``psi``, a row's score for its linear predictor is
``(psi(r) - E psi(r)) mu' / sd`` (Cantoni and Ronchetti 2001, equation 7). An infinite ``c`` gives
maximum likelihood.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammainc, gammaincc

from robustboot_kernels.glm.counts import huber_expectations, tail_chances
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows

_REACH = 200.0  # a linear predictor beyond it is as extreme as any, and risks overflow
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Contributions:
    """The last axis of each is the row. The others are the linear predictor and any dispersion."""

    residuals: Floats
    scores: Floats
    slopes: Floats
    """Minus the derivatives of the scores."""
    information: Floats
    """What the diagonal of ``slopes`` is on average, if the model holds, or roughly so."""
    psi_squared: Floats | float = 1.0
    """Its expectation, in a family whose variance is fixed."""


@dataclass(frozen=True)
class Family(ABC):
    c: float

    has_dispersion: ClassVar[bool] = False
    """Whether ``theta`` ends with the logarithm of one."""

    @abstractmethod
    def contributions(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Contributions: ...

    @abstractmethod
    def linked(self, rows: Rows) -> Floats:
        """The response on the scale of the linear predictor, kept finite, for a start."""

    @abstractmethod
    def impossible(self, rows: Rows) -> tuple[NDArray[np.bool_], str]:
        """Which responses the family cannot have, and what it needs."""

    @abstractmethod
    def extremes(self, rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which responses are the least that is possible, and which the greatest."""

    @abstractmethod
    def tail_chance(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Floats:
        """Of a response as far out as each row's, on its own side."""

    def _is_fraction(self, values: Floats) -> NDArray[np.bool_]:
        """Only the robust correction assumes whole numbers."""
        return np.asarray((np.abs(values - np.rint(values)) > 1e-8) & np.isfinite(self.c))


def _of_counts(y: Floats, mean: Floats, chance: Floats, c: float) -> Contributions:
    """Under the canonical link. A Poisson count is a binomial one whose ``chance`` is zero."""
    sd, half_skew = np.sqrt(mean * (1 - chance)), 0.5 - chance
    r = (y - mean) / sd
    expected, its_slope, covariance, squared = huber_expectations(mean, chance, c)
    centred = np.clip(r, -c, c) - expected
    slopes = sd * ((np.abs(r) < c) * (sd + r * half_skew) + its_slope - centred * half_skew)
    information = covariance * sd * sd
    return Contributions(r, (centred * sd)[None], slopes[None, None], information[None], squared)


class Poisson(Family):
    def contributions(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Contributions:
        return _of_counts(rows.response, _exp(eta), np.zeros_like(eta), self.c)

    def linked(self, rows: Rows) -> Floats:
        return np.log(rows.response + 0.5)

    def impossible(self, rows: Rows) -> tuple[NDArray[np.bool_], str]:
        need = "counts; for a rate, model the count and add offset(log(exposure)) to the formula"
        return (rows.response < 0) | self._is_fraction(rows.response), need

    def extremes(self, rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return rows.response == 0, np.zeros(len(rows), dtype=bool)

    def tail_chance(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Floats:
        return tail_chances(rows.response, _exp(eta), np.zeros_like(eta))


class QuasiPoisson(Poisson):
    """The variance is the mean times a dispersion, which is estimated as for ``Gamma``.

    The expectations are those of the negative binomial with that variance, whose skew would
    otherwise bias the fit. They are the Poisson's for a dispersion below one.
    """

    has_dispersion = True

    def contributions(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Contributions:
        (log,), mean = log_dispersion, _exp(eta)
        root = np.sqrt(mean / np.exp(log))  # mu' / sd
        r = root * (rows.response / mean - 1)
        psi, at = np.clip(r, -self.c, self.c), self._expectations(mean, log)
        moves = np.where(np.abs(r) < self.c, [root + r / 2, r / 2], 0.0)  # as for the gamma
        scores, slopes = np.array([psi, psi * psi]) - at[:2], np.array([moves, 2 * psi * moves])
        for j, (a, b) in enumerate(_STEP * np.eye(2)):
            above, below = (self._expectations(mean * np.exp(s * a), log + s * b) for s in (1, -1))
            slopes[:, j] += (above - below)[:2] / (2 * _STEP)
        slopes[0] = root * (slopes[0] + np.outer([-0.5, 0.5], scores[0]))
        scores[0] *= root
        return Contributions(r, scores, slopes, np.array([at[2] * root * root, at[1]]))

    def tail_chance(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Floats:
        return tail_chances(rows.response, _exp(eta), _chances(eta, log_dispersion[0]))

    def _expectations(self, mean: Floats, log: float) -> Floats:
        found = huber_expectations(mean, _chances(mean, log), self.c)
        return np.array([found.psi, found.psi_squared, found.psi_r])


def _chances(like: Floats, log_dispersion: float) -> Floats:
    return np.full_like(like, min(-np.expm1(log_dispersion), 0.0))


class Binomial(Family):
    """The response counts successes. Of success and failure, the rarer keeps its digits."""

    def contributions(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Contributions:
        rarer, sign = _of_counts(*_rarer(eta, rows), self.c), np.where(eta > 0, -1.0, 1.0)
        return replace(rarer, residuals=sign * rarer.residuals, scores=sign * rarer.scores)

    def linked(self, rows: Rows) -> Floats:
        return np.log((rows.response + 0.5) / (_trials(rows) - rows.response + 0.5))

    def impossible(self, rows: Rows) -> tuple[NDArray[np.bool_], str]:
        y, trials = rows.response, _trials(rows)
        need = (
            "counts of successes, from 0 to the trials; for a share, write I(np.round(share * n))"
        )
        if rows.precisions is None:
            need = "a response of 0 or 1, or else trials= to name the column of their numbers"
        return (y < 0) | (y > trials) | self._is_fraction(y) | (trials % 1 > 0), need

    def extremes(self, rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return rows.response == 0, rows.response == _trials(rows)

    def tail_chance(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Floats:
        return tail_chances(*_rarer(eta, rows))


def _trials(rows: Rows) -> Floats:
    return np.ones(len(rows)) if rows.precisions is None else rows.precisions


def _rarer(eta: Floats, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """The count of the rarer outcome, its mean, and its chance in one trial."""
    trials, chance = _trials(rows), expit(-np.minimum(np.abs(eta), _REACH))
    return np.where(eta > 0, trials - rows.response, rows.response), trials * chance, chance


class Gamma(Family):
    """With a log link. The dispersion solves ``sum psi(r)^2 = n E psi(r)^2``, Huber's proposal 2.

    Cantoni and Ronchetti (2006). The scores leave out the constant factor ``mu' / sd``.
    """

    has_dispersion = True

    def contributions(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Contributions:
        (log,), c = log_dispersion, self.c
        root = np.exp(-log / 2)
        r = root * (rows.response / _exp(eta) - 1)
        psi, inside = np.clip(r, -c, c), np.abs(r) < c
        below, at, above = (self._expectations(np.exp(-log - h)) for h in (-_STEP, 0, _STEP))
        moves = np.where(inside, [r + root, r / 2], 0.0)  # minus the derivatives of psi
        slopes = np.array([moves, 2 * psi * moves])
        slopes[:, 1] += ((above - below) / (2 * _STEP))[:, None]
        information = np.outer([root, at[1]], np.ones(len(r)))
        return Contributions(r, np.array([psi, psi * psi]) - at[:, None], slopes, information)

    def _expectations(self, shape: float) -> Floats:
        """Of ``psi(r)`` and of its square."""
        if np.isinf(self.c):
            return np.array([0.0, 1.0])
        c, root = self.c, np.sqrt(shape)
        ends = np.maximum(shape + np.array([-c, c]) * root, 0.0)
        low, high = gammainc(shape, ends[0]), gammaincc(shape, ends[1])
        partial = shape * (gammainc(shape, ends) - gammainc(shape + 1, ends))  # E[y - mu; y > end]
        first = (partial[0] - partial[1]) / root
        second = 1 - low - high + (ends + 1 - shape) * partial @ [1, -1] / shape
        return np.array([first + c * (high - low), second + c * c * (high + low)])

    def linked(self, rows: Rows) -> Floats:
        return np.log(rows.response)

    def impossible(self, rows: Rows) -> tuple[NDArray[np.bool_], str]:
        return rows.response <= 0, "positive responses"

    def extremes(self, rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)

    def tail_chance(self, eta: Floats, rows: Rows, log_dispersion: Floats) -> Floats:
        shape = np.exp(-log_dispersion[0])
        standard = shape * rows.response / _exp(eta)
        return np.asarray(np.minimum(gammainc(shape, standard), gammaincc(shape, standard)))


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_REACH, _REACH))


FAMILIES: dict[str, type[Family]] = {
    "poisson": Poisson,
    "quasipoisson": QuasiPoisson,
    "binomial": Binomial,
    "gamma": Gamma,
}
