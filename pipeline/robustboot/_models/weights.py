"""The options ``weights`` and ``weight_type``, which most models share."""

from dataclasses import dataclass
from typing import ClassVar

from robustboot._errors import InputError, check_choice
from robustboot._formula.roles import Roles
from robustboot._models.base import Model
from robustboot._options import added

_ROLES = {"precision": "precisions", "frequency": "frequencies", "sampling": "sampling_weights"}


@dataclass(frozen=True, kw_only=True)
class TakesWeights(Model):
    _takes_precisions: ClassVar[bool] = False

    weights: str | None = added(None)
    weight_type: str = added("precision")

    def _check_weights(self) -> None:
        check_column_name("weights", self.weights)
        check_choice("weight_type", self.weight_type, _ROLES)
        if self.weights is None and self.weight_type != "precision":
            raise InputError(f"weight_type={self.weight_type!r} needs weights; name their column")
        if self.weights and self.weight_type == "precision" and not self._takes_precisions:
            raise InputError(
                f"precision weights are for linear regression; for a {self.kind} model, set "
                "weight_type to 'frequency' for repeated rows or to 'sampling' for a survey"
            )

    def _roles(self) -> Roles:
        return Roles(**{_ROLES[self.weight_type]: self.weights})


def check_column_name(option: str, name: object) -> None:
    if not isinstance(name, str | None):
        given = type(name).__name__
        raise InputError(f"{option} must be the name of a column of the data, not a {given}")
