"""P-values that allow for there being many."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from robustboot._errors import InputError, check_choice, unknown, warn
from robustboot._results.hypotheses import elementwise
from robustboot._results.intervals import WITHOUT_REPLICATES, standard_error, whole_replicates
from robustboot_kernels.inference import hypotheses as kernels
from robustboot_kernels.numerics.arrays import Floats

ADJUSTMENTS = ("holm", "fdr", "max-t")
_USUAL_LEVEL = 0.05


def adjust_pvalues(
    cube: xr.Dataset, p: xr.DataArray, at_floor: xr.DataArray, adjust: str, over: Any
) -> xr.DataArray:
    check_choice("adjustment", adjust, ADJUSTMENTS)
    family = _family(p, over)
    if adjust == "max-t":
        found, at_floor = _max_t(cube, p, family)
    else:
        function = kernels.holm if adjust == "holm" else kernels.false_discovery_rate
        found = _within_families(partial(_flat, function, len(family)), p, family)
        _check_floor(cube, p, found.where(at_floor), adjust, family)
    attrs = {name: value for name, value in p.attrs.items() if name != "floor"} | {"adjust": adjust}
    found = found.transpose(*p.dims).rename(p.name).drop_attrs().assign_attrs(attrs)
    return found.assign_coords(at_floor=at_floor.transpose(*p.dims).variable)


def _family(p: xr.DataArray, over: Any) -> list[Hashable]:
    """The scenarios and runs of a campaign are separate worlds."""
    if over is None:
        return [dim for dim in p.dims if "run" not in p.dims or dim == "parameter"]
    dims = list(over) if isinstance(over, list | tuple) else [over]
    for dim in dims:
        if dim not in p.dims:
            raise unknown("dimension", dim, list(map(str, p.dims)))
    return list(dict.fromkeys(dims))


def _flat(function: Any, axes: int, p: Floats) -> Floats:
    return np.asarray(function(p.reshape(*p.shape[: p.ndim - axes], -1))).reshape(p.shape)


def _within_families(
    function: Any, p: xr.DataArray, family: Sequence[Hashable], *draws: xr.DataArray
) -> xr.DataArray:
    found: xr.DataArray = xr.apply_ufunc(
        function,
        *draws,
        p,
        input_core_dims=[*[["replicate"]] * len(draws), family],
        output_core_dims=[family],
        vectorize=bool(draws),
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return found


def _max_t(
    cube: xr.Dataset, p: xr.DataArray, family: list[Hashable]
) -> tuple[xr.DataArray, xr.DataArray]:
    """The single step of Westfall and Young (1993), which agrees with ``simultaneous``.

    A p-value from a ``t`` law is first turned into the normal score that has the same tail.
    """
    se, alternative = standard_error(cube, "normal"), p.attrs["alternative"]
    errors = (whole_replicates(cube) - cube["estimate"]) / se.where(se > 0)
    scores = (cube["estimate"] - p.attrs["null"]) / se.where(se > 0)
    sign = -1 if alternative == "less" else 1
    errors, scores = (abs(e) if alternative == "two-sided" else sign * e for e in (errors, scores))
    if p.attrs["kind"] in WITHOUT_REPLICATES:
        scores = -elementwise(ndtri, p / (2 if alternative == "two-sided" else 1))
    largest = errors.where(scores.notnull()).fillna(-np.inf).max(family)
    largest = largest.where(largest > -np.inf)
    found = _within_families(kernels.share_above, scores, family, largest)
    return found, found * (largest.notnull().sum("replicate") + 1) < 1.5


def _check_floor(
    cube: xr.Dataset, p: xr.DataArray, floored: xr.DataArray, adjust: str, family: list[Hashable]
) -> None:
    """``floored`` are the adjusted values of those p-values that no replicate could lower."""
    if "floor" not in p.attrs:
        return
    tests = int(np.prod([p.sizes[dim] for dim in family]))
    if tests * p.attrs["floor"] <= _USUAL_LEVEL:
        return
    if adjust == "holm" or floored.chunks or (floored > _USUAL_LEVEL).any():
        count = cube.sizes["replicate"]
        warn(
            f"{count:,} replicates give no p-value below {p.attrs['floor']:.2g}, which among "
            f"{tests:,} tests is too large for a discovery at {_USUAL_LEVEL} on its own; use "
            "kind='normal', adjust='max-t' or more replicates"
        )


def check_over(adjust: str | None, over: Any) -> None:
    if adjust is None and over is not None:
        raise InputError("over says which p-values are adjusted together; give adjust too")
