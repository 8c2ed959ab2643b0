"""Schemes that change what is resampled, and with it the estimate on which replicates centre."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Method
from robustboot._models.base import ADAPTED, BoundModel, Model
from robustboot_kernels.fit import Fit


@dataclass(frozen=True)
class Adapting(Method):
    def _adapt(self, model: Model) -> Model:
        return Adapted(model, self)

    @abstractmethod
    def _bind(self, model: Model, design: Design) -> BoundModel:
        """Stands in for that of ``model``."""


@dataclass(frozen=True)
class Adapted(Model):
    """The user's model, as a method fits it."""

    model: Model
    method: Adapting

    def _describe(self) -> dict[str, Any]:
        return self.model._describe() | {ADAPTED: self.method.kind}

    @property
    def _collinear(self) -> str | None:
        return self.model._collinear

    def _formula(self) -> str:
        return self.model._formula()

    def _bind(self, design: Design) -> BoundModel:
        return self.method._bind(self.model, design)

    def _remark(self, design: Design, fit: Fit) -> str:
        return self.model._remark(design, fit).partition(";")[0]  # the rest is about its own fit
