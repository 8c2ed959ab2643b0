"""The location of one column, and the correlation of two."""

import math
import re
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from robustboot._errors import InputError, check_choice, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import quote
from robustboot._models.base import BoundModel, Solved
from robustboot._models.multivariate import diagnosis
from robustboot._models.regression import SCALE, Regression, beyond_normal
from robustboot._models.weights import TakesWeights
from robustboot._options import added
from robustboot_kernels.correlation import SampleCorrelation
from robustboot_kernels.fit import Fit
from robustboot_kernels.location.estimators import HuberLocation, SampleMean
from robustboot_kernels.multivariate.correlation import RobustCorrelation
from robustboot_kernels.rows import Rows


@dataclass(frozen=True)
class Location(TakesWeights):
    """The centre of one column: ``location[column]`` and, from the MM estimator, ``(scale)``.

    Parameters
    ----------
    column
        The name of a column of numbers.
    estimator
        ``"mm"``, ``"huber"`` or ``"mean"``. ``kind="t"`` gives the mean its classical interval.
    breakdown, efficiency
        Of the MM estimator, as in ``Regression``.
    h
        Huber's estimator clips deviations at so many scales.
    scale
        A known scale for Huber's estimator; by default the MAD. Replicates hold it fixed.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.

    Examples
    --------
    >>> Location("height", estimator="huber").h
    1.5
    """

    kind: ClassVar[str] = "location"
    _diagnostics: ClassVar[tuple[str, ...]] = ("residual", "distance", "weight", "outlier")

    column: str
    _: KW_ONLY
    estimator: str = "mm"
    breakdown: float = 0.5
    efficiency: float = 0.95
    h: float = 1.5
    scale: float | None = None

    def __post_init__(self) -> None:
        _check_name(self.column)
        self._check_weights()
        check_choice("estimator", self.estimator, ("mm", "huber", "mean"))
        regression = self._on_a_constant()
        self._set("breakdown", regression.breakdown)
        self._set("efficiency", regression.efficiency)
        self._set("h", real_number("h", self.h, 0, math.inf, "()"))
        if self.scale is not None:
            self._set("scale", real_number("scale", self.scale, 0, math.inf, "()"))
            if self.estimator != "huber":
                raise InputError(f"a known scale is for estimator='huber', not {self.estimator!r}")

    def _on_a_constant(self) -> Regression:
        return Regression(self._formula(), breakdown=self.breakdown, efficiency=self.efficiency)

    def _formula(self) -> str:
        return f"{quote(self.column)} ~ 1"

    def _bind(self, design: Design) -> BoundModel:
        _check_numbers(design, self.kind)
        label = f"location[{design.responses[0]}]"
        if self.estimator == "mm":
            return BoundModel(self._on_a_constant()._bind(design).estimator, (label, SCALE))
        huber = self.estimator == "huber"
        return BoundModel(HuberLocation(self.h, self.scale) if huber else SampleMean(), (label,))

    @property
    def _counts_outliers(self) -> bool:
        return self.estimator != "mean"

    def _diagnose(
        self, fit: Fit, design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        in_scales, weight = fit.equations.residuals(rows, fit.theta)
        return {
            "residual": rows.response - fit.estimate[0],
            "distance": np.abs(in_scales),
            "weight": weight,
            "outlier": beyond_normal(in_scales, level),
        }

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        return beyond_normal(fit.equations.residuals(rows, fit.theta)[0], level)


@dataclass(frozen=True)
class Correlation(TakesWeights):
    """The correlation of two columns, ``correlation[x,y]``.

    The default is Pearson's, which is **not robust**: one outlier can give it any value. For a
    robust correlation, pass ``estimator="mm"``.

    Parameters
    ----------
    x, y
        The names of two columns of numbers. One string such as ``"x,y"`` may give both.
    estimator
        ``"pearson"``; or ``"mm"`` or ``"s"``, for the correlation of that robust scatter matrix.
    breakdown
        The share of outliers that a robust estimator withstands, at most 0.5.
    efficiency
        Of the MM estimator at normal data, relative to Pearson's.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.

    Examples
    --------
    >>> Correlation("height, age", estimator="mm").y
    'age'
    """

    kind: ClassVar[str] = "correlation"
    _several_responses: ClassVar[bool] = True

    x: str
    y: str = ""
    _: KW_ONLY
    estimator: str = added("pearson")
    breakdown: float = added(0.5)
    efficiency: float = added(0.95)

    def __post_init__(self) -> None:
        if isinstance(self.x, str) and self.y == "":
            names = re.split(r"\s*[,+~]\s*", self.x.strip())
            if len(names) != 2:
                raise InputError(f"a correlation needs two columns, as in 'x,y', not {self.x!r}")
            self._set("x", names[0])
            self._set("y", names[1])
        _check_name(self.x)
        _check_name(self.y)
        self._check_weights()
        if self.x == self.y:
            raise InputError(f"a correlation needs two different columns, not {self.x!r} twice")
        check_choice("estimator", self.estimator, ("pearson", "mm", "s"))
        self._set("breakdown", real_number("breakdown", self.breakdown, 0.001, 0.5))
        self._set("efficiency", real_number("efficiency", self.efficiency, 0.1, 0.9999))
        if not self._is_robust and (self.breakdown, self.efficiency) != (0.5, 0.95):
            raise InputError("breakdown and efficiency are for estimator='mm' or 's'")

    @property
    def _is_robust(self) -> bool:
        return self.estimator != "pearson"

    def _formula(self) -> str:
        x, y = quote(self.x), quote(self.y)
        return f"{x} + {y} ~ 1" if self._is_robust else f"{y} ~ 0 + {x}"

    def _bind(self, design: Design) -> BoundModel:
        _check_numbers(design, self.kind)
        names = (*design.predictors, *design.responses)[-2:]
        labels = (f"correlation[{','.join(names)}]",)
        if not self._is_robust:
            return BoundModel(SampleCorrelation(names), labels)
        tuning = self.breakdown, self.efficiency if self.estimator == "mm" else None, "shape"
        return BoundModel(RobustCorrelation(design.predictors, names, True, *tuning), labels)

    @property
    def _counts_outliers(self) -> bool:
        return self._is_robust

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        return diagnosis(fit.equations.distances(rows, fit.theta), 2, level)["outlier"]


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name or "`" in name:
        raise InputError(f"a column is named by text without backticks, not by {name!r}")


def _check_numbers(design: Design, what: str) -> None:
    for name in design.levels:
        raise InputError(f"a {what} needs numbers, but the column {name!r} holds categories")
