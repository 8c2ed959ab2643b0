"""What the results of a grid need besides those of any cube."""

import json
from collections.abc import Callable
from itertools import product

import numpy as np
import xarray as xr

from robustboot._errors import InputError
from robustboot._results.bounds import DERIVED
from robustboot._results.intervals import standard_error
from robustboot._results.job_metadata import grid_dims, is_grid, shares_weights_across_gaps
from robustboot_kernels.status import Status

Function = Callable[[xr.DataArray], xr.DataArray]

_MOST_SCENARIOS = 1000


def across_cells(cube: xr.Dataset, function: Function) -> xr.Dataset:
    """The cube of a function of several cells, such as the mean over an area.

    Only the replicates tell how cells depend on each other, so there is no sandwich error. A cell
    that is fitted exactly is a constant, and one without a fit is NaN.
    """
    if "replicates" not in cube:
        raise InputError(
            "a function of several cells needs the replicates; bootstrap, and keep them"
        )
    is_regular = cube["status"] == Status.OK
    if not shares_weights_across_gaps(cube) and (is_regular & (cube["n_dropped"] > 0)).any():
        raise InputError(
            "with this method, cells with gaps were resampled apart from the others; leave them "
            "out, or use 'frb' without clusters, strata or weights"
        )
    estimate = (
        cube["estimate"].drop_attrs().where(is_regular | (cube["status"] == Status.EXACT_FIT))
    )
    errors = (cube["replicates"].drop_attrs() - estimate).fillna(0)
    found = {"estimate": function(estimate), "replicates": function(errors + estimate)}
    result = xr.Dataset(found, attrs=cube.attrs | {DERIVED: 1})
    unknown = xr.full_like(result["estimate"], np.nan)
    result = result.assign(asymptotic_se=unknown, acceleration=unknown)
    if "adjusted_se" in cube:  # each cell's replicates are widened to its adjusted error
        widening = cube["adjusted_se"] / standard_error(cube, "normal").where(lambda se: se > 0)
        widened = function(errors * widening.drop_attrs().fillna(1) + estimate)
        result["adjusted_se"] = widened.std("replicate", ddof=1)
        result["df"] = _typical_df(cube, estimate, function)
    has_value = result["estimate"].notnull().any("derived")
    result["status"] = (~has_value * int(Status.TOO_FEW_ROWS)).astype(np.int8)  # or else OK
    result["message"] = xr.full_like(result["status"], "", object)
    return result.rename(derived="parameter").transpose("replicate", "parameter", ...)


def _typical_df(cube: xr.Dataset, estimate: xr.DataArray, function: Function) -> xr.DataArray:
    """The harmonic mean over the cells, for that of the function's parameters which has fewest."""
    names = cube["parameter"].values
    one_at_a_time = xr.DataArray(np.eye(len(names)), {"parameter": names, "moved": names})
    shifts = one_at_a_time * cube["adjusted_se"].drop_attrs().fillna(0) / 100
    is_used = function(estimate + shifts) != function(estimate - shifts)
    inverse = 1 / cube["df"].drop_attrs().rename(parameter="moved")
    inverse = inverse.mean([dim for dim in inverse.dims if dim not in is_used.dims])
    largest = (is_used * inverse.fillna(0)).max("moved")
    return 1 / largest.where(largest > 0)


def common_fit(cube: xr.Dataset) -> str:
    """What predictions need of ``fit``, for one analysis. All cells have the same."""
    analyses = cube.attrs["job"]["analyses"]
    name = str(cube["scenario"].item()) if len(analyses) > 1 else next(iter(analyses))
    if "asymptotic_cov" not in cube or not (design := cube.attrs["designs"].get(name)):
        raise InputError(
            "this grid cannot predict: it kept only intervals, or each cell has transforms of its "
            "own; to predict in one cell, select it from the data and fit it alone"
        )
    return json.dumps({"model": analyses[name]["model"], "design": design})


def as_scenarios(cube: xr.Dataset) -> xr.Dataset:
    """A few cells of a grid as the scenarios of an ordinary cube. Any other cube stays as it is."""
    if not is_grid(cube):
        return cube
    dims = [*(["scenario"] if "scenario" in cube.dims else []), *grid_dims(cube)]
    if cube["status"].size > _MOST_SCENARIOS:
        raise InputError(
            "this is for a few cells, so select them first; for a map, plot a variable, as with "
            "cube['estimate'].sel(parameter=...).plot()"
        )
    texts = [[f"{dim}={value!s}" for value in cube[dim].values] for dim in dims]
    labels = np.array([",".join(each) or "all" for each in product(*texts)], dtype=object)
    bare = cube.drop_vars([name for name in cube.coords if set(cube[name].dims) & set(dims)])
    if not dims:
        return bare.assign_coords(scenario=labels[0])
    stacked = bare.stack(_cell=dims, create_index=False).rename(_cell="scenario")
    return stacked.assign_coords(scenario=labels)
