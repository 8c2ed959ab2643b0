"""The mean and Huber's estimate. MM location is MM regression on a constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustboot_kernels.equations import Equations, Solution
from robustboot_kernels.fitting.closed_form import check_rows, mean_and_sd
from robustboot_kernels.fitting.fixed_point import find_fixed_point
from robustboot_kernels.location.equations import Huber, Mean
from robustboot_kernels.location.starts import mad_about, median
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, total
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True)
class SampleMean:
    n_parameters = 1

    def solve(self, n: int) -> Program[Solution]:
        check_rows(n, 2, "the error of a mean")
        centre, scale = yield from mean_and_sd(Mean.columns, n)
        if not scale.all():
            raise FitError(Status.EXACT_FIT, f"all {n} values are equal", centre)
        return (yield from find_fixed_point(Mean(centre, scale), np.zeros(1)))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return Mean(**constants)


@dataclass(frozen=True)
class HuberLocation:
    h: float
    scale: float | None
    """None for the MAD."""

    n_parameters = 1

    def solve(self, n: int) -> Program[Solution]:
        check_rows(n, 2, "the error of a location")
        centre = yield from median(n)
        scale = (yield from mad_about(centre, n)) if self.scale is None else self.scale
        equations, start = Huber(np.array([centre]), np.array([scale]), self.h), np.zeros(1)
        if not (yield from total(partial(equations.moments, theta=start)))[-1]:
            reason = f"no value is within h * scale = {self.h * scale:g} of the median"
            raise FitError(Status.BAD_DATA, f"{reason}; raise h or scale", equations.centre)
        return (yield from find_fixed_point(equations, start))

    def restore(self, n: int, constants: Mapping[str, Floats]) -> Equations:
        return Huber(constants["centre"], constants["scale"], self.h)
