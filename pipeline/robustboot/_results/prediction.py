"""Intervals for the mean response at new rows, and for new responses.

Salibian-Barrera, Van Aelst and Willems (2008), section 2.3.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._data.column_names import find
from robustboot._data.partitions import MAX_VALUES
from robustboot._data.tables import Table, complete_rows, decoded, kind_of, numbers, plain
from robustboot._errors import InputError, check_choice, counted, lacking, warn
from robustboot._formula.roles import Roles
from robustboot._io.frames import column_names, to_table
from robustboot._results import adjusted
from robustboot._results.derived import sandwich, transform
from robustboot._results.doubts import warn_if_at_hand
from robustboot._results.grids import common_fit
from robustboot._results.intervals import (
    check_parameters,
    has_bootstrap,
    intervals,
    resolve_kind,
    standard_error,
)
from robustboot._results.job_metadata import grid_dims, has_blocks, is_grid
from robustboot._stored_fit import StoredFit
from robustboot_kernels.status import Status


@dataclass(frozen=True)
class Request:
    level: float
    kind: str
    interval: str
    alternative: str

    @classmethod
    def of(
        cls, cube: xr.Dataset, level: float, kind: str | None, interval: str, alternative: str
    ) -> "Request":
        check_choice("interval", interval, ("mean", "prediction"))
        offered = ["normal", "asymptotic", "adjusted"]
        if interval == "mean":
            offered += ["percentile", "basic", "bc"]
        elif kind is None and not has_blocks(cube):
            kind = "normal" if has_bootstrap(cube) else "asymptotic"
        if (kind := resolve_kind(cube, kind)) not in offered:
            raise InputError(f"there is no {kind} interval for the {interval}; use kind='normal'")
        return cls(level, kind, interval, alternative)


def predict(cube: xr.Dataset, data: Any, request: Request, trust: bool) -> xr.Dataset:
    check_parameters(cube)
    if "scenario" in cube.dims:
        has_fit = (cube["status"] == Status.OK).compute()
        fitted = np.flatnonzero(has_fit.any([dim for dim in has_fit.dims if dim != "scenario"]))
        if not len(fitted):
            raise InputError("no scenario of this cube has a regular fit to predict from")
        cubes = [cube.isel(scenario=i) for i in fitted]
    else:
        cubes = [cube]
    fits = [StoredFit.read(fit_text(c), "_predict", responses=False, trust=trust) for c in cubes]
    levels = _all_levels(fits)
    warn_if_at_hand(cube, request.kind)
    parts = [
        _predict_one(each, stored, _predictors(stored, data, levels), request, data)
        for each, stored in zip(cubes, fits, strict=True)
    ]
    parts = [fit.model._respond(part, levels) for fit, part in zip(fits, parts, strict=True)]
    joined = _join(parts, cube) if "scenario" in cube.dims else parts[0]
    inputs = _inputs(fits, data, {*joined.variables, *joined.dims})
    return joined.assign_coords(row_labels(data) | inputs).assign_attrs(asdict(request))


def _inputs(fits: list[StoredFit], data: Any, taken: set[Any]) -> dict[str, Any]:
    """The columns that the formulas read, as coordinates along ``row``."""
    inputs = {}
    for stored in {each.formula.columns: each for each in fits}.values():
        table = new_rows(stored, data)
        for name in table.column_names:
            values = decoded(table[name]).to_numpy()
            inputs[f"input_{name}" if name in taken else name] = ("row", values)
    return inputs


def _all_levels(fits: list[StoredFit]) -> dict[str, set[Any]]:
    levels: dict[str, set[Any]] = {}
    for stored in fits:
        design = stored.record["design"]
        for name, own in (design["levels"] | design.get("made_levels", {})).items():
            levels.setdefault(name, set()).update(own)
    return levels


def _join(parts: list[xr.Dataset], cube: xr.Dataset) -> xr.Dataset:
    joined = xr.concat(parts, "scenario", coords="different", compat="equals", join="exact")
    labels = {name: each for name, each in cube.coords.items() if each.dims == ("scenario",)}
    joined = joined.drop_vars(labels.keys() - {"scenario"}).reindex(scenario=cube["scenario"])
    return joined.assign_coords(labels).transpose("row", ...)


def _predict_one(
    cube: xr.Dataset, stored: StoredFit, x: xr.DataArray, request: Request, data: Any
) -> xr.Dataset:
    for key, what in (("state", "transforms"), ("aliasing", "dropped columns")):
        if cube["status"].ndim > len(grid_dims(cube)) and stored.record["design"].get(key):
            dim = cube["status"].dims[0]
            raise InputError(f"each {dim} has {what} of its own; select one {dim} to predict from")
    per_row = cube["replicates"].size // cube.sizes["parameter"] if "replicates" in cube else 1
    if len(x) * per_row > MAX_VALUES:
        x = x.chunk(row=max(1, MAX_VALUES // per_row))
    means, kind = transform(cube, partial(_with_offset, stored.model._predict, x)), request.kind
    gradient, means["acceleration"] = means["gradient"], xr.full_like(means["estimate"], np.nan)
    if kind == "adjusted" and "adjustment" in cube:
        means = means.assign(adjusted.of_functions(cube, gradient, "row"))
    elif kind in ("asymptotic", "adjusted"):
        means["asymptotic_se"] = sandwich(cube, gradient, gradient).clip(min=0) ** 0.5
        if has_blocks(cube):
            means = means.assign(adjusted.of_a_series(cube, gradient, means["asymptotic_se"]))
    if kind == "adjusted":
        adjusted.check_offered(means)
    se = standard_error(means, kind)
    if request.interval == "prediction":  # the paper prints the scale where its square belongs
        noise = stored.model._noise(cube["estimate"]) ** 2 / _precisions(stored, data)
        mean_part, se = se**2, (se**2 + noise) ** 0.5
        if kind == "adjusted":  # Satterthwaite (1946)
            noise_part = noise**2 / stored.model._noise(cube["df"])
            df = se**4 / (mean_part**2 / means["df"] + noise_part)
            means = means.assign(adjusted_se=se, df=df)
        else:
            means["asymptotic_se"], kind = se, "asymptotic"
    ends = intervals(means, request.level, kind, request.alternative)
    result = xr.Dataset({"estimate": means["estimate"], "se": se})
    return result.merge(ends, compat="override").drop_attrs()


def _with_offset(predict: Any, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    means: xr.DataArray = predict(x.drop_vars("offset"), values)
    return means + x["offset"].variable


def _precisions(stored: StoredFit, data: Any) -> xr.DataArray | float:
    """A new response of a weighted regression varies the less, the greater its own weight."""
    if (name := stored.model._roles().precisions) is None:
        return 1.0
    roles = Roles(precisions=stored.record["design"]["precisions"])
    formula = stored.formula.with_roles(roles, (*stored.formula.columns, *roles.columns))
    weights = new_rows(replace(stored, formula=formula), data)[roles.precisions]
    if kind_of(weights) != "numbers" or (numbers(weights) <= 0).any():
        raise InputError(f"prediction intervals need a positive weight {name!r} in each new row")
    return xr.DataArray(numbers(weights), dims="row")


def row_labels(data: Any) -> dict[str, Any]:
    """The index of a pandas frame, so that results can be joined to it."""
    has_labels = isinstance(data, pd.DataFrame) and data.index.nlevels == 1
    return {"row": data.index.rename("row")} if has_labels else {}


def fit_text(cube: xr.Dataset) -> str:
    """Of one scenario; in a campaign, of its first run that has a fit."""
    if is_grid(cube):
        return common_fit(cube)
    if "fit" not in cube:
        raise InputError("this cube holds no fits: it kept only intervals, or is a derived one")
    regular = np.flatnonzero(cube["status"].values == Status.OK)
    if not len(regular):
        raise InputError("this scenario has no regular fit; see its message")
    fits = cube["fit"].variable
    return str(fits[np.unravel_index(regular[0], fits.shape)].values)


def own_spellings(
    needed: tuple[str, ...], available: tuple[str, ...], what: str
) -> tuple[str, ...]:
    """A column that is needed under its exact name does not also stand for another."""
    spare = [name for name in available if name not in needed]
    found = {name: name if name in available else find(name, spare) for name in needed}
    for name, own in found.items():
        if own is None:
            raise lacking(what, name, set(spare).difference(found.values()))
    return tuple(map(str, found.values()))


def new_rows(stored: StoredFit, data: Any) -> Table:
    """The columns of a frame that the stored formula reads."""
    if isinstance(data, Mapping):  # one value stands for all rows
        rows = max((np.size(values) for values in data.values()), default=1)
        data = {name: [v] * rows if np.isscalar(v) else v for name, v in data.items()}
    try:
        available = column_names(data)
    except AttributeError:
        raise InputError(
            f"new rows must be a frame or a mapping of columns, not {type(data).__name__}; "
            "read a file first or, if it is too large, a random sample of its rows"
        ) from None
    columns = stored.formula.columns
    own = own_spellings(columns, available, "the new rows")
    table = to_table(data, own, "the new rows").rename_columns(list(columns))
    if not len(complete_rows(table, columns)):
        raise InputError("none of the new rows has all the values that the formula needs")
    return table


def _predictors(stored: StoredFit, data: Any, levels: dict[str, set[Any]]) -> xr.DataArray:
    """NaN in a row with a missing value, or with one of the ``levels`` that this fit lacks."""
    table, encoding = new_rows(stored, data), stored.record["design"]
    usable = np.all([column.is_valid().to_numpy() for column in table.columns], axis=0)
    if not usable.all():
        warn(f"no prediction for {counted(int((~usable).sum()), 'row')} with a missing value")
    for name in encoding["levels"].keys() & set(table.column_names):
        if foreign := levels[name] - set(encoding["levels"][name]):
            usable &= [plain(value) not in foreign for value in table[name].to_pylist()]
    for key, own in encoding.get("made_levels", {}).items():
        if (foreign := levels[key] - set(own)) and usable.any():
            values = stored.made_factors(table.filter(usable)).get(key)  # none for a response
            usable[usable] = True if values is None else ~values.isin(foreign)
    terms = np.array(encoding["predictors"], dtype=object)
    x, offset = np.full((len(table), len(terms)), np.nan), np.zeros(len(table))
    if len(table := table.filter(usable)):
        rows = stored.design(table).rows(table)
        x[usable], offset[usable] = rows.x, rows.with_offset(np.zeros(len(rows)))
        if count := int(np.isnan(rows.x[:, 0]).sum()):
            warn(
                f"no prediction for {counted(count, 'row')} that would need a coefficient which "
                "was dropped as collinear"
            )
    labelled = xr.DataArray(x, {"row": np.arange(len(x)), "term": terms})
    return labelled.assign_coords(offset=("row", offset))
