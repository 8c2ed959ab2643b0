"""The axes of a campaign, or the columns of ``by``, as dimensions or as columns of a table."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._cube.schema import VARIABLES
from robustboot._errors import InputError, listing

_MAX_HOLES_PER_SCENARIO = 100
_SMALL = 100_000


def axis_names(cube: xr.Dataset | xr.DataArray) -> list[str]:
    """In the order of the alphabet, which a store keeps too, and with ``analysis`` last."""
    names = [str(n) for n, c in cube.coords.items() if c.dims == ("scenario",) and n != "scenario"]
    return sorted(names, key=lambda name: (name == "analysis", name))


def by_axes(cube: xr.Dataset) -> xr.Dataset:
    """Of a cube, or of any result that has its scenarios."""
    if not (names := axis_names(cube)):
        raise InputError("by_axes needs scenarios that have axes: from a grid, analyses or by")
    axes = {name: _Axis(cube, name) for name in names}
    shape = [len(axis.values) for axis in axes.values()]
    if math.prod(shape) > max(_SMALL, _MAX_HOLES_PER_SCENARIO * cube.sizes["scenario"]):
        raise InputError(f"the scenarios are far from a full grid of {listing(names)}; select some")
    places = np.full(shape, -1)
    for i, index in enumerate(zip(*(axis.places for axis in axes.values()), strict=True)):
        if (other := places[index].max()) >= 0:
            both = listing(cube["scenario"].values[[other, i]].tolist())
            raise InputError(f"the scenarios {both} have the same value on every axis")
        places[index] = i
    flat, is_there = places.ravel(), xr.DataArray(places.ravel() >= 0, dims="scenario")
    full = cube.drop_vars(names).drop_indexes("scenario").isel(scenario=np.maximum(flat, 0))

    def spread(name: Any, values: xr.Variable) -> xr.Variable:
        if "scenario" not in values.dims:
            return values
        if not is_there.all():
            values = xr.DataArray(values).where(is_there, _blank(name, values)).variable
        return values.unstack(scenario=dict(zip(names, shape, strict=True))).transpose(
            *(dim for old in values.dims for dim in (names if old == "scenario" else [old]))
        )

    return xr.Dataset(
        {name: spread(name, each.variable) for name, each in full.data_vars.items()},
        {name: spread(name, each.variable) for name, each in full.coords.items()}
        | {name: xr.Variable(name, axis.values) for name, axis in axes.items()},
        cube.attrs,
    )


class _Axis:
    def __init__(self, cube: xr.Dataset, name: str) -> None:
        """An analysis that does not have an option stands at every value of it."""
        given = pd.Series(cube[name].values)
        is_free = given.isna() | (given == "")
        analyses = cube["analysis"].values if "analysis" in cube.coords else np.zeros(len(given))
        is_free = is_free.groupby(analyses).transform("all") & ~is_free.all()
        values = pd.Index(given[~is_free].unique())
        values = values.sort_values() if given.dtype.kind in "if" else values
        self.values = values.to_numpy()
        self.places = [
            slice(None) if free else place
            for free, place in zip(is_free, values.get_indexer(given), strict=True)
        ]


def _blank(name: Any, values: xr.Variable) -> Any:
    """For a combination that is no scenario."""
    if name in VARIABLES:
        return VARIABLES[name].fill
    return {"f": np.nan, "i": 0, "b": False}.get(values.dtype.kind, "")


def with_axes(table: Any, cube: xr.Dataset) -> Any:
    """A table of results, with a level of its index for each axis."""
    rows = table.index.to_frame(index=False)
    if "scenario" not in rows:
        return table
    positions = cube.indexes["scenario"].get_indexer(rows["scenario"])
    for place, name in enumerate(axis_names(cube), 1):
        column = f"scenario_{name}" if name in table.columns or name in rows else name
        rows.insert(place, column, cube[name].values[positions])
    return table.set_axis(pd.MultiIndex.from_frame(rows))
