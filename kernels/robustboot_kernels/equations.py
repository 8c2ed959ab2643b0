"""The interface that every estimator implements; all else is written once on top of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.sampling_design import CaseWeights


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

    def scores(self, rows: Floats, theta: Floats) -> Floats:
        """The first ``n_scores`` columns of ``terms``, without the cost of the rest."""

    def terms(self, rows: Floats, theta: Floats) -> Floats:
        """The matrix ``T``, one row for each row of data."""

    def moments(self, rows: Floats, theta: Floats) -> Floats:
        """The column sums of ``T``, followed by the further sums that ``jacobian`` needs."""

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


class Comparing(Protocol):
    """Equations with parameters, such as an angle, that set a replicate against the full fit."""

    def compare(
        self, estimate: Floats, values: Floats, weights: CaseWeights, replicates: range
    ) -> Program[Floats]:
        """``values``, as ``report`` gave them, with those parameters filled in."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A fixed point, and the moments of all rows there."""

    equations: Equations
    theta: Floats
    moments: Floats


class Estimator(Protocol):
    """Finds the right fixed point among many, from a robust start."""

    @property
    def n_parameters(self) -> int: ...

    def solve(self, n: int) -> Program[Solution]:
        """Solve on a data set of ``n`` rows, or raise ``FitError``. Never random."""

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations: ...
