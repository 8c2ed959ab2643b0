"""What the engine knows of a model: a formula, and the estimator for the design that it gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from robustboot._data.design import Design
from robustboot._errors import InputError
from robustboot._options import Options
from robustboot_kernels.equations import Estimator


@dataclass(frozen=True, eq=False)
class Bound:
    """A model that has met its data."""

    estimator: Estimator
    labels: tuple[str, ...]
    """Of the parameters that the estimator reports, in order."""


@dataclass(frozen=True)
class Model(Options, ABC):
    @abstractmethod
    def _formula(self) -> str:
        """The formula whose matrix, predictors and then responses, the estimator reads."""

    @abstractmethod
    def _bind(self, design: Design) -> Bound:
        """Raise ``InputError`` if the design does not suit the model."""


def check_formula(formula: object) -> None:
    if not isinstance(formula, str):
        raise InputError(f"the formula must be text such as 'y ~ x', not {formula!r}")
