"""Logistic regression."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, logit

from robustboot._data.tables import plain
from robustboot._errors import InputError, check_choice, check_flag, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._models.base import ADJUSTED, BoundModel, Solved, check_formula
from robustboot._models.collinear import DropsCollinear
from robustboot._models.mcd import mcd
from robustboot._models.regression import linear_predictor
from robustboot._models.weights import TakesWeights
from robustboot_kernels.equations import Estimator
from robustboot_kernels.fit import Fit
from robustboot_kernels.logistic.equations import Coefficients
from robustboot_kernels.logistic.estimators import SharplyWeighted, Unweighted
from robustboot_kernels.logistic.leverage import Leverage
from robustboot_kernels.logistic.losses import BiancoYohai, Deviance, Loss
from robustboot_kernels.logistic.swby import SmoothlyWeighted
from robustboot_kernels.logistic.swby_joint import Joint
from robustboot_kernels.rows import Rows


@dataclass(frozen=True)
class Logistic(TakesWeights, DropsCollinear):
    """Logistic regression. The parameters are the coefficients, as log odds of the event.

    The response has two values. The event is the greater, or the later of a factor's levels.

    Parameters
    ----------
    formula
        Such as ``"sick ~ dose + C(site)"``, in formulaic's syntax.
    estimator
        ``"by"`` is the Bianco-Yohai estimator, and ``"wby"`` first drops the rows that are far out
        among the continuous predictors. ``"sby"`` and ``"swby"`` are their smooth forms, which the
        fast bootstrap needs. ``"ml"`` is maximum likelihood.
    c
        The deviance beyond which a row's weight falls. Larger is closer to maximum likelihood.
    c1
        Where the smooth forms begin to bend, below ``c``. By default ``0.9 * c``.
    h
        The width of the band of squared distances over which the weights of ``"swby"`` fall.
    cross_term
        Whether the errors of ``"swby"`` allow for the location and scatter being estimated. That
        effect is zero on average under the model, and noisy unless many rows lie in the band.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.
    collinear
        ``"refuse"``, or ``"drop"`` to leave out each predictor that those before it determine.

    Examples
    --------
    >>> Logistic("y ~ x", c=1).c1
    0.9
    """

    kind: ClassVar[str] = "logistic"
    _residual: ClassVar[str] = "deviance residual"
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
    estimator: str = "swby"
    c: float = 0.5
    c1: float | None = None
    h: float = 1.0
    cross_term: bool = False

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_collinear()
        check_choice("estimator", self.estimator, ("swby", "sby", "wby", "by", "ml"))
        self._set("c", real_number("c", self.c, 0.001, 100))
        c1 = 0.9 * self.c if self.c1 is None else self.c1
        self._set("c1", real_number("c1", c1, 0, self.c, "[)"))
        self._set("h", real_number("h", self.h, 0.001, 100))
        check_flag("cross_term", self.cross_term)
        self._check_weights()
        if self.cross_term and self.estimator != "swby":
            raise InputError(f"cross_term is for estimator='swby', not {self.estimator!r}")

    @property
    def _is_smooth(self) -> bool:
        return self.estimator not in ("by", "wby")

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> BoundModel:
        self._check_response(design)
        common = design.predictors, design.intercept, main_effects(design), self._loss()
        estimator: Estimator = Unweighted(*common)
        if self.estimator == "wby":
            estimator = SharplyWeighted(*common, mcd)
        elif self.estimator == "swby":
            estimator = SmoothlyWeighted(*common, self.h, self.cross_term)
        return BoundModel(estimator, design.predictors)

    def _remark(self, design: Design, fit: Fit) -> str:
        constants, event = fit.equations.constants(), design.responses[-1]
        if not design.has_factor_response:
            event += f" = {plain(float(constants['event']))}"
        if (leverage := Leverage.restore(constants)) is not None:
            names = [design.predictors[j] for j in leverage.columns]
            return f"the event is {event}; leverage is measured on {listing(names)}"
        lacking = "; no leverage weights, as no term is a continuous column"
        return f"the event is {event}{lacking if self.estimator in ('swby', 'wby') else ''}"

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        return linear_predictor(x, values)

    def _respond(self, predictions: xr.Dataset, levels: Mapping[str, set[Any]]) -> xr.Dataset:
        return as_chances(predictions)

    def _diagnose(
        self, fit: Fit[Coefficients | Joint], design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        equations = _coefficients(fit)
        signs, leverage = equations.signs(rows), equations.leverage
        if len(others := np.unique(rows.response[signs < 0])) > 1:
            values = listing(map(plain, [equations.event, *others.tolist()]))
            raise InputError(f"the response must have two values, and these rows have {values}")
        margins = signs * rows.with_offset(rows.x @ fit.estimate)
        squares = (
            np.full(len(rows), np.nan) if leverage is None else leverage.squared_distances(rows)
        )
        return {
            "fitted": expit(signs * margins),
            "residual": signs * np.sqrt(2 * np.logaddexp(0, -margins)),
            "leverage": np.sqrt(squares),
            "weight": equations.weights(rows) * equations.robustness_weights(margins),
            "outlier": self._outlying(fit, rows, level),
        }

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        with np.errstate(over="ignore", invalid="ignore"):
            margins = _coefficients(fit).signs(rows) * rows.with_offset(rows.x @ fit.estimate)
        return np.asarray(margins < logit(1 - level))

    def _loss(self) -> Loss:
        if self.estimator == "ml":
            return Deviance()
        return BiancoYohai(self.c, self.c1 if self._is_smooth and self.c1 is not None else self.c)

    def _check_response(self, design: Design) -> None:
        """A factor has a column for each level. That numbers take two values, the fit checks."""
        columns = 2 if design.has_factor_response else 1
        if len(design.formula.parsed.lhs) > 1 or len(design.responses) > columns:
            raise InputError(
                f"logistic regression needs one response with two values, but {self.formula!r} "
                f"gives {listing(design.responses, 4)}; name the event with a comparison, as in "
                "\"I(y == 'yes') ~ x\""
            )


def _coefficients(fit: Solved) -> Coefficients:
    equations: Coefficients | Joint = fit.equations
    return equations.coefficients if isinstance(equations, Joint) else equations


def as_chances(predictions: xr.Dataset) -> xr.Dataset:
    """Intervals are made for the log odds, so that none leaves the unit interval."""
    chances: xr.Dataset = xr.apply_ufunc(expit, predictions, dask="allowed")
    slope = chances["estimate"] * (1 - chances["estimate"])
    return chances.assign(se=predictions["se"] * slope)


def main_effects(design: Design) -> tuple[int, ...]:
    """The predictors that are a term of numbers on their own: no factor, spline or interaction."""
    terms = [term.factors for term in design.formula.parsed.rhs if term.degree == 1]
    names = {factor.expr for factors in terms for factor in factors}
    return tuple(j for j, name in enumerate(design.predictors) if name in names)
