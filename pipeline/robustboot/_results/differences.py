"""Differences between the analyses of a campaign, run by run.

Analyses see the same data sets, so a difference has a far smaller Monte Carlo error than the two
measures would suggest. The errors of ratios and roots come from the delta method.
"""

import numpy as np
import xarray as xr

from robustboot._errors import InputError, check_choice
from robustboot._results.analyses import analysis_names
from robustboot._results.registry import results_of
from robustboot._results.runs import outcomes

Measure = tuple[xr.DataArray, xr.DataArray]

_CHUNK_VALUES = 2**19


def differences(
    cube: xr.Dataset, reference: str, level: float, kind: str | None, alternative: str, null: float
) -> xr.Dataset:
    runs = outcomes(results_of(cube, kind), level, alternative, null)
    partners = _partners(cube, reference)
    runs["length"] = (runs["upper"] - runs["lower"]).where(np.isfinite)
    runs["error"] = runs["estimate"] - cube["truth"]
    if "redraws" in cube:
        runs["redraws"] = cube["redraws"]
    own = _in_large_chunks(runs.reset_coords(drop=True).drop_vars(["se", "lower", "upper"]))
    other = own.isel(scenario=partners).assign_coords(scenario=own["scenario"])
    is_paired = own["redraws"] == other["redraws"] if "redraws" in own else True

    def pair(name: str) -> Measure:
        both = own[name].notnull() & other[name].notnull() & is_paired
        return own[name].where(both), other[name].where(both)

    measures = {
        "coverage": _difference(*pair("covered")),
        "length": _difference(*pair("length")),
        "bias": _difference(*pair("error")),
        "rmse": _difference_of_roots(*(error**2 for error in pair("error"))),
        "rejection": _difference(*pair("rejected")),
        "relative_precision": _ratio(*((x - _mean(x)) ** 2 for x in reversed(pair("estimate")))),
    }
    variables: dict[str, xr.DataArray] = {}
    for name, (value, error) in measures.items():
        variables |= {name: value, f"{name}_mcse": error}
    variables["runs"] = (pair("estimate")[0].notnull() | pair("rejected")[0].notnull()).sum("run")
    ordered = {name: values.transpose(*cube["truth"].dims) for name, values in variables.items()}
    return xr.Dataset(ordered, cube["truth"].coords, runs.attrs | {"reference": reference})


def _partners(cube: xr.Dataset, reference: str) -> list[int]:
    """For each scenario, the position of the reference's in the same design."""
    if "scenario" not in cube.dims:
        raise InputError(
            "differences need the dimension scenario; take them from the whole cube, "
            "and then select or use by_axes()"
        )
    labels = cube["scenario"].values.tolist()
    names = np.broadcast_to(analysis_names(cube).values, len(labels)).tolist()
    check_choice("reference", reference, dict.fromkeys(names))
    places = {label: i for i, label in enumerate(labels)}
    wanted = [each.removesuffix(name) + reference for each, name in zip(labels, names, strict=True)]
    if lacking := [label for label in wanted if label not in places]:
        raise InputError(f"this selection lacks the scenario {lacking[0]!r}")
    return [places[label] for label in wanted]


def _in_large_chunks(runs: xr.Dataset) -> xr.Dataset:
    """Pairs then lie in one chunk, and Dask makes few tasks."""
    if not runs["estimate"].chunks:
        return runs
    room = max(1, _CHUNK_VALUES * runs.sizes["run"] // runs["estimate"].size)
    return runs.chunk(dict.fromkeys(runs.dims, -1) | {"run": room})


def _mean(values: xr.DataArray) -> xr.DataArray:
    count = values.notnull().sum("run")
    return values.sum("run") / count.where(count > 0)


def _error_of_mean(values: xr.DataArray) -> xr.DataArray:
    count = values.notnull().sum("run")
    return (_mean((values - _mean(values)) ** 2) / (count - 1).where(count > 1)) ** 0.5


def _difference(own: xr.DataArray, other: xr.DataArray) -> Measure:
    return _mean(own - other), _error_of_mean(own - other)


def _difference_of_roots(own: xr.DataArray, other: xr.DataArray) -> Measure:
    first, second = _mean(own) ** 0.5, _mean(other) ** 0.5
    return first - second, _error_of_mean(own / _positive(first) - other / _positive(second)) / 2


def _ratio(top: xr.DataArray, bottom: xr.DataArray) -> Measure:
    below = _positive(_mean(bottom))
    ratio = _mean(top) / below
    return ratio, _error_of_mean(top - ratio * bottom) / below


def _positive(values: xr.DataArray) -> xr.DataArray:
    return values.where(values > 0)
