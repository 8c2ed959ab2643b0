"""What a fit makes of each row: partition by partition and, for files, only when asked."""

import os
from typing import Any

import dask.array
import dask.base
import numpy as np
import xarray as xr

from robustboot._data.partitions import Reader
from robustboot._errors import InputError, real_number
from robustboot._io.file_options import File
from robustboot._results.fitted_rows import Fits, fits_of, partitions_of, rows_by_fit
from robustboot._results.prediction import row_labels
from robustboot._scheduling.runner import open_runner
from robustboot._scheduling.tasks import task


def diagnostics(cube: xr.Dataset, data: Any, level: float, trust: bool) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    fits, parts = partitions_of(fits_of(cube, trust), data)
    with open_runner() as runner:
        lengths = runner.compute([task(_length)(part) for part in parts], "Counting rows")
    if not sum(lengths):
        raise InputError("the data have no rows")
    results: list[Any] = [task(_diagnose, fits, level)(part) for part in parts]
    variables, model = {}, next(iter(fits.values())).model
    for name in model._diagnostics:
        kind = np.dtype(bool if name == "outlier" else float)
        chunks = [
            dask.array.from_delayed(result[name], (length,), kind)
            for result, length in zip(results, lengths, strict=True)
        ]
        attrs = {"long_name": model._residual} if name == "residual" else {}
        variables[name] = ("row", dask.array.concatenate(chunks), attrs)
    rows = xr.Dataset(variables, row_labels(data), {"level": level})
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


def _length(reader: Reader) -> int:
    return len(reader())


def _diagnose(fits: Fits, level: float, reader: Reader) -> dict[str, Any]:
    """A row that no fit has used is NaN, and no outlier."""
    table = reader()
    results = {
        name: np.full(len(table), False if name == "outlier" else np.nan)
        for name in next(iter(fits.values())).model._diagnostics
    }
    for group, fit, design, rows, indices in rows_by_fit(fits, table):
        for name, values in fits[group].model._diagnose(fit, design, rows, level).items():
            results[name][indices] = values
    return results
