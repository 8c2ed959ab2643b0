"""What a fit makes of each row: partition by partition and, for files, only when asked."""

import os
from typing import Any

import dask.array
import dask.base
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from robustboot._data.partitions import Reader
from robustboot._data.tables import Column, decoded
from robustboot._errors import InputError, real_number
from robustboot._io.file_options import File
from robustboot._results.fitted_rows import Fits, fits_of, partitions_of, rows_by_fit
from robustboot._results.prediction import row_labels
from robustboot._scheduling.runner import open_runner
from robustboot._scheduling.tasks import task


def diagnostics(
    cube: xr.Dataset, data: Any, level: float, trust: bool, columns: Any = ()
) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    columns = list(columns) if isinstance(columns, list | tuple | pd.Index) else [columns]
    if not all(isinstance(name, str) for name in columns):
        raise InputError(f"columns must be names of the data's columns, not {columns!r}")
    fits, parts = partitions_of(fits_of(cube, trust), data, also=columns)
    with open_runner() as runner:
        shapes = runner.compute([task(_shape, columns)(part) for part in parts], "Counting rows")
    if not sum(lengths := [length for length, _ in shapes]):
        raise InputError("the data have no rows")
    variables, model = {}, next(iter(fits.values())).model
    kinds: dict[str, Any] = {
        name: bool if name == "outlier" else float for name in model._diagnostics
    }
    labels = {f"input_{name}" if name in (*kinds, "row") else name: name for name in columns}
    for label, name in labels.items():
        found = {own[name] for length, own in shapes if length}
        kinds[label] = found.pop() if len(found) == 1 else object
    carried = {label: (name, kinds[label]) for label, name in labels.items()}
    results: list[Any] = [task(_diagnose, fits, level, carried)(part) for part in parts]
    for name, kind in kinds.items():
        chunks = [
            dask.array.from_delayed(result[name], (length,), np.dtype(kind))
            for result, length in zip(results, lengths, strict=True)
        ]
        attrs = {"long_name": model._residual} if name == "residual" else {}
        variables[name] = ("row", dask.array.concatenate(chunks), attrs)
    rows = xr.Dataset(variables, row_labels(data), {"level": level}).set_coords(labels.keys())
    is_elsewhere = isinstance(data, str | os.PathLike | File) or dask.base.is_dask_collection(data)
    return rows if is_elsewhere else rows.compute()


def worst_outliers(rows: xr.Dataset, count: int) -> xr.Dataset:
    """The worst first. Rows without labels get their positions."""
    size = abs(rows["distance" if "distance" in rows else "residual"]).where(rows["outlier"], -1)
    count = min(count, len(size))
    places = dask.array.argtopk(dask.array.asarray(size.data), count).compute() if count else []
    worst = rows.isel(row=places).compute()
    worst = worst if "row" in worst.coords else worst.assign_coords(row=places)
    return worst.isel(row=worst["outlier"].values)


def _values(column: Column) -> Any:
    """Whole numbers with gaps stay exact, since they may be identifiers."""
    column = decoded(column)
    if column.null_count and pa.types.is_integer(column.type):
        return np.array(column.to_pylist(), object)
    return column.to_numpy(zero_copy_only=False)


def _shape(columns: list[str], reader: Reader) -> tuple[int, dict[str, Any]]:
    table = reader()
    return len(table), {name: _values(table[name]).dtype for name in columns}


def _diagnose(
    fits: Fits, level: float, carried: dict[str, tuple[str, Any]], reader: Reader
) -> dict[str, Any]:
    """A row that no fit has used is NaN, and no outlier."""
    table = reader()
    results = {
        name: np.full(len(table), False if name == "outlier" else np.nan)
        for name in next(iter(fits.values())).model._diagnostics
    }
    for group, fit, design, rows, indices in rows_by_fit(fits, table):
        for name, values in fits[group].model._diagnose(fit, design, rows, level).items():
            results[name][indices] = values
    return results | {k: _values(table[name]).astype(kind) for k, (name, kind) in carried.items()}
