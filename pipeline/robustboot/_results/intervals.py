"""Standard errors, covariances and intervals, as labelled arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from robustboot._errors import InputError, check_choice, listing, real_number, warn
from robustboot._results.adjusted import check_offered
from robustboot._results.bounds import within_bounds
from robustboot._results.job_metadata import has_blocks, has_units, model_kinds
from robustboot_kernels.inference import intervals as kernels

ALTERNATIVES = ("two-sided", "less", "greater")
WITHOUT_REPLICATES = ("asymptotic", "adjusted", "t")
KINDS = tuple(dict.fromkeys([*kernels.KINDS, *WITHOUT_REPLICATES]))

_TAIL_REPLICATES = 5
_FEWEST_FOR_SE = 20


def has_bootstrap(cube: xr.Dataset) -> bool:
    return "replicates" in cube or "interval_ends" in cube


def resolve_kind(cube: xr.Dataset, kind: str | None) -> str:
    if kind is None and has_blocks(cube):
        return "adjusted"
    if kind is None:
        return "percentile" if has_bootstrap(cube) else "asymptotic"
    check_choice("interval kind", kind, KINDS)
    if kind == "adjusted":
        check_offered(cube)
    if kind not in WITHOUT_REPLICATES and not has_bootstrap(cube):
        raise InputError(f"{kind} intervals need replicates; bootstrap, or use kind='asymptotic'")
    return kind


def whole_replicates(cube: xr.Dataset, *together: str) -> xr.DataArray:
    """The replicates, in chunks that span them all and the dimensions ``together``."""
    if "replicates" not in cube:
        raise InputError("this cube holds no replicates; bootstrap, and keep them")
    replicates, whole = cube["replicates"], ("replicate", *together)
    if replicates.chunks is None or all(
        len(replicates.variable.chunksizes[dim]) == 1 for dim in whole
    ):
        return replicates
    chunks = {dim: -1 if dim in whole else "auto" for dim in replicates.dims}
    return replicates.copy(data=replicates.variable.chunk(chunks).data)


def _over_replicates(
    function: Callable[..., Any],
    replicates: xr.DataArray,
    *others: xr.DataArray,
    new: dict[str, int],
) -> xr.DataArray:
    result: xr.DataArray = xr.apply_ufunc(
        function,
        replicates,
        *others,
        input_core_dims=[["replicate"], *[[] for _ in others]],
        output_core_dims=[list(new)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": new},
        keep_attrs=False,
    )
    return result


def standard_error(cube: xr.Dataset, kind: str) -> xr.DataArray:
    if kind == "t":  # for the mean, this is s / sqrt(n)
        return cube["asymptotic_se"] * (1 + 1 / degrees_of_freedom(cube, kind)) ** 0.5
    if kind == "adjusted":
        return cube["adjusted_se"]
    if kind in WITHOUT_REPLICATES:
        return cube["asymptotic_se"]
    if "bootstrap_se" in cube:
        return cube["bootstrap_se"]
    return _over_replicates(kernels.standard_error, whole_replicates(cube), new={})


def tie_tolerance(cube: xr.Dataset) -> xr.DataArray:
    return _over_replicates(kernels.tie_tolerance, whole_replicates(cube), cube["estimate"], new={})


def degrees_of_freedom(cube: xr.Dataset, kind: str) -> xr.DataArray:
    if kind == "adjusted":
        return cube["df"].where(cube["df"] > 0)
    if "n_obs" not in cube:
        raise InputError("a function of several cells has no t interval; use kind='adjusted'")
    if model_kinds(cube) != {"location"} or has_units(cube):
        raise InputError(
            "t intervals are for rb.Location only, without clusters, strata or sampling weights; "
            "use kind='asymptotic'"
        )
    return (cube["n_obs"] - 1).where(cube["n_obs"] > 1)


def check_parameters(cube: xr.Dataset) -> None:
    if "parameter" not in cube.dims:
        raise InputError(
            "one parameter has been selected; select a list of them, even of one, as in "
            "cube.sel(parameter=['x'])"
        )


def covariance(cube: xr.Dataset) -> xr.DataArray:
    check_parameters(cube)
    replicates = whole_replicates(cube, "parameter")
    matrix: xr.DataArray = xr.apply_ufunc(
        kernels.covariance,
        replicates,
        input_core_dims=[["parameter", "replicate"]],
        output_core_dims=[["parameter", "parameter_2"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"parameter_2": replicates.sizes["parameter"]}},
        keep_attrs=False,
    )
    labelled = matrix.assign_coords(parameter_2=cube["parameter"].values).rename("cov")
    return labelled.transpose("parameter", "parameter_2", ...)


def intervals(cube: xr.Dataset, level: float, kind: str, alternative: str) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    check_choice("alternative", alternative, ALTERNATIVES)
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    _check_enough(cube, level, kind, tail)
    ends = within_bounds(cube, _ends(cube, kind, np.array([tail, 1 - tail])))
    lower, upper = ends.isel(end=0, drop=True), ends.isel(end=1, drop=True)
    if alternative == "less":
        lower = xr.full_like(upper, -np.inf).where(upper.notnull())
    if alternative == "greater":
        upper = xr.full_like(lower, np.inf).where(lower.notnull())
    attrs = {"level": level, "kind": kind, "alternative": alternative}
    return xr.Dataset({"lower": lower.drop_attrs(), "upper": upper.drop_attrs()}, attrs=attrs)


def _ends(cube: xr.Dataset, kind: str, probabilities: Any) -> xr.DataArray:
    if kind in ("t", "adjusted"):
        at = xr.DataArray(probabilities, dims="end")
        quantiles = xr.apply_ufunc(stdtrit, degrees_of_freedom(cube, kind), at, dask="allowed")
        ends: xr.DataArray = cube["estimate"] + standard_error(cube, kind) * quantiles
        return ends
    if kind in ("asymptotic", "normal"):
        quantiles = xr.DataArray(ndtri(probabilities), dims="end")
        return cube["estimate"] + standard_error(cube, kind) * quantiles
    if "interval_ends" in cube:
        try:
            kept = cube["interval_ends"].sel(kind=kind, probability=probabilities.round(12))
        except KeyError:
            levels = listing(cube.attrs.get("job", {}).get("levels", ()))
            raise InputError(
                f"this cube kept its {kind} intervals at the levels {levels} only"
            ) from None
        return kept.drop_vars(["kind", "probability"]).rename(probability="end")
    function = partial(kernels.bootstrap_ends, kind=kind, probabilities=probabilities)
    inputs = whole_replicates(cube), cube["estimate"], cube["acceleration"]
    return _over_replicates(function, *inputs, new={"end": len(probabilities)})


def _check_enough(cube: xr.Dataset, level: float, kind: str, tail: float) -> None:
    count = cube.sizes.get("replicate") or cube.attrs.get("job", {}).get("replicates")
    needed = _FEWEST_FOR_SE if kind == "normal" else round(_TAIL_REPLICATES / min(tail, 1 - tail))
    if kind not in WITHOUT_REPLICATES and count and count < needed:
        warn(
            f"{count:,} replicates are too few for {kind} intervals at level {level:g}; "
            f"use {needed:,} or more"
        )
