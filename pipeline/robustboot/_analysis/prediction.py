"""Intervals for the mean response at new rows, and for new responses.

Salibian-Barrera, Van Aelst and Willems (2008), section 2.3.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from robustboot._analysis.derived import sandwich, transform
from robustboot._analysis.intervals import (
    check_parameters,
    has_bootstrap,
    intervals,
    resolve_kind,
    standard_error,
)
from robustboot._data.frames import column_names, to_table
from robustboot._data.names import resolve
from robustboot._data.partitions import MAX_VALUES
from robustboot._data.tables import Table, complete_rows
from robustboot._errors import InputError, check_choice, counted, real_number, warn
from robustboot._fits import StoredFit
from robustboot_kernels.failures import Status


def predict(
    cube: xr.Dataset, data: Any, level: float, kind: str | None, interval: str, trust: bool
) -> xr.Dataset:
    check_parameters(cube)
    check_choice("interval", interval, ("mean", "prediction"))
    if kind is None and interval == "prediction":
        kind = "normal" if has_bootstrap(cube) else "asymptotic"
    kind = resolve_kind(cube, kind)
    if kind == "bca" or (interval == "prediction" and kind not in ("normal", "asymptotic")):
        raise InputError(f"there is no {kind} interval for the {interval}; use kind='normal'")
    if "scenario" not in cube.dims:
        return _predict_one(cube, data, level, kind, interval, trust)
    has_fit = (cube["status"] == Status.OK).compute()
    fitted = np.flatnonzero(has_fit.any("run") if "run" in cube.dims else has_fit)
    if not len(fitted):
        raise InputError("no scenario of this cube has a regular fit to predict from")
    parts = [
        _predict_one(cube.isel(scenario=i), data, level, kind, interval, trust) for i in fitted
    ]
    joined = xr.concat(parts, "scenario", coords="different", compat="equals", join="exact")
    labels = {name: each for name, each in cube.coords.items() if each.dims == ("scenario",)}
    joined = joined.drop_vars(labels.keys() - {"scenario"}).reindex(scenario=cube["scenario"])
    return joined.assign_coords(labels).transpose("row", ...)


def _predict_one(
    cube: xr.Dataset, data: Any, level: float, kind: str, interval: str, trust: bool
) -> xr.Dataset:
    stored = StoredFit.read(fit_text(cube), "_predict", responses=False, trust=trust)
    if "run" in cube.dims and stored.record["design"]["state"]:
        raise InputError("each run has transforms of its own; select one run to predict from")
    x = _predictors(stored, data)
    per_row = cube["replicates"].size // cube.sizes["parameter"] if "replicates" in cube else 1
    if len(x) * per_row > MAX_VALUES:
        x = x.chunk(row=max(1, MAX_VALUES // per_row))
    means = transform(cube, partial(stored.model._predict, x))
    if kind == "asymptotic":
        variance = sandwich(cube, means["gradient"], means["gradient"])
        means["asymptotic_se"] = variance.clip(min=0) ** 0.5
    means["acceleration"] = xr.full_like(means["estimate"], np.nan)
    result = xr.Dataset({"estimate": means["estimate"], "se": standard_error(means, kind)})
    if interval == "mean":
        result = result.merge(intervals(means, level, kind, "two-sided"), compat="override")
    else:  # the paper prints the scale where its square belongs
        result["se"] = (result["se"] ** 2 + stored.model._noise(cube["estimate"]) ** 2) ** 0.5
        reach = ndtri((1 + real_number("level", level, 0, 1, "()")) / 2) * result["se"]
        result = result.assign(lower=result["estimate"] - reach, upper=result["estimate"] + reach)
    return stored.model._respond(result.drop_attrs()).assign_attrs(
        level=level, kind=kind, interval=interval
    )


def fit_text(cube: xr.Dataset) -> str:
    """Of one scenario; in a campaign, of its first run that has a fit."""
    if "fit" not in cube:
        raise InputError("this cube holds no fits: it kept only intervals, or is a derived one")
    regular = np.flatnonzero(cube["status"].values == Status.OK)
    if not len(regular):
        raise InputError("this scenario has no regular fit; see its message")
    fits = cube["fit"].variable
    return str((fits[regular[0]] if fits.ndim else fits).values)


def new_rows(stored: StoredFit, data: Any) -> Table:
    """The columns of a frame that the stored formula reads."""
    try:
        available = column_names(data)
    except AttributeError:
        raise InputError(
            f"new rows must be a frame or a mapping of columns, not {type(data).__name__}"
        ) from None
    columns = stored.formula.columns
    try:
        own = tuple(resolve(name, available) for name in columns)
    except InputError as error:
        raise InputError(f"the new rows: {error}") from None
    table = to_table(data, own, "the new rows").rename_columns(list(columns))
    if not len(complete_rows(table, columns)):
        raise InputError("none of the new rows has all the values that the formula needs")
    return table


def _predictors(stored: StoredFit, data: Any) -> xr.DataArray:
    """NaN in a row with a missing value."""
    table = new_rows(stored, data)
    design = stored.design(table)
    complete = np.all([column.is_valid().to_numpy() for column in table.columns], axis=0)
    if not complete.all():
        warn(f"no prediction for {counted(int((~complete).sum()), 'row')} with a missing value")
    x = np.full((len(table), len(design.predictors)), np.nan)
    x[complete] = design.matrix(table)[:, : len(design.predictors)]
    terms = np.array(design.predictors, dtype=object)
    return xr.DataArray(x, {"row": np.arange(len(x)), "term": terms})
