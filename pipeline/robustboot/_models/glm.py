"""Generalised linear models for counts, proportions and positive amounts."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from robustboot._errors import InputError, check_choice, check_flag, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.roles import Roles
from robustboot._models.base import ADJUSTED, BoundModel, Solved, check_formula
from robustboot._models.collinear import DropsCollinear
from robustboot._models.logistic import as_chances, main_effects
from robustboot._models.regression import linear_predictor
from robustboot._models.weights import TakesWeights, check_column_name
from robustboot_kernels.fit import Fit
from robustboot_kernels.glm.equations import QuasiScores
from robustboot_kernels.glm.estimators import QuasiLikelihood, check_responses, is_overdispersed
from robustboot_kernels.glm.families import FAMILIES
from robustboot_kernels.passes import Program
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError

DISPERSION = "(dispersion)"


@dataclass(frozen=True)
class GLM(TakesWeights, DropsCollinear):
    """Poisson, binomial or gamma regression, by robust quasi-likelihood.

    The estimator is that of Cantoni and Ronchetti (2001, 2006). The parameters are the
    coefficients and, for the gamma and quasi-Poisson families, ``(dispersion)``.

    Parameters
    ----------
    formula
        Such as ``"cases ~ x + offset(log(population))"``.
    family
        ``"poisson"``, ``"quasipoisson"`` for overdispersed counts, or ``"gamma"``, all with a log
        link; or ``"binomial"``, with a logit link.
    trials
        For the binomial family, the column that says out of how many the response counts
        successes. Without it, each row is one trial.
    estimator
        ``"mqle"``, or ``"ml"`` for a comparison with maximum likelihood.
    c
        Pearson residuals are clipped at this size.
    leverage
        Whether rows that lie far out among the continuous predictors are weighted down.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.
    collinear
        ``"refuse"``, or ``"drop"`` to leave out each predictor that those before it determine.

    Examples
    --------
    >>> GLM("dead ~ dose", family="binomial", trials="n").c
    1.345
    """

    kind: ClassVar[str] = "glm"
    _residual: ClassVar[str] = "Pearson residual"
    _takes_offset: ClassVar[bool] = True
    _outputs: ClassVar[tuple[str, ...]] = (*ADJUSTED, "curvature")
    _diagnostics: ClassVar[tuple[str, ...]] = (
        "fitted",
        "residual",
        "leverage",
        "weight",
        "outlier",
    )

    formula: str
    _: KW_ONLY
    family: str
    trials: str | None = None
    estimator: str = "mqle"
    c: float = 1.345
    leverage: bool = True

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_collinear()
        check_choice("family", self.family, FAMILIES)
        check_choice("estimator", self.estimator, ("mqle", "ml"))
        self._set("c", real_number("c", self.c, 0.1, 100))
        check_flag("leverage", self.leverage)
        check_column_name("trials", self.trials)
        if self.trials is not None and self.family != "binomial":
            raise InputError("trials is for family='binomial'; give an exposure as an offset")
        self._check_weights()

    def _formula(self) -> str:
        return self.formula

    def _roles(self) -> Roles:
        return replace(super()._roles(), precisions=self.trials)

    def _bind(self, design: Design) -> BoundModel:
        is_binary = design.has_factor_response and self.family == "binomial" and not self.trials
        if len(design.responses) != 1 + is_binary or design.has_factor_response != is_binary:
            raise InputError(
                f"a {self.family} model needs one response of numbers, but {self.formula!r} gives "
                f"{listing(design.responses, 4)}"
            )
        is_robust = self.estimator == "mqle"
        family = FAMILIES[self.family](self.c if is_robust else math.inf)
        candidates = main_effects(design) if is_robust and self.leverage else ()
        estimator = QuasiLikelihood(design.predictors, design.intercept, candidates, family)
        return BoundModel(estimator, design.predictors + (DISPERSION,) * family.has_dispersion)

    def _remark(self, design: Design, fit: Fit[QuasiScores]) -> str:
        remarks = [f"a success is {design.responses[-1]}"] if design.has_factor_response else []
        if (leverage := fit.equations.leverage) is not None:
            names = listing(design.predictors[j] for j in leverage.columns)
            remarks.append(f"leverage is measured on {names}")
        return "; ".join(remarks)

    def _fit_warning(self, design: Design, fit: Fit[QuasiScores]) -> Program[str]:
        if self.estimator == "ml" or not (self.family == "poisson" or self.trials):
            return ""
        if not (yield from is_overdispersed(fit.equations, fit.theta)):
            return ""
        cure = "estimator='ml' or a larger c" if self.trials else "family='quasipoisson'"
        return (
            f"the counts vary more than the {self.family} family allows; the intervals are as "
            f"much wider, but the robust estimate is biased, so use {cure}, unless many gross "
            "outliers are the cause"
        )

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        return linear_predictor(x, values)

    def _respond(self, predictions: xr.Dataset, levels: Mapping[str, set[Any]]) -> xr.Dataset:
        """Intervals are made on the scale of the link, so that none holds an impossible mean."""
        if self.family == "binomial":
            return as_chances(predictions)
        means: xr.Dataset = xr.apply_ufunc(np.exp, predictions, dask="allowed")
        return means.assign(se=predictions["se"] * means["estimate"])

    def _diagnose(
        self, fit: Fit[QuasiScores], design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        equations, leverage = fit.equations, fit.equations.leverage
        try:
            check_responses(equations.family, rows)
        except FitError as error:
            raise InputError(str(error)) from None
        residuals = equations.evaluate(rows, fit.theta)[1].residuals
        eta = rows.with_offset(rows.x @ fit.estimate[: equations.p])
        squares = np.full(len(rows), np.nan) if not leverage else leverage.squared_distances(rows)
        with np.errstate(over="ignore"):
            fitted = expit(eta) if self.family == "binomial" else np.exp(eta)
        return {
            "fitted": fitted,
            "residual": residuals,
            "leverage": np.sqrt(squares),
            "weight": equations.leverage_weights(rows) * equations.robustness_weights(residuals),
            "outlier": self._outlying(fit, rows, level),
        }

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        equations: QuasiScores = fit.equations
        eta = rows.with_offset(fit.theta[: equations.p] @ equations.basis.columns(rows))
        return equations.family.tail_chance(eta, rows, fit.theta[equations.p :]) < (1 - level) / 2
