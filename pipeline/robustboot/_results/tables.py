"""Results as pandas tables, one row for each scenario and parameter."""

from typing import Any

import numpy as np
import xarray as xr

from robustboot._data.groups import ALL
from robustboot._errors import listing, warn
from robustboot._models.glm import DISPERSION
from robustboot._results.job_metadata import grid_dims
from robustboot._results.messages import remarks


def summary(cube: xr.Dataset, ends: xr.Dataset, se: xr.DataArray) -> Any:
    columns, kind = {"estimate": cube["estimate"], "se": se, **ends.data_vars}, ends.attrs["kind"]
    table = to_table(xr.Dataset(columns), "estimate", grid_dims(cube))
    undefined = table.index[table["se"].notna() & table[["lower", "upper"]].isna().any(axis=1)]
    if len(undefined):
        names = dict.fromkeys(undefined.get_level_values("parameter"))
        warn(
            f"the {kind} interval is undefined for {listing(names, 5)}: the replicates are "
            "constant, all on one side of the estimate or too skewed, or it is derived from "
            "several parameters; use another kind"
        )
    table.attrs = dict(ends.attrs, remarks=remarks(cube))
    return table


def column_of(cube: xr.Dataset, values: xr.DataArray) -> Any:
    """A further column for the cube's summary, with the same rows."""
    estimate = cube["estimate"]
    both = xr.Dataset({"estimate": estimate, "values": (values.dims, values.data)})
    return to_table(both, "estimate", grid_dims(cube))["values"].to_numpy()


def ratios(table: Any) -> Any:
    """From the summary of logarithms."""
    with np.errstate(over="ignore"):
        is_coefficient = table.index.get_level_values("parameter") != DISPERSION
        ratios = table[is_coefficient].drop(columns="se").apply(np.exp)
    ratios.attrs = table.attrs
    return ratios


def to_table(results: xr.Dataset, witness: str, cells: tuple[str, ...] = ()) -> Any:
    """Leave out the parameters that a scenario lacks, which is where ``witness`` is NaN.

    A scenario that has failed altogether keeps all its rows, so that it cannot be overlooked.
    ``cells`` are the dimensions of a grid, which take the place of ``scenario``.
    """
    results = results.compute()
    if "scenario" in results.coords and results["scenario"].ndim > 1:  # as from by_axes
        cells = tuple(map(str, results["scenario"].dims))
    elif "scenario" in results.coords and results["scenario"].dims not in ((), ("scenario",)):
        results = results.swap_dims({results["scenario"].dims[0]: "scenario"})
    first = [*["scenario"] * (not cells or "scenario" in results.dims), *cells, "parameter"]
    if "scenario" in first and "scenario" not in results.coords:  # one cell of a grid
        results = results.assign_coords(scenario=ALL)
    results = results.expand_dims([dim for dim in first if dim not in results.dims])
    rows = [*first, *(str(dim) for dim in results.dims if dim not in first)]
    present = results[witness].notnull()
    wanted = (present | ~present.any("parameter")).transpose(*rows).values.ravel()
    return results.reset_coords(drop=True).to_dataframe(rows)[wanted]
