"""The labels of rows: indexes as columns, and labelled columns aligned with each other."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from robustboot._errors import InputError, listing

_UNNAMED = (None, "__null_dask_index__")


def index_of(data: Any) -> Any:
    """The pandas index of a frame or a column; of a mapping, that of its first labelled column."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.index
    if isinstance(data, xr.DataArray):
        return data.indexes.get(data.dims[0]) if data.ndim == 1 else None
    if isinstance(data, Mapping):
        return next((each for each in map(index_of, data.values()) if each is not None), None)
    return None


def index_names(data: Any) -> tuple[str, ...]:
    return tuple(_levels(index_of(data)))


def index_column(data: Any, name: str) -> pd.Series:
    index = index_of(data)
    return pd.Series(index.get_level_values(_levels(index)[name]), index)


def _levels(index: Any) -> dict[str, int]:
    names = () if index is None else index.names
    return {str(name): level for level, name in enumerate(names) if name not in _UNNAMED}


def aligned(columns: dict[str, Any], origin: str) -> dict[str, Any]:
    """With rows paired by their labels. A column that lacks a label is missing in that row."""
    indexes = {name: index_of(values) for name, values in columns.items()}
    indexes = {name: index for name, index in indexes.items() if index is not None}
    rows = next(iter(indexes.values()), pd.Index([]))
    if all(index.equals(rows) for index in indexes.values()):
        return columns
    if doubt := _doubt(indexes, [name for name in columns if name not in indexes]):
        raise InputError(
            f"the columns {listing(indexes)} of {origin} differ in their indexes, and cannot be "
            f"aligned: {doubt}; give them one index, or pair them by position with .to_numpy()"
        )
    for index in indexes.values():
        rows = rows.append(index[~index.isin(rows)])
    return {name: _series(values).reindex(rows) for name, values in columns.items()}


def _doubt(indexes: dict[str, Any], unlabelled: list[str]) -> str:
    """Why the labels do not settle which rows belong together, if they do not."""
    if unlabelled:
        return f"{unlabelled[0]!r} has no index"
    first, *others = indexes.values()
    for name, index in indexes.items():
        if not index.is_unique:
            return f"{name!r} has the label {index[index.duplicated()].tolist()[0]!r} twice"
    for index in others:
        names = [[*_levels(each)] for each in (first, index)]
        if first.nlevels != index.nlevels or (all(names) and names[0] != names[1]):
            return f"one is by {listing(first.names)} and another by {listing(index.names)}"
        if not (shared := index.isin(first)).any():
            return "they have no label in common"
        if len(index) == len(first) and not shared.all() and any(map(_counts, (first, index))):
            return "they are equally long, and one of them just counts its rows"
    return ""


def _counts(index: Any) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def _series(values: Any) -> pd.Series:
    """Whole numbers and flags get a type that stays exact when a row is missing."""
    series = values.to_series() if isinstance(values, xr.DataArray) else values
    return series.convert_dtypes() if series.dtype.kind in "biu" else series
