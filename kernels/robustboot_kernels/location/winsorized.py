"""A location estimator on the winsorized sample, which Singh (1998) resamples."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Estimator, Solution
from robustboot_kernels.fitting.delegating import Wrapper
from robustboot_kernels.location.starts import variable
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.order_statistics import order_statistics
from robustboot_kernels.passes import Program, mapped
from robustboot_kernels.rows import Rows


def _clipped(limits: Floats, rows: Rows) -> Rows:
    return replace(rows, y=np.clip(rows.y, limits[0], limits[1]))


@dataclass(frozen=True, eq=False)
class Clipped(Wrapper[Equations]):
    limits: Floats

    def scores(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.scores(_clipped(self.limits, rows), theta)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.terms(_clipped(self.limits, rows), theta)

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        return self.inner.moments(_clipped(self.limits, rows), theta)

    def constants(self) -> dict[str, Floats]:
        return self.inner.constants() | {"limits": self.limits}


@dataclass(frozen=True)
class OnWinsorized:
    inner: Estimator
    trim: float
    """The share of the values, rounded down, that each tail gives up."""

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters

    def solve(self, n: int) -> Program[Solution]:
        count = int(round(self.trim * n, 6))
        limits = yield from order_statistics(variable, n, np.array([count, n - 1 - count]))
        solution = yield from mapped(self.inner.solve(n), partial(_clipped, limits))
        return Solution(Clipped(solution.equations, limits), solution.theta, solution.moments)

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        others = dict(constants)
        limits = others.pop("limits")
        return Clipped(self.inner.restore(n, others), limits)
