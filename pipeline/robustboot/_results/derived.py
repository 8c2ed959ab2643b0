"""Functions of the parameters, as cubes of their own."""

import numbers
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, unknown
from robustboot._results import adjusted
from robustboot._results.bounds import DERIVED
from robustboot._results.expressions import compile_expression
from robustboot._results.grids import across_cells
from robustboot._results.intervals import check_parameters
from robustboot._results.job_metadata import grid_dims, has_blocks

Function = Callable[[xr.DataArray], xr.DataArray]
"""Consumes the dimension ``parameter``, may add others, and leaves the rest alone."""

_STEP = 0.01  # in standard errors: large enough to survive rounding next to a huge estimate
KEPT = ("status", "message", "n_obs", "n_dropped", "redraws", "replicate_status")


def transform(cube: xr.Dataset, function: Function) -> xr.Dataset:
    """The cube of ``function``, with its ``gradient`` in standard errors of the parameters."""
    if "asymptotic_cov" not in cube:
        raise InputError('this needs the replicates, and the cube was made with keep = "intervals"')
    check_parameters(cube)
    names = cube["parameter"].values
    plain = {
        name: cube[name].drop_attrs()
        for name in ("estimate", "replicates", "truth")
        if name in cube
    }
    result = xr.Dataset(
        {name: function(values) for name, values in plain.items()}, attrs=cube.attrs | {DERIVED: 1}
    )
    one_at_a_time = xr.DataArray(np.eye(len(names)), {"parameter": names, "moved": names})
    shifts = _STEP * one_at_a_time * cube["asymptotic_se"].fillna(0)
    estimate = plain["estimate"]
    change = function(estimate + shifts) - function(estimate - shifts)
    result["gradient"] = change / (2 * _STEP)
    return result.assign({name: cube[name] for name in KEPT if name in cube})


def sandwich(cube: xr.Dataset, left: xr.DataArray, right: xr.DataArray) -> xr.DataArray:
    """The delta method's covariance of two functions, from their gradients."""
    se = cube["asymptotic_se"].where(cube["asymptotic_se"] > 0)
    cov = cube["asymptotic_cov"].sel(parameter_2=cube["parameter"].values)
    correlation = (cov / se / se.rename(parameter="parameter_2")).fillna(0)
    correlation = correlation.rename(parameter="moved", parameter_2="other").drop_attrs()
    half: xr.DataArray = xr.dot(left, correlation, dim="moved")
    whole: xr.DataArray = xr.dot(half, right.rename(moved="other"), dim="other")
    return whole.where(cube["asymptotic_se"].notnull().any("parameter"))


def derive(cube: xr.Dataset, definitions: Mapping[str, Any]) -> xr.Dataset:
    if not definitions:
        raise InputError(
            "give at least one derived parameter, such as ratio=lambda p: p['a'] / p['b']"
        )
    check_parameters(cube)
    known = cube["parameter"].values.tolist()
    functions = {str(name): _as_function(name, each, known) for name, each in definitions.items()}

    def evaluate(values: xr.DataArray) -> xr.DataArray:
        parameters = _Parameters(values)
        columns = [_checked(name, function(parameters)) for name, function in functions.items()]
        labels = xr.DataArray(np.array(list(functions), dtype=object), dims="derived")
        joined = xr.concat(columns, labels, coords="minimal", compat="override", join="exact")
        # With a chunk for each function, their covariance would take a task for each pair.
        return joined.chunk(derived=-1) if joined.chunks else joined

    if _mixes_cells_of_a_grid(cube, evaluate):
        return across_cells(cube, evaluate)
    result = transform(cube, evaluate)
    gradient = result["gradient"]
    result["asymptotic_cov"] = sandwich(cube, gradient, gradient.rename(derived="parameter_2"))
    result["asymptotic_se"] = sandwich(cube, gradient, gradient).clip(min=0) ** 0.5
    result["acceleration"] = _inherited(cube["acceleration"], gradient, signed=True)
    if "curvature" in cube:
        involved = cube["curvature"].rename(parameter="moved").where(gradient != 0)
        result["curvature"] = involved.fillna(1).max("moved")
    if "adjustment" in cube:
        found = adjusted.of_functions(cube, gradient, "derived")
        result["adjusted_se"] = found["adjusted_se"]
        result["df"] = _inherited(cube["df"], gradient).fillna(found["df"])
        result["acceleration"] = result["acceleration"].fillna(found["acceleration"])
        result["adjustment"] = adjusted.projected(cube, gradient, "derived")
        if "replicates" in cube:
            result["acceleration"] = result["acceleration"].fillna(_by_skewness(cube, gradient))
    elif has_blocks(cube):
        result = result.assign(adjusted.of_a_series(cube, gradient, result["asymptotic_se"]))
    result = result.drop_dims("moved").rename(derived="parameter")
    return result.transpose("replicate", "parameter_2", "parameter", ..., missing_dims="ignore")


def _inherited(values: xr.DataArray, gradient: xr.DataArray, signed: bool = False) -> xr.DataArray:
    """For a function of one parameter, the value of that parameter; NaN for any other."""
    is_used = gradient != 0
    own = values.drop_attrs().rename(parameter="moved").where(is_used, 0.0)
    own = own * gradient / abs(gradient).where(is_used, 1.0) if signed else own
    return own.sum("moved", skipna=False).where(is_used.sum("moved") == 1)


def _by_skewness(cube: xr.Dataset, gradient: xr.DataArray) -> xr.DataArray:
    """The acceleration is a sixth of the skewness of the linear part (Efron 1987, section 7).

    This serves where a cube has too many rows to keep their influence. The replicates of so many
    are close to linear.
    """
    errors = (cube["replicates"] - cube["estimate"]) / cube["asymptotic_se"].where(lambda s: s > 0)
    is_made = errors.notnull().any("parameter")
    linear = xr.dot(errors.fillna(0).rename(parameter="moved"), gradient, dim="moved")
    count = is_made.sum("replicate").where(lambda count: count > 0)
    centred = (linear - linear.sum("replicate") / count).where(is_made, 0.0)
    second, third = ((centred**power).sum("replicate") / count for power in (2, 3))
    skew: xr.DataArray = third / (6 * second.where(second > 0) ** 1.5)
    return skew


def _mixes_cells_of_a_grid(cube: xr.Dataset, function: Function) -> bool:
    """On made-up values. Scenarios and runs may not be mixed: they have no covariance."""
    check_parameters(cube)
    estimate, mixes = cube["estimate"], False
    if "run" in estimate.dims:
        estimate = estimate.isel(run=slice(2))
    trial = estimate.copy(data=np.random.default_rng(0).uniform(0.2, 0.8, estimate.shape))
    with np.errstate(all="ignore"):
        whole = function(trial)
        for dim, end in product(set(trial.dims) - {"parameter"}, ([0], [-1])):
            try:
                alone, within = function(trial.isel({dim: end})), whole.isel({dim: end})
                is_own = bool(whole.chunks) or np.allclose(alone, within, equal_nan=True)
            except (LookupError, ValueError):
                is_own = False
            mixes |= not is_own
            if not is_own and dim not in grid_dims(cube):
                raise InputError(
                    f"a derived parameter may not mix one {dim} with another; to compare groups, "
                    "fit one model with an interaction, such as 'y ~ x * group'"
                )
    return mixes


class _Parameters:
    """``p["x"]`` is the estimate, the replicates or the truth of the parameter ``x``."""

    def __init__(self, values: xr.DataArray) -> None:
        self._values = values

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._values.indexes["parameter"]:
            raise unknown("parameter", name, list(self._values["parameter"].values))
        return self._values.sel(parameter=name, drop=True)


def _as_function(name: object, definition: Any, known: list[str]) -> Callable[[_Parameters], Any]:
    if callable(definition):
        return definition  # type: ignore[no-any-return]
    if isinstance(definition, str) and definition not in known:
        return compile_expression(definition, known)
    weights = {definition: 1.0} if isinstance(definition, str) else definition
    if not (
        isinstance(weights, Mapping)
        and weights
        and all(isinstance(w, numbers.Real) for w in weights.values())
    ):
        raise InputError(
            f"{name!r} must be a parameter, an expression, a mapping of parameters to weights, "
            f"or a function of the parameters, not {definition!r}"
        )
    return lambda p: sum(weight * p[label] for label, weight in weights.items())


def _checked(name: str, value: Any) -> xr.DataArray:
    if not isinstance(value, xr.DataArray):
        raise InputError(f"the function for {name!r} must compute an array from the parameters")
    return value.astype(float)
