"""Linear regression."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from robustboot._data.design import Design
from robustboot._errors import InputError, check_choice, listing, real_number
from robustboot._models.base import Bound, Model, check_formula
from robustboot_kernels.equations import Estimator
from robustboot_kernels.losses import breakdown_constant, normal_efficiency
from robustboot_kernels.regression.estimators import HighBreakdown, OrdinaryLeastSquares

SCALE = "(scale)"


@dataclass(frozen=True)
class Regression(Model):
    """Linear regression. The parameters are the coefficients and ``(scale)``.

    Parameters
    ----------
    formula
        Such as ``"y ~ x + C(region)"``, in formulaic's syntax.
    estimator
        ``"mm"``, ``"s"``, or ``"ols"`` for a comparison with least squares.
    breakdown
        The share of outliers that the fit withstands, at most 0.5.
    efficiency
        Of the MM coefficients at normal errors, relative to least squares.

    Examples
    --------
    >>> Regression("y ~ x", breakdown=0.25).estimator
    'mm'
    """

    kind: ClassVar[str] = "regression"

    formula: str
    _: KW_ONLY
    estimator: str = "mm"
    breakdown: float = 0.5
    efficiency: float = 0.95

    def __post_init__(self) -> None:
        check_formula(self.formula)
        check_choice("estimator", self.estimator, ("mm", "s", "ols"))
        self._set("breakdown", real_number("breakdown", self.breakdown, 0.001, 0.5))
        self._set("efficiency", real_number("efficiency", self.efficiency, 0.1, 0.9999))
        if self.estimator == "mm":
            least = normal_efficiency(breakdown_constant(self.breakdown))
            if self.efficiency < least:
                raise InputError(
                    f"the S-estimator with breakdown={self.breakdown} is already {least:.1%} "
                    f"efficient; raise efficiency={self.efficiency}, or use estimator='s'"
                )

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> Bound:
        if len(design.responses) != 1 or design.has_factor_response:
            raise InputError(
                f"regression needs one response of numbers, but {self.formula!r} gives "
                f"{listing(design.responses, 4)}"
            )
        names, intercept = design.predictors, design.intercept
        estimator: Estimator = OrdinaryLeastSquares(names, intercept)
        if self.estimator != "ols":
            efficiency = self.efficiency if self.estimator == "mm" else None
            estimator = HighBreakdown(names, intercept, self.breakdown, efficiency)
        return Bound(estimator, (*names, SCALE))
