"""Pearson's correlation of the one predictor and the response."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.closed_form import Plain, check_rows, mean_and_sd
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

ROUNDING = 1e-12


class Pearson(Plain):
    n_terms = 6

    @staticmethod
    def columns(rows: Rows) -> Floats:
        return np.asfortranarray(rows.variables)  # NumPy then sums each column pairwise

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        x, y = self.standard(rows)
        return np.column_stack([np.ones_like(x), x, y, x * x, y * y, x * y])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        x, y, xx, yy, xy = sums.T[1:] / sums.T[0]
        var_x, var_y = xx - x * x, yy - y * y
        varies = (var_x > ROUNDING * xx) & (var_y > ROUNDING * yy)
        return np.asarray((xy - x * y) / np.sqrt(np.where(varies, var_x * var_y, np.nan)))[:, None]

    def report(self, thetas: Floats) -> Floats:
        return np.clip(thetas, -1.0, 1.0)

    def report_gradient(self, theta: Floats) -> Floats:
        return np.ones((1, 1))


@dataclass(frozen=True)
class SampleCorrelation:
    names: tuple[str, ...]
    """Of the columns, for messages."""

    n_parameters = 1

    def solve(self, n: int) -> Program[Solution]:
        check_rows(n, 3, "a correlation")
        centre, scale = yield from mean_and_sd(Pearson.columns, n)
        if not scale.all():
            name = self.names[int(scale.argmin())]
            raise FitError(Status.COLLINEAR, f"{name!r} is constant, so it has no correlation")
        solution = yield from find_fixed_point(Pearson(centre, scale), np.zeros(1))
        if 1 - abs(solution.theta[0]) < ROUNDING:
            raise FitError(Status.EXACT_FIT, "all rows lie on one line", np.sign(solution.theta))
        return solution

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return Pearson(**constants)
