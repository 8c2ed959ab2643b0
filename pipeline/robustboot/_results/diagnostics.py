"""What a fit makes of each row, computed partition by partition and only when asked."""

from collections.abc import Iterator
from typing import Any

import dask.array
import numpy as np
import pyarrow as pa
import xarray as xr

from robustboot._data.groups import text_of
from robustboot._data.partitions import Reader, rows_per_partition
from robustboot._data.tables import Table, decoded
from robustboot._errors import InputError, lacking, real_number
from robustboot._io.open_source import open_source
from robustboot._results.job_metadata import is_grid
from robustboot._results.prediction import fit_text, row_labels
from robustboot._scheduling.runner import open_runner
from robustboot._scheduling.tasks import task
from robustboot._stored_fit import StoredFit
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.status import Status

Fits = dict[tuple[Any, ...], StoredFit]
"""By the values of ``by``."""


def diagnostics(cube: xr.Dataset, data: Any, level: float, trust: bool) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    fits = _fits(cube, trust)
    first = next(iter(fits.values()))
    by, source = tuple(first.group), open_source(data)
    columns = tuple(dict.fromkeys([*by, *(c for f in fits.values() for c in f.formula.columns)]))
    for name in columns:
        if name not in source.columns:
            raise lacking("the data", name, set(source.columns).difference(columns))
    whole = any(each.formula.non_rowwise_term for each in fits.values())
    formulas = [each.formula for each in fits.values()]
    keys = set(columns).difference(*({*f.quantities, *f.roles.weights} for f in formulas))
    with open_runner(local=True) as runner:
        parts = source.partitions(columns, runner, whole=whole, keys=keys).parts
    with open_runner() as runner:
        lengths = runner.compute([task(_length)(part) for part in parts], "Counting rows")
    if not sum(lengths):
        raise InputError("the data have no rows")
    results: list[Any] = [task(_diagnose, fits, by, level)(part) for part in parts]
    variables = {}
    for name in first.model._diagnostics:
        kind = np.dtype(bool if name == "outlier" else float)
        chunks = [
            dask.array.from_delayed(result[name], (length,), kind)
            for result, length in zip(results, lengths, strict=True)
        ]
        variables[name] = ("row", dask.array.concatenate(chunks))
    return xr.Dataset(variables, row_labels(data), {"level": level})


def _fits(cube: xr.Dataset, trust: bool) -> Fits:
    if "run" in cube.dims:
        raise InputError("select one run and one scenario, and pass the data from rb.generate")
    if is_grid(cube):
        raise InputError(
            "a grid keeps no record of each fit; for the diagnostics of a cell, select it from "
            "the data and fit it alone"
        )
    fit_text(cube)  # raises the reason, if there is none
    texts = cube["fit"].values[cube["status"].values == Status.OK].tolist()
    fits: Fits = {}
    for text in dict.fromkeys(texts):
        fit = StoredFit.read(text, "_diagnose", responses=True, trust=trust)
        if fits.setdefault(tuple(map(text_of, fit.group.values())), fit) is not fit:
            raise InputError("several scenarios fit the same rows; select those of one analysis")
    return fits


def _length(reader: Reader) -> int:
    return len(reader())


def _diagnose(fits: Fits, by: tuple[str, ...], level: float, reader: Reader) -> dict[str, Any]:
    """A row that no fit has used is NaN, and no outlier."""
    table = reader()
    results = {
        name: np.full(len(table), False if name == "outlier" else np.nan)
        for name in next(iter(fits.values())).model._diagnostics
    }
    for group, indices in _groups(table, by):
        if (stored := fits.get(group)) is None:
            continue
        present = [
            table[name].take(indices).is_valid().to_numpy() for name in stored.formula.columns
        ]
        indices = indices[np.all(present, axis=0)]
        for name in stored.formula.roles.weights if len(indices) else ():
            indices = indices[table[name].take(indices).to_numpy() != 0]
        if not len(indices):
            continue
        design = stored.design(table.take(indices))
        fit = stored.fit(design)
        step = len(indices) if stored.formula.non_rowwise_term else rows_per_partition(design.width)
        for part in np.split(indices, range(step, len(indices), step)):
            rows = design.rows(table.take(part))
            known = ~np.isnan(rows.x[:, 0])  # the others would need a dropped coefficient
            found = stored.model._diagnose(fit, design, rows.take(known), level)
            for name, values in found.items():
                results[name][part[known]] = values
    return results


def _groups(table: Table, by: tuple[str, ...]) -> Iterator[tuple[tuple[Any, ...], Ints]]:
    if not by:
        yield (), np.arange(len(table))
        return
    keys = pa.table({str(i): decoded(table[name]) for i, name in enumerate(by)})
    keys = keys.append_column("row", pa.array(np.arange(len(table)))).drop_null()
    if not len(keys):
        return
    groups = keys.group_by(keys.column_names[:-1], use_threads=False).aggregate([("row", "list")])
    for values, rows in zip(
        groups.drop_columns("row_list").to_pylist(), groups["row_list"], strict=True
    ):
        yield tuple(map(text_of, values.values())), rows.values.to_numpy()
