"""Bringing each row of some data together with the stored fit of its own group."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from robustboot._data.groups import text_of
from robustboot._data.partitions import rows_per_partition
from robustboot._data.tables import Table, decoded, numbers
from robustboot._errors import InputError, counted, lacking, warn
from robustboot._formula.model_matrix import Design
from robustboot._formula.roles import Roles
from robustboot._io.open_source import open_source
from robustboot._results.job_metadata import is_grid
from robustboot._results.prediction import fit_text, new_rows
from robustboot._scheduling.runner import open_runner
from robustboot._stored_fit import StoredFit
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import Status

Fits = dict[tuple[Any, ...], StoredFit]
"""By the values of ``by``."""


class FittedRows(NamedTuple):
    group: tuple[Any, ...]
    fit: Fit
    design: Design
    rows: Rows
    indices: Ints
    """Where they lie in their table."""


def group_of(text: str) -> tuple[Any, ...]:
    return tuple(map(text_of, json.loads(text)["group"].values()))


def fits_of(cube: xr.Dataset, trust: bool) -> Fits:
    if "run" in cube.dims:
        raise InputError("select one run and one scenario, and pass the data from rb.generate")
    if is_grid(cube):
        raise InputError(
            "a grid keeps no record of each fit; to look into a cell, select it from the data and "
            "fit it alone"
        )
    fit_text(cube)  # raises the reason, if there is none
    texts = cube["fit"].values[cube["status"].values == Status.OK].tolist()
    fits: Fits = {}
    for text in dict.fromkeys(texts):
        fit = StoredFit.read(text, "_diagnose", responses=True, trust=trust)
        if fits.setdefault(group_of(text), fit) is not fit:
            raise InputError("several scenarios fit the same rows; select those of one analysis")
    return fits


def partitions_of(
    fits: Fits, data: Any, roles: Roles | None = None, also: Sequence[str] = ()
) -> tuple[Fits, Sequence[Any]]:
    """The fits, whose formulas then read any ``roles`` too, and the readers of their columns."""
    source = open_source(data)
    if roles is not None:
        fits = {group: _reading(fit, roles.resolved(source.columns)) for group, fit in fits.items()}
    by, formulas = tuple(next(iter(fits.values())).group), [each.formula for each in fits.values()]
    columns = tuple(dict.fromkeys([*by, *(name for f in formulas for name in f.columns), *also]))
    for name in columns:
        if name not in source.columns:
            raise lacking("the data", name, set(source.columns).difference(columns))
    whole = any(each.non_rowwise_term for each in formulas)
    keys = set(columns).difference(*({*f.quantities, *f.roles.weights} for f in formulas))
    with open_runner(local=True) as runner:
        return fits, source.partitions(columns, runner, whole=whole, keys=keys).parts


def _reading(fit: StoredFit, roles: Roles) -> StoredFit:
    return replace(
        fit, formula=fit.formula.with_roles(roles, (*fit.formula.columns, *roles.columns))
    )


def fitted_table(stored: StoredFit, data: Any) -> tuple[Table, Floats]:
    """The complete rows of a frame that lie in the fit's group, and the share of each."""
    roles = replace(stored.model._roles(), precisions=None)
    formula = _reading(stored, roles).formula
    columns = tuple(dict.fromkeys([*formula.columns, *stored.group]))
    table = new_rows(replace(stored, formula=replace(formula, columns=columns)), data)
    group = tuple(map(text_of, stored.group.values()))
    if (indices := dict(_groups(table, tuple(stored.group))).get(group)) is None:
        raise InputError(f"the data have no rows of the group {stored.group}")
    table = formula.used_rows(table.take(indices))
    if lost := len(indices) - len(table):
        warn(f"left {counted(lost, 'row')} with a missing value or no weight out of the average")
    weights = numbers(table[roles.weights[0]]) if roles.weights else np.ones(len(table))
    return table, weights / weights.sum()


def rows_by_fit(fits: Fits, table: Table) -> Iterator[FittedRows]:
    """The rows that a fit can use, a partition's worth at a time."""
    for group, indices in _groups(table, tuple(next(iter(fits.values())).group)):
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
            yield FittedRows(group, fit, design, rows.take(known), part[known])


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
