"""The option ``collinear``, for any model whose parameters are labelled by its predictors."""

from dataclasses import dataclass

from robustboot._errors import check_choice
from robustboot._models.base import Model
from robustboot._options import added


@dataclass(frozen=True, kw_only=True)
class DropsCollinear(Model):
    """A model inherits this and calls ``_check_collinear``. It is then bound to what is kept."""

    collinear: str = added("refuse")

    @property
    def _collinear(self) -> str | None:
        return self.collinear

    def _check_collinear(self) -> None:
        check_choice("value of collinear", self.collinear, ("refuse", "drop"))
