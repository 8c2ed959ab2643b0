"""The winsorized bootstrap."""

from dataclasses import dataclass, replace
from typing import ClassVar

from robustboot._errors import real_number
from robustboot._formula.model_matrix import Design
from robustboot._methods.adapted_model import Adapting
from robustboot._methods.base import Stream
from robustboot._methods.frb_refit import FRB
from robustboot._models.base import BoundModel, Model
from robustboot._models.location import Location
from robustboot_kernels.fit import Fit
from robustboot_kernels.location.winsorized import OnWinsorized
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.replicates import Replicates


@dataclass(frozen=True, kw_only=True)
class Winsorized(Adapting):
    """Resample after pulling in the share ``trim`` of the values in each tail (Singh 1998)."""

    kind: ClassVar[str] = "winsorized"

    trim: float = 0.1

    def __post_init__(self) -> None:
        self._set("trim", real_number("trim", self.trim, 0, 0.49))

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return isinstance(model, Location) and not model._weighs_rows

    def _bind(self, model: Model, design: Design) -> BoundModel:
        bound = model._bind(design)
        return replace(bound, estimator=OnWinsorized(bound.estimator, self.trim))

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        return FRB()._replicates(fit, stream, replicates)
