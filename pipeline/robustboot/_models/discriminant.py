"""Discriminant analysis."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from robustboot._errors import InputError, check_choice, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import INTERCEPT
from robustboot._models.base import BoundModel, Solved, check_formula
from robustboot._models.collinear import DropsCollinear
from robustboot._models.multivariate import Multivariate, check_unknowns
from robustboot._models.parameter_names import by_labels, names_between, scatter_labels
from robustboot_kernels.multivariate import discriminant as kernel
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.multivariate.groups import group_of
from robustboot_kernels.multivariate.symmetric import squared_distances
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows


@dataclass(frozen=True)
class Discriminant(Multivariate, DropsCollinear):
    """Classification into two or more groups. Rows are resampled within their group.

    The parameters are ``location[group,x]``; for a linear rule ``scatter[x1,x2]`` and
    ``coef[group,x]``, the log odds against the first group; for a quadratic one
    ``scatter[group,x1,x2]`` and ``offset[group]``; and ``error``, whose estimate is the
    resubstitution error rate. Its replicates are out-of-bag rates, which ``cube.rb.error_rates()``
    combines. ``cube.rb.predict`` classifies new rows.

    Parameters
    ----------
    formula
        Such as ``"group ~ a + b"``. The groups may be labels or numbers.
    rule
        ``"linear"`` or ``"quadratic"``.
    scatter
        Of the linear rule: ``"common"``, fitted to all groups at once, or ``"pooled"`` from a fit
        to each.
    priors
        ``"equal"``, ``"proportional"`` to the groups' sizes, or a mapping from groups to weights.
    estimator, breakdown, efficiency, tuned_for
        As for ``MultivariateRegression``.
    weights, weight_type
        Refused, because the error rates hold out single rows. Use ``priors``.
    collinear
        ``"refuse"``, or ``"drop"`` to leave out each predictor that those before it determine.

    Examples
    --------
    >>> Discriminant("group ~ a + b", priors={"sick": 1, "well": 9}).priors
    (('sick', 1.0), ('well', 9.0))
    """

    kind: ClassVar[str] = "discriminant"

    formula: str
    _: KW_ONLY
    rule: str = "linear"
    scatter: str = "common"
    priors: str | Mapping[Any, float] | tuple[tuple[str, float], ...] = "equal"

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_collinear()
        if self.weights is not None:
            raise InputError(
                "a discriminant takes no weights, as its error rates hold out single rows; "
                "repeat the rows, or give the groups' shares of the population as priors"
            )
        check_choice("rule", self.rule, ("linear", "quadratic"))
        check_choice("scatter", self.scatter, ("common", "pooled"))
        if self.rule == "quadratic" and self.scatter == "pooled":
            raise InputError("a quadratic rule pools nothing; leave out scatter='pooled'")
        if isinstance(self.priors, str):
            check_choice("priors", self.priors, ("equal", "proportional"))
        else:
            self._set("priors", _checked_priors(self.priors))
        super().__post_init__()

    def _formula(self) -> str:
        """The response is a factor even if it holds numbers."""
        response, tilde, terms = (part.strip() for part in self.formula.partition("~"))
        is_one_column = response.startswith("`") or not set(response) & set("(+:*")
        return f"C({response}) ~ {terms}" if response and tilde and is_one_column else self.formula

    def _bind(self, design: Design) -> BoundModel:
        groups, names = self._groups(design), design.predictors[1:]
        scatter = "separate" if self.rule == "quadratic" else self.scatter
        g, q = len(groups), len(names)
        check_unknowns(g, q) if scatter == "common" else check_unknowns(1, q, copies=g)
        labels = [f"location[{group},{x}]" for group in groups for x in names]
        if self.rule == "quadratic":
            labels += [label for group in groups for label in scatter_labels(names, f"{group},")]
            labels += [f"offset[{group}]" for group in groups[1:]]
        else:
            labels += scatter_labels(names)
            labels += [f"coef[{group},{x}]" for group in groups[1:] for x in design.predictors]
        within = HighBreakdown(**self._settings((INTERCEPT,), names))
        estimator = kernel.Discriminant(within, groups, scatter, self._priors(groups))
        return BoundModel(estimator, (*labels, "error"), strata=group_of)

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        """The posterior probability of each ``category``; NaN for one that a scenario lacks."""
        terms = x["term"].values.tolist()
        groups = names_between(values, "location[", f",{terms[1]}]")
        labels = [[f"location[{group},{name}]" for name in terms[1:]] for group in groups]
        locations = by_labels(values, labels, "category", "term")
        if self.rule == "linear":
            labels = [[f"coef[{group},{term}]" for term in terms] for group in groups]
            scores = xr.dot(x, _odds(values, labels, "category", "term"), dim="term")
        else:
            labels = [scatter_labels(terms[1:], f"{group},") for group in groups]
            squares = xr.apply_ufunc(
                squared_distances,
                x.isel(term=slice(1, None)) - locations,
                by_labels(values, labels, "category", "entry"),
                input_core_dims=[["term"], ["entry"]],
                dask="parallelized",
                dask_gufunc_kwargs={"allow_rechunk": True},
                output_dtypes=[float],
            )
            scores = (
                _odds(values, [f"offset[{group}]" for group in groups], "category") - squares / 2
            )
        scores = scores.where(locations.notnull().all("term"))
        odds = xr.ufuncs.exp(scores - scores.fillna(-np.inf).max("category"))
        posterior: xr.DataArray = odds / odds.sum("category", min_count=1)
        return posterior.assign_coords(category=np.array(groups, dtype=object))

    def _respond(self, predictions: xr.Dataset, levels: Mapping[str, set[Any]]) -> xr.Dataset:
        posterior = predictions["estimate"]
        own = {str(level): level for each in levels.values() for level in each}
        labels = [own.get(name, name) for name in posterior["category"].values]
        groups = np.array([*labels, None], dtype=object)  # the last for a row with a missing value
        best = posterior.fillna(-1).argmax("category")
        assert isinstance(best, xr.DataArray)
        chosen = best.where(posterior.notnull().any("category"), -1)
        group = xr.apply_ufunc(groups.take, chosen, dask="parallelized", output_dtypes=[object])
        ends = predictions[["lower", "upper"]].clip(0, 1)
        return predictions.assign(ends).assign(group=group).assign_coords(category=groups[:-1])

    def _distances(self, fit: Solved, rows: Rows) -> tuple[Floats, int]:
        equations: kernel.Classifier = fit.equations
        distances = equations.distances(rows, fit.theta)
        if self.scatter == "pooled":
            distances[0] = equations.rules(fit.estimate[None]).distances(rows)
        return distances, equations.model.q

    def _groups(self, design: Design) -> tuple[str, ...]:
        if not design.intercept or len(design.predictors) < 2:
            raise InputError(f"write the formula as 'group ~ a + b', not {self.formula!r}")
        if not design.has_factor_response or len(design.formula.parsed.lhs) > 1:
            raise InputError(f"the left side of {self.formula!r} must be one column, of groups")
        if len(design.levels) > 1:
            raise InputError(
                f"only the groups may be a factor, but {listing(design.levels)} all are; "
                "discriminate by columns of numbers"
            )
        levels = next(iter(design.levels.values()), [])
        if len(levels) != len(design.responses):
            raise InputError(f"the left side of {self.formula!r} must be one column, of groups")
        if len(levels) < 2:
            raise InputError(f"all rows are in the group {listing(levels)}; two groups are needed")
        return tuple(map(str, levels))

    def _priors(self, groups: tuple[str, ...]) -> tuple[float, ...] | None:
        if isinstance(self.priors, str):
            return (1.0,) * len(groups) if self.priors == "equal" else None
        priors = dict(self.priors)
        if priors.keys() != set(groups):
            raise InputError(
                f"the priors are for {listing(priors)}, but the groups are {listing(groups)}"
            )
        return tuple(priors[group] for group in groups)


def _odds(values: xr.DataArray, labels: list[Any], *dims: str) -> xr.DataArray:
    """The first group has none of these parameters: its log odds against itself are zero."""
    first = np.setdiff1d(labels[0], values["parameter"].values.tolist()).tolist()
    padded = values.reindex(parameter=[*values["parameter"].values, *first])
    return by_labels(padded, labels, *dims).fillna(0)


def _checked_priors(priors: Any) -> tuple[tuple[str, float], ...]:
    """As pairs, which can be hashed and stored."""
    try:
        named = {str(group): weight for group, weight in dict(priors).items()}
    except (TypeError, ValueError):
        named = {}
    if not named:
        raise InputError(
            f"priors must be 'equal', 'proportional' or a mapping such as {{'a': 0.2, 'b': 0.8}}, "
            f"not {priors!r}"
        )
    return tuple(
        (group, real_number(f"the prior of {group!r}", weight, 0, np.inf, "()"))
        for group, weight in sorted(named.items())
    )
