"""How a method did over the runs of a campaign, with Monte Carlo standard errors.

The measures are those of Morris, White and Crowther (2019). The errors of the three root mean
squares come from the delta method, and so do not assume normal estimates.
"""

from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, real_number
from robustboot_kernels.status import ReplicateStatus, Status

_CHUNK_VALUES = 2**19

Measure = tuple[xr.DataArray, xr.DataArray]


def check_is_campaign(cube: xr.Dataset) -> None:
    if "run" not in cube.dims or "truth" not in cube:
        raise InputError("performance needs a campaign: generated data, with runs")


def performance(
    cube: xr.Dataset,
    ends: xr.Dataset,
    se: xr.DataArray,
    null: float,
    averaged: dict[str, xr.DataArray],
) -> xr.Dataset:
    """``averaged`` are further values of each run, whose means are reported too."""
    null = real_number("null", null, -np.inf, np.inf, "()")
    inputs: dict[Any, Any] = {"se": se, "waiting": _is_waiting(cube), **ends.data_vars, **averaged}
    runs = _in_large_chunks(cube[["estimate", "truth", "status"]].assign(inputs))
    lower, upper, truth, status = runs["lower"], runs["upper"], runs["truth"], runs["status"]
    used = (status == Status.OK) & lower.notnull() & upper.notnull()
    estimate = runs["estimate"].where(used)
    count = used.sum("run")
    spread = (estimate - _mean(estimate)[0]) ** 2 * count / (count - 1).where(count > 1)
    measures = {
        "coverage": _share((lower <= truth) & (truth <= upper), used & truth.notnull()),
        "length": _mean((upper - lower).where(used & np.isfinite(lower) & np.isfinite(upper))),
        "bias": _mean(estimate - truth),
        "rmse": _root(_mean((estimate - truth) ** 2)),
        "empirical_se": _root(_mean(spread)),
        "model_se": _root(_mean(runs["se"].where(used) ** 2)),
        "rejection": _share((null < lower) | (upper < null), used),
        **{name: _mean(runs[name].where(used)) for name in averaged},
    }
    variables: dict[str, xr.DataArray] = {}
    for name, (value, error) in measures.items():
        variables |= {name: value, f"{name}_mcse": error}
    lacks_interval = runs["estimate"].notnull() & ~used & ~runs["waiting"]
    failed = ((status != Status.OK) & (status != Status.PENDING)) | lacks_interval
    variables |= {"runs": count, "failed": failed.sum("run")}
    ordered = {k: v.transpose(*truth.dims).drop_attrs() for k, v in variables.items()}
    return xr.Dataset(ordered, attrs=ends.attrs | {"null": null})


def _in_large_chunks(runs: xr.Dataset) -> xr.Dataset:
    """The measures take a hundred steps, and Dask makes a task of each step in each chunk."""
    if runs["estimate"].chunks is None:
        return runs
    room = max(1, _CHUNK_VALUES // runs.sizes.get("parameter", 1))
    sizes = {"parameter": -1, "run": room, "scenario": max(1, room // runs.sizes["run"])}
    chunks = {dim: size for dim, size in sizes.items() if dim in runs.dims}
    return runs.reset_coords(drop=True).chunk(chunks).assign_coords(runs.coords)


def _is_waiting(cube: xr.Dataset) -> xr.DataArray:
    """In an unfinished cube, a run may have its fit and no replicates yet."""
    if cube.attrs.get("complete", True) or "replicate_status" not in cube:
        return xr.DataArray(False)
    return (cube["replicate_status"] == ReplicateStatus.PENDING).any("replicate")


def _mean(values: xr.DataArray) -> Measure:
    count = values.notnull().sum("run")
    mean = values.sum("run") / count.where(count > 0)
    variance = ((values - mean) ** 2).sum("run") / (count - 1).where(count > 1)
    return mean, (variance / count) ** 0.5


def _share(events: xr.DataArray, among: xr.DataArray) -> Measure:
    count = among.sum("run")
    share = (events & among).sum("run") / count.where(count > 0)
    return share, (share * (1 - share) / count) ** 0.5


def _root(mean_square: Measure) -> Measure:
    value, error = mean_square
    return value**0.5, error / (2 * value.where(value > 0) ** 0.5)
