"""Multivariate regression, location and scatter, and principal components."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from robustboot._errors import InputError, check_choice, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import quote
from robustboot._models.base import BoundModel, Solved, check_formula
from robustboot._models.collinear import DropsCollinear
from robustboot._models.parameter_names import (
    by_labels,
    diagonal_names,
    names_between,
    scatter_labels,
)
from robustboot._models.weights import TakesWeights
from robustboot_kernels.fit import Fit
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.multivariate.pca import PrincipalComponents
from robustboot_kernels.multivariate.tuning import EFFICIENCIES, distance_cutoff
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_size
from robustboot_kernels.rows import Rows

MAX_UNKNOWNS = 2000

_TOKENS = re.compile(r"`[^`]*`|.", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class Multivariate(TakesWeights):
    """The options of the multivariate S- and MM-estimators."""

    _diagnostics: ClassVar[tuple[str, ...]] = ("distance", "weight", "outlier")
    _several_responses: ClassVar[bool] = True

    estimator: str = "mm"
    breakdown: float = 0.5
    efficiency: float = 0.95
    tuned_for: str = "location"

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ("mm", "s"))
        check_choice("value of tuned_for", self.tuned_for, EFFICIENCIES)
        self._check_weights()
        self._set("breakdown", real_number("breakdown", self.breakdown, 0.001, 0.5))
        self._set("efficiency", real_number("efficiency", self.efficiency, 0.1, 0.9999))

    def _settings(
        self, predictors: tuple[str, ...], responses: tuple[str, ...], intercept: bool = True
    ) -> dict[str, Any]:
        """The arguments of the kernel's estimators."""
        return {
            "predictors": predictors,
            "responses": responses,
            "intercept": intercept,
            "breakdown": self.breakdown,
            "efficiency": self.efficiency if self.estimator == "mm" else None,
            "tuned_for": self.tuned_for,
        }

    def _diagnose(
        self, fit: Fit[Any], design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        return diagnosis(*self._distances(fit, rows), level)

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        return diagnosis(*self._distances(fit, rows), level)["outlier"]

    def _distances(self, fit: Solved, rows: Rows) -> tuple[Floats, int]:
        """Each row's distance above its weight, and in how many dimensions that is measured."""
        return fit.equations.distances(rows, fit.theta), fit.equations.basis.q


def diagnosis(distances: Floats, q: int, level: float) -> dict[str, NDArray[Any]]:
    distance, weight = distances
    return {"distance": distance, "weight": weight, "outlier": distance > distance_cutoff(level, q)}


def check_unknowns(p: int, q: int, copies: int = 1) -> None:
    """The correction matrix has a row and a column for each."""
    if (count := copies * (p * q + packed_size(q))) > MAX_UNKNOWNS:
        raise InputError(
            f"a model of these {q} columns has {count:,} coefficients and entries of scatter, and "
            f"at most {MAX_UNKNOWNS:,} can be fitted; use fewer columns"
        )


def _check_responses(design: Design) -> None:
    if design.has_factor_response:
        factors = [name for name in design.levels if any(name in y for y in design.responses)]
        raise InputError(
            f"a scatter needs columns of numbers, but {listing(factors or design.responses, 4)} "
            "holds labels; leave it out, or group by it"
        )
    check_unknowns(len(design.predictors), len(design.responses))


@dataclass(frozen=True)
class MultivariateRegression(Multivariate, DropsCollinear):
    """Regression of several responses. The parameters are ``coef[y,x]`` and ``scatter[y1,y2]``.

    Parameters
    ----------
    formula
        Such as ``"y1 + y2 ~ x"``, in formulaic's syntax.
    estimator
        ``"mm"`` or ``"s"``.
    breakdown
        The share of outliers that the fit withstands, at most 0.5.
    efficiency
        The least that the MM-estimator has at normal errors. With many responses the S-estimator
        has more, and the two are then the same.
    tuned_for
        What has that efficiency: ``"location"``, which is the coefficients, or ``"shape"``.
    weights, weight_type
        A column of weights, and whether they are ``"frequency"`` or ``"sampling"`` weights.
    collinear
        ``"refuse"``, or ``"drop"`` to leave out each predictor that those before it determine.

    Examples
    --------
    >>> MultivariateRegression("y1 + y2 ~ x", breakdown=0.25).estimator
    'mm'
    """

    kind: ClassVar[str] = "multivariate-regression"

    formula: str

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_collinear()
        super().__post_init__()

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> BoundModel:
        _check_responses(design)
        xs, ys = design.predictors, design.responses
        estimator = HighBreakdown(**self._settings(xs, ys, design.intercept))
        return BoundModel(
            estimator, (*(f"coef[{y},{x}]" for y in ys for x in xs), *scatter_labels(ys))
        )

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        terms = x["term"].values.tolist()
        ys = names_between(values, "coef[", f",{terms[0]}]")
        labels = [[f"coef[{y},{term}]" for term in terms] for y in ys]
        means: xr.DataArray = xr.dot(x, by_labels(values, labels, "response", "term"), dim="term")
        return means.assign_coords(response=np.array(ys, dtype=object))

    def _noise(self, estimate: xr.DataArray) -> xr.DataArray:
        ys = diagonal_names(estimate["parameter"].values.tolist())
        variances = by_labels(estimate, [f"scatter[{y},{y}]" for y in ys], "response")
        return variances.assign_coords(response=np.array(ys, dtype=object)) ** 0.5


@dataclass(frozen=True)
class _OfColumns(Multivariate):
    columns: str | Sequence[str]

    def __post_init__(self) -> None:
        columns: Any = self.columns
        if isinstance(columns, str):
            if not columns.strip() or "~" in _TOKENS.findall(columns):
                raise InputError(f"columns must read like 'a + b' or 'a, b', not {columns!r}")
        else:
            is_listed = hasattr(columns, "__iter__") and not isinstance(columns, set | frozenset)
            names = tuple(columns) if is_listed else ()
            if not names or not all(isinstance(name, str) for name in names):
                raise InputError(f"columns must be a list of names, or text, not {columns!r}")
            if repeated := [name for j, name in enumerate(names) if name in names[:j]]:
                raise InputError(f"columns has {repeated[0]!r} twice; remove one")
            self._set("columns", tuple(map(str, names)))
        super().__post_init__()

    def _formula(self) -> str:
        if not isinstance(self.columns, str):
            return " + ".join(map(quote, self.columns)) + " ~ 1"
        tokens, depth = [], 0
        for token in _TOKENS.findall(self.columns):
            depth += (token in "([{") - (token in ")]}")
            tokens.append(" +" if token == "," and not depth else token)
        return "".join(tokens) + " ~ 1"


@dataclass(frozen=True)
class LocationScatter(_OfColumns):
    """Location and scatter. The parameters are ``location[x]`` and ``scatter[x1,x2]``.

    Parameters
    ----------
    columns
        A list of names, or text such as ``"a + log(b)"`` or ``"a, b"``.
    estimator, breakdown, efficiency, tuned_for, weights, weight_type
        As for ``MultivariateRegression``.

    Examples
    --------
    >>> LocationScatter(["a", "b"], estimator="s").columns
    ('a', 'b')
    """

    kind: ClassVar[str] = "location-scatter"

    def _bind(self, design: Design) -> BoundModel:
        _check_responses(design)
        names = design.responses
        estimator = HighBreakdown(**self._settings(design.predictors, names))
        return BoundModel(estimator, (*(f"location[{x}]" for x in names), *scatter_labels(names)))


@dataclass(frozen=True)
class PCA(_OfColumns):
    """Principal components of a robust scatter matrix.

    The parameters are ``eigenvalue[k]``; ``explained[k]``, the share of the first ``k``
    components; ``loading[x,k]``; and ``angle[k]``, whose replicates are the angles, in radians,
    between their component and the estimated one. A replicate whose scatter is not positive
    definite is NaN, and is counted as failed.

    Parameters
    ----------
    columns
        A list of names, or text such as ``"a + log(b)"`` or ``"a, b"``.
    matrix
        Whose eigenvalues to give: the ``"scatter"``, or the ``"shape"``, of determinant one.
    estimator, breakdown, efficiency, tuned_for, weights, weight_type
        As for ``MultivariateRegression``.

    Examples
    --------
    >>> PCA("a + b + c", tuned_for="shape").matrix
    'scatter'
    """

    kind: ClassVar[str] = "pca"

    _: KW_ONLY
    matrix: str = "scatter"

    def __post_init__(self) -> None:
        check_choice("matrix", self.matrix, ("scatter", "shape"))
        super().__post_init__()

    def _bind(self, design: Design) -> BoundModel:
        _check_responses(design)
        names, numbers = design.responses, range(1, len(design.responses) + 1)
        if len(names) < 2:
            raise InputError(f"PCA needs two columns or more, but has only {listing(names)}")
        settings = self._settings(design.predictors, names)
        labels = (
            *(f"eigenvalue[{k}]" for k in numbers),
            *(f"explained[{k}]" for k in numbers[:-1]),
            *(f"loading[{x},{k}]" for k in numbers for x in names),
            *(f"angle[{k}]" for k in numbers),
        )
        return BoundModel(PrincipalComponents(**settings, of_shape=self.matrix == "shape"), labels)
