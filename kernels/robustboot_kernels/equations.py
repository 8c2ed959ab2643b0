"""The interface that every estimator implements; all else is written once on top of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, runtime_checkable

import numpy as np
from typing_extensions import TypeVar

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.weight_matrix import WeightMatrix
from robustboot_kernels.rows import Rows


class Equations(Protocol):
    """A fixed point ``theta = update(terms(rows, theta).sum(0), theta)``.

    ``theta`` lives in a working basis of the estimator's choosing, in which terms are of order
    one. ``report`` maps it to the parameters that users see.
    """

    @property
    def n_terms(self) -> int: ...

    @property
    def n_scores(self) -> int:
        """How many leading terms move the update to first order at the fixed point."""

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        """The first ``n_scores`` columns of ``terms``. Override it to save the cost of the rest."""
        return self.terms(rows, theta)[:, : self.n_scores]

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        """The matrix ``T``, one row for each row of data, whatever its weight."""

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        """The column sums of ``T`` and the sums that ``jacobian`` needs, under the weights."""

    def update(self, sums: Floats, theta: Floats) -> Floats:
        """``g``, for each row of ``sums``; NaN where it is undefined."""

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        """The gradient of ``g`` in ``theta``, less any part that vanishes at the fixed point."""

    def unit(self, theta: Floats) -> Floats | float:
        """The change in ``theta`` that moves the fit by about one residual scale."""

    def report(self, thetas: Floats) -> Floats:
        """The parameters, for each row of ``thetas``."""

    def report_gradient(self, theta: Floats) -> Floats:
        """The derivative of ``report``: parameters by entries of ``theta``."""

    def constants(self) -> dict[str, Floats]:
        """What ``Estimator.restore`` needs to build these equations again."""

    def compare(
        self, estimate: Floats, values: Floats, weights: WeightMatrix, replicates: range
    ) -> Program[Floats]:
        """Fill in any parameter, such as an angle, that sets a replicate against the full fit."""
        yield from ()
        return values


@runtime_checkable
class WithPredictors(Protocol):
    def gram(self, moments: Floats) -> Floats | None:
        """Their weighted sum of squares in the working basis, if ``moments`` has it."""


@runtime_checkable
class WithDesign(WithPredictors, Protocol):
    """Equations whose first ``p`` scores are a row's predictors times a weighted residual.

    They are then weighted least squares at the fit, and so have leverages.
    """

    def working_parts(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """The predictors times the root of their weight, and the scores; both as columns."""


E = TypeVar("E", bound=Equations, covariant=True, default=Any)
"""Code that needs more than ``Equations`` says so in its signature, as in ``Fit[Linear]``."""


@dataclass(frozen=True, eq=False)
class Solution(Generic[E]):
    """A fixed point, and the moments of all rows there."""

    equations: E
    theta: Floats
    moments: Floats

    @property
    def estimate(self) -> Floats:
        return np.asarray(self.equations.report(self.theta[None])[0])


class Estimator(Protocol[E]):
    """Finds the right fixed point among many, from a robust start."""

    @property
    def n_parameters(self) -> int: ...

    def solve(self, n: int) -> Program[Solution[E]]:
        """Solve on a data set of ``n`` rows, or raise ``FitError``. Never random."""

    def restore(self, n: int, constants: Mapping[str, Floats]) -> E: ...
