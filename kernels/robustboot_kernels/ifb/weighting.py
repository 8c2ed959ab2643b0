"""A classical estimator on rows that are weighted down by their influence on it.

The influence is judged from a robust start, once. The weights then stay as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.closed_form import Plain
from robustboot_kernels.fitting.delegating import Wrapper
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.weight_matrix import TiledMatrix
from robustboot_kernels.rows import Rows

CALIBRATION = 0.99
"""By default, this share of the rows has full weight if the model holds (remark 2.1)."""


class Classical(Equations, Protocol):
    """The equations of a classical estimator, which also know the robust start."""

    def influence(self, rows: Rows) -> Floats:
        """The size of each row's standardised influence function at the start."""

    def calibrate(self, n: int) -> Program[float]:
        """The ``CALIBRATION`` quantile of ``influence`` if the model at the start holds."""

    def weighted_moments(self, rows: Rows, weights: Floats, theta: Floats) -> Floats: ...

    def refit(self, counts: TiledMatrix, replicates: range) -> Program[Floats]:
        """``theta`` on each resample; NaN where there is none."""


class ClosedForm(Plain):
    """The part of ``Classical`` that the mean and the correlation share."""

    def weighted_moments(self, rows: Rows, weights: Floats, theta: Floats) -> Floats:
        return weights @ self.terms(rows, theta)

    def refit(self, counts: TiledMatrix, replicates: range) -> Program[Floats]:
        unused = np.zeros(1)
        sums = yield from counts.product(
            replicates, partial(self.terms, theta=unused), self.n_terms
        )
        return self.update(sums, unused)


class Start(Protocol):
    @property
    def n_parameters(self) -> int: ...

    def locate(self, n: int) -> Program[Classical]:
        """Find the robust start, or raise ``FitError``."""

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Classical: ...


@dataclass(frozen=True)
class Eta:
    """Weight 1 up to ``c``, then the kernel of Student's density, of width ``d`` (remark 2.2)."""

    c: float
    d: float
    gamma: float | None
    """The degrees of freedom; None for the normal kernel."""

    def __call__(self, u: Floats) -> Floats:
        squares = self._excess(u) ** 2
        if self.gamma is None:
            return np.exp(-squares / 2)
        return np.exp(-(self.gamma + 1) / 2 * np.log1p(squares / self.gamma))

    def score_slope(self, u: Floats) -> Floats:
        """The derivative of ``u sqrt(eta(u))``."""
        t = self._excess(u)
        decay = t if self.gamma is None else t * (self.gamma + 1) / (self.gamma + t * t)
        return np.asarray(np.sqrt(self(u)) * (1 - (self.c / self.d + t) * decay / 2))

    def _excess(self, u: Floats) -> Floats:
        return np.clip((u - self.c) / self.d, 0.0, 1e150)


@dataclass(frozen=True, eq=False)
class Weighted(Wrapper[Classical]):
    eta: Eta

    def weights(self, rows: Rows) -> Floats:
        return self.eta(self.inner.influence(rows))

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        return self.weights(rows)[:, None] * self.inner.scores(rows, theta)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        return self.weights(rows)[:, None] * self.inner.terms(rows, theta)

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.weighted_moments(rows, self.weights(rows), theta)

    def constants(self) -> dict[str, Floats]:
        return self.inner.constants() | {"c": np.array(self.eta.c)}


@dataclass(frozen=True)
class InfluenceWeighted:
    """The estimator on which the resamples of the influence-function bootstrap centre."""

    start: Start
    c: float | None
    """None to calibrate it."""
    d: float | None
    """None for ``c``."""
    gamma: float | None

    @property
    def n_parameters(self) -> int:
        return self.start.n_parameters

    def solve(self, n: int) -> Program[Solution]:
        classical = yield from self.start.locate(n)
        c = (yield from classical.calibrate(n)) if self.c is None else self.c
        equations = self._weighted(classical, c)
        return (yield from find_fixed_point(equations, np.zeros(self.n_parameters)))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        others = dict(constants)
        c = float(others.pop("c"))
        return self._weighted(self.start.restore(n, others), c)

    def _weighted(self, classical: Classical, c: float) -> Weighted:
        return Weighted(classical, Eta(c, c if self.d is None else self.d, self.gamma))
