"""Marginal means and average slopes: the predictions of all rows, with one column changed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from scipy.special import expit

from robustboot._data.column_names import resolve
from robustboot._data.tables import Table, kind_of, numbers
from robustboot._errors import InputError
from robustboot._results.by_scenario import regressions
from robustboot._results.derived import KEPT, derive
from robustboot._results.fitted_rows import fitted_table
from robustboot._results.job_metadata import links
from robustboot._stored_fit import StoredFit
from robustboot_kernels.numerics.arrays import Floats

_INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {"logit": expit, "log": np.exp}
_MOST_VALUES = 20
_STEP = 1e-6  # of a column's range
_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class _Average:
    """A weighted sum of the mean responses of some rows."""

    x: Floats
    offset: Floats
    weights: Floats

    def minus(self, other: "_Average") -> "_Average":
        x, offset = np.vstack([self.x, other.x]), np.append(self.offset, other.offset)
        return _Average(x, offset, np.append(self.weights, -other.weights))

    def at(self, inverse: Callable[[Floats], Floats] | None, coefficients: Floats) -> Floats:
        flat = coefficients.reshape(-1, coefficients.shape[-1])
        if inverse is None:
            found = flat @ (self.weights @ self.x) + self.weights @ self.offset
        else:
            parts = np.array_split(flat, 1 + len(flat) * len(self.x) // _AT_ONCE)
            means = [inverse(part @ self.x.T + self.offset) @ self.weights for part in parts]
            found = np.concatenate(means)
        return found.reshape(coefficients.shape[:-1])


@dataclass(frozen=True, eq=False)
class _Population:
    """The rows over which one fit's predictions are averaged."""

    stored: StoredFit
    table: Table
    shares: Floats

    def levels(self, name: str) -> list[Any] | None:
        levels: list[Any] | None = self.stored.record["design"]["levels"].get(name)
        return levels

    def column(self, name: str) -> str:
        return resolve(name, self.stored.formula.variables)

    def average(self, changes: Mapping[str, Any], factors: Floats | float = 1.0) -> _Average:
        table = self.table
        for name, values in changes.items():
            column = pa.array(values if np.ndim(values) else [values] * len(table))
            column = column.dictionary_encode() if pa.types.is_string(column.type) else column
            table = table.set_column(table.column_names.index(name), name, column)
        rows = self.stored.design(table).rows(table)
        return _Average(rows.x, rows.with_offset(np.zeros(len(rows))), self.shares * factors)


Averages = Iterator[tuple[str, _Average]]


def means(cube: xr.Dataset, data: Any, by: Any, pairs: bool, trust: bool) -> xr.Dataset:
    if pairs and not by:
        raise InputError("pairs are differences between the means of by; give by too")
    return _derived(cube, data, trust, "marginal means", partial(_means, by, pairs))


def slopes(cube: xr.Dataset, data: Any, of: Any, trust: bool) -> xr.Dataset:
    return _derived(cube, data, trust, "average slopes", partial(_slopes, of))


def _listed(names: Any) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _means(by: Any, pairs: bool, rows: _Population) -> Averages:
    settings = {}
    for given in _listed(by):
        name = rows.column(given)
        own = np.ravel(by[given]).tolist() if isinstance(by, Mapping) else rows.levels(name)
        settings[name] = own or sorted(rows.table[name].unique().to_pylist())
        if own is None and len(settings[name]) > _MOST_VALUES:
            raise InputError(f"{name!r} has many values; choose some, as in by={{{name!r}: [...]}}")
    found = {}
    for values in product(*settings.values()):
        changes = dict(zip(settings, values, strict=True))
        found[",".join(f"{k}={v}" for k, v in changes.items()) or "mean"] = rows.average(changes)
    if not pairs:
        return iter(found.items())
    return ((f"{b} - {a}", found[b].minus(found[a])) for a, b in combinations(found, 2))


def _slopes(of: Any, rows: _Population) -> Averages:
    for name in map(rows.column, _listed(of) or rows.stored.formula.variables):
        levels = rows.levels(name)
        if not levels and pa.types.is_boolean(rows.table[name].type):
            levels = [False, True]
        if not levels:
            yield name, _derivative(rows, name)
            continue
        first, *others = (rows.average({name: level}) for level in levels)
        for level, average in zip(levels[1:], others, strict=True):
            yield f"{name}={level} - {name}={levels[0]}", average.minus(first)


def _derivative(rows: _Population, name: str) -> _Average:
    """Within the column's range, beyond which a spline or a logarithm may be undefined."""
    refusal = f"{name!r} has no slope, as it {{}}; name other columns with of=, or use means"
    if kind_of(rows.table[name]) != "numbers" or not np.ptp(values := numbers(rows.table[name])):
        raise InputError(refusal.format("is constant or holds no numbers"))
    found = []
    for step in _STEP * np.ptp(values) * np.array([1, 2]):
        low, high = (np.clip(values + s, values.min(), values.max()) for s in (-step, step))
        above, below = (rows.average({name: each}, 1 / (high - low)) for each in (high, low))
        found.append(above.minus(below))
    fine, coarse = (each.weights @ each.x for each in found)
    noise = 1e-12 * np.abs(found[0].weights) @ np.abs(found[0].x)
    if (np.abs(fine - coarse) > 0.01 * np.abs(fine) + noise).any():
        raise InputError(refusal.format("makes the prediction jump"))
    return found[0]


def _derived(
    cube: xr.Dataset, data: Any, trust: bool, what: str, make: Callable[[_Population], Averages]
) -> xr.Dataset:
    parts = []
    for own, text in regressions(cube, what):
        stored = StoredFit.read(text, "_predict", responses=False, trust=trust)
        rows = _Population(stored, *fitted_table(stored, data))
        labels = stored.record["design"]["predictors"]
        inverse = _INVERSE_LINKS.get(next(iter(links(own))))
        functions = {name: partial(_of, labels, partial(e.at, inverse)) for name, e in make(rows)}
        parts.append(derive(own, functions))
    if "scenario" not in cube.dims:
        return parts[0]
    names = list(dict.fromkeys(name for part in parts for name in part["parameter"].values))
    kept = cube[[name for name in KEPT if name in cube]]  # also for scenarios that have no fit
    labels_of_scenarios = [name for name in kept.coords if name not in kept.dims]
    parts = [
        part.drop_vars([*kept, *labels_of_scenarios]).reindex(parameter=names, parameter_2=names)
        for part in parts
    ]
    joined = xr.concat(parts, "scenario", data_vars="all", coords="all", join="exact")
    joined = joined.reindex(scenario=cube["scenario"].values, fill_value={"adjustment": ""})
    return joined.transpose(..., "scenario").merge(kept, compat="override", join="exact")


def _of(labels: list[str], function: Callable[[Floats], Floats], parameters: Any) -> xr.DataArray:
    found: xr.DataArray = xr.apply_ufunc(
        function,
        xr.concat([parameters[label] for label in labels], "term"),
        input_core_dims=[["term"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return found
