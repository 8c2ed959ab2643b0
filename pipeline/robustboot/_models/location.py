"""The location of one column, and the correlation of two."""

import math
import re
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from robustboot._errors import InputError, check_choice, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import quote
from robustboot._models.base import BoundModel
from robustboot._models.regression import SCALE, Regression
from robustboot._models.weights import TakesWeights
from robustboot_kernels.correlation import SampleCorrelation
from robustboot_kernels.location.estimators import HuberLocation, SampleMean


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


@dataclass(frozen=True)
class Correlation(TakesWeights):
    """Pearson's correlation of two columns, ``correlation[x,y]``.

    It is robust with ``method="ifb"`` only, which weights the estimate and the resamples alike.

    Parameters
    ----------
    x, y
        The names of two columns of numbers. One string such as ``"x,y"`` may give both.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.

    Examples
    --------
    >>> Correlation("height, age").y
    'age'
    """

    kind: ClassVar[str] = "correlation"

    x: str
    y: str = ""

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

    def _formula(self) -> str:
        return f"{quote(self.y)} ~ 0 + {quote(self.x)}"

    def _bind(self, design: Design) -> BoundModel:
        _check_numbers(design, self.kind)
        names = (*design.predictors, *design.responses)
        return BoundModel(SampleCorrelation(names), (f"correlation[{','.join(names)}]",))


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name or "`" in name:
        raise InputError(f"a column is named by text without backticks, not by {name!r}")


def _check_numbers(design: Design, what: str) -> None:
    for name in design.levels:
        raise InputError(f"a {what} needs numbers, but the column {name!r} holds categories")
