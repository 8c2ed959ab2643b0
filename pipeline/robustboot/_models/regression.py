"""Linear regression."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from robustboot._errors import InputError, check_choice, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._models.base import ADJUSTED, OUTLIER_LEVEL, BoundModel, Solved, check_formula
from robustboot._models.collinear import DropsCollinear
from robustboot._models.parameter_names import by_labels
from robustboot._models.weights import TakesWeights
from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.losses import LOSSES, breakdown_constant, normal_efficiency
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.regression.batch.estimator import BatchRegression
from robustboot_kernels.regression.equations import Linear
from robustboot_kernels.regression.estimators import HighBreakdown, OrdinaryLeastSquares
from robustboot_kernels.regression.leverage import leverage
from robustboot_kernels.regression.r_squared import consistency, r_squared
from robustboot_kernels.regression.tau import TauEstimator
from robustboot_kernels.rows import Rows

SCALE = "(scale)"


@dataclass(frozen=True)
class Regression(TakesWeights, DropsCollinear):
    """Linear regression. The parameters are the coefficients and ``(scale)``.

    Parameters
    ----------
    formula
        Such as ``"y ~ x + C(region)"``, in formulaic's syntax.
    estimator
        ``"mm"``, ``"s"``, ``"tau"``, or ``"ols"`` for a comparison with least squares.
    breakdown
        The share of outliers that the fit withstands, at most 0.5.
    efficiency
        Of the MM or tau coefficients at normal errors, relative to least squares.
    loss
        ``"bisquare"``, ``"optimal"`` or ``"lqq"``, for the scale and the coefficients alike.
    weights
        The name of a column. A row whose weight is zero is dropped.
    weight_type
        ``"precision"`` if a row's variance is inversely proportional to its weight,
        ``"frequency"`` if the row stands for so many equal ones, or ``"sampling"`` for a survey.
    collinear
        ``"refuse"``, or ``"drop"`` to leave out each predictor that those before it determine.

    Examples
    --------
    >>> Regression("y ~ x", breakdown=0.25).estimator
    'mm'
    """

    kind: ClassVar[str] = "regression"
    _takes_offset: ClassVar[bool] = True
    _outputs: ClassVar[tuple[str, ...]] = (*ADJUSTED, "r_squared")
    _takes_precisions: ClassVar[bool] = True
    _diagnostics: ClassVar[tuple[str, ...]] = (
        "fitted",
        "residual",
        "distance",
        "leverage",
        "weight",
        "outlier",
    )

    formula: str
    _: KW_ONLY
    estimator: str = "mm"
    breakdown: float = 0.5
    efficiency: float = 0.95
    loss: str = "bisquare"

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_collinear()
        check_choice("estimator", self.estimator, ("mm", "s", "tau", "ols"))
        check_choice("loss", self.loss, LOSSES)
        self._set("breakdown", real_number("breakdown", self.breakdown, 0.001, 0.5))
        self._set("efficiency", real_number("efficiency", self.efficiency, 0.1, 0.9999))
        self._check_weights()
        if self.estimator in ("mm", "tau"):
            loss = LOSSES[self.loss]
            least = normal_efficiency(breakdown_constant(self.breakdown, loss), loss)
            if self.efficiency < least:
                raise InputError(
                    f"the S-estimator with breakdown={self.breakdown} is already {least:.1%} "
                    f"efficient; raise efficiency={self.efficiency}, or use estimator='s'"
                )

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> BoundModel:
        if len(design.responses) != 1 or design.has_factor_response:
            raise InputError(
                f"regression needs one response of numbers, but {self.formula!r} gives "
                f"{listing(design.responses, 4)}"
            )
        labels = (*design.predictors, SCALE)
        if self.estimator == "ols":
            return BoundModel(OrdinaryLeastSquares(design.predictors, design.intercept), labels)
        if self.estimator == "tau":
            return BoundModel(TauEstimator(self._high_breakdown(design), self.efficiency), labels)
        return BoundModel(self._high_breakdown(design), labels)

    @property
    def _has_batch_kernel(self) -> bool:
        return self.estimator == "ols" or (self.estimator != "tau" and self.loss == "bisquare")

    def _batch_kernel(self, design: Design) -> BatchRegression:
        if self.estimator == "ols":
            return BatchRegression(OrdinaryLeastSquares(design.predictors, design.intercept))
        return BatchRegression(self._high_breakdown(design))

    def _high_breakdown(self, design: Design) -> HighBreakdown:
        efficiency = self.efficiency if self.estimator == "mm" else None
        return HighBreakdown(
            design.predictors, design.intercept, self.breakdown, efficiency, LOSSES[self.loss]
        )

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        return linear_predictor(x, values)

    def _noise(self, estimate: xr.DataArray) -> xr.DataArray:
        return by_labels(estimate, SCALE)

    def _diagnose(
        self, fit: Fit[Linear], design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        in_scales, weight = fit.equations.residuals(rows, fit.theta)
        root = 1.0 if rows.precisions is None else np.sqrt(rows.precisions)
        return {
            "fitted": rows.with_offset(rows.x @ fit.estimate[:-1]),
            "residual": in_scales * fit.estimate[-1] / root,
            "distance": np.abs(in_scales),
            "leverage": leverage(fit, rows, design.intercept),
            "weight": weight,
            "outlier": beyond_normal(in_scales, level),
        }

    def _tally(self, fit: Solved, rows: Rows) -> Floats:
        in_scales, squares = fit.equations.squares(rows, fit.theta)
        return np.append(beyond_normal(in_scales, OUTLIER_LEVEL).sum(), squares)

    def _goodness(self, design: Design, fit: Fit[Linear], tally: Floats) -> dict[str, Any]:
        factor = consistency(partial(fit.equations.weight, fit.theta))
        return {"n_outliers": tally[0], "r_squared": r_squared(tally[1:], factor, design.intercept)}


def beyond_normal(in_scales: Floats, level: float) -> NDArray[np.bool_]:
    return np.asarray(np.abs(in_scales) > ndtri((1 + level) / 2))


def linear_predictor(x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    coefficients = by_labels(values, x["term"].values, "term")
    product: xr.DataArray = xr.dot(x, coefficients, dim="term")
    return product
