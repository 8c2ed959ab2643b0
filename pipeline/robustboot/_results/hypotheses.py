"""P-values and simultaneous intervals."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri, stdtr

from robustboot._errors import check_choice, real_number
from robustboot._results.bounds import within_bounds
from robustboot._results.intervals import (
    ALTERNATIVES,
    check_parameters,
    degrees_of_freedom,
    standard_error,
    tie_tolerance,
    whole_replicates,
)
from robustboot_kernels.inference import hypotheses as kernels

COUNTED = ("percentile", "basic", "bc", "bca")
"""The kinds whose p-values count replicates, and so have a floor."""


def elementwise(function: Any, *arrays: xr.DataArray) -> xr.DataArray:
    result: xr.DataArray = xr.apply_ufunc(
        function, *arrays, dask="parallelized", output_dtypes=[float]
    )
    return result


def share_of_replicates(events: xr.DataArray, replicates: xr.DataArray) -> xr.DataArray:
    """The data count as one more replicate, so that no p-value is zero."""
    count = replicates.notnull().sum("replicate")
    return (events.sum("replicate") + 1) / (count.where(count > 0) + 1)


def pvalues(cube: xr.Dataset, null: float, kind: str, alternative: str) -> xr.DataArray:
    """Each inverts the interval of its kind: it is the tail at which that reaches ``null``."""
    null = real_number("null", null, -np.inf, np.inf, "()")
    check_choice("alternative", alternative, ALTERNATIVES)
    greater, less = _tails(cube, null, kind)
    both = (2 * elementwise(np.minimum, greater, less)).clip(max=1)
    p = {"two-sided": both, "greater": greater, "less": less}[alternative]
    attrs = {"null": null, "kind": kind, "alternative": alternative}
    if kind in COUNTED:
        attrs["floor"] = _sides(alternative) / (cube.sizes["replicate"] + 1)
    return p.drop_attrs().rename("p").assign_attrs(attrs)


def is_at_floor(cube: xr.Dataset, p: xr.DataArray) -> xr.DataArray:
    """Whether no replicate lies beyond the null, so that the true p-value may be far smaller."""
    null, kind, alternative = (p.attrs[name] for name in ("null", "kind", "alternative"))
    if kind not in COUNTED:
        return xr.zeros_like(p, dtype=bool)
    counted = pvalues(cube, null, "percentile", alternative) if kind in ("bc", "bca") else p
    draws = whole_replicates(cube).notnull().sum("replicate") + 1
    return counted * draws < _sides(alternative) + 0.5


def _sides(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def _tails(cube: xr.Dataset, null: float, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    estimate = cube["estimate"]
    if kind in ("t", "adjusted"):
        t, df = (null - estimate) / standard_error(cube, kind), degrees_of_freedom(cube, kind)
        return elementwise(stdtr, df, t), elementwise(stdtr, df, -t)
    if kind in ("asymptotic", "normal"):
        z = (null - estimate) / standard_error(cube, kind).where(lambda se: se > 0)
        return elementwise(ndtr, z), elementwise(ndtr, -z)
    replicates = whole_replicates(cube)
    values = 2 * estimate - replicates if kind == "basic" else replicates
    tie = tie_tolerance(cube)
    below = share_of_replicates(values <= null + tie, replicates)
    above = share_of_replicates(values >= null - tie, replicates)
    if kind in ("percentile", "basic"):
        return below, above
    # Efron (1987), equation 3.9, solved for the nominal quantile.
    halves = (replicates < estimate - tie).astype(np.int8) + (replicates <= estimate + tie)
    under = halves.sum("replicate") / 2
    bias = elementwise(
        ndtri, (under / replicates.notnull().sum("replicate")).where(lambda p: (p > 0) & (p < 1))
    )
    skew = cube["acceleration"] if kind == "bca" else 0.0
    shifted = elementwise(ndtri, below).where(below < above, -elementwise(ndtri, above)) - bias
    z = shifted / (1 + skew * shifted).where(lambda stretch: stretch > 0) - bias
    return elementwise(ndtr, z), elementwise(ndtr, -z)


def simultaneous(cube: xr.Dataset, level: float) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    check_parameters(cube)
    critical = xr.apply_ufunc(
        kernels.max_t,
        whole_replicates(cube, "parameter"),
        cube["estimate"],
        input_core_dims=[["parameter", "replicate"], ["parameter"]],
        kwargs={"level": level},
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float],
        keep_attrs=False,
    )
    estimate, reach = cube["estimate"].drop_attrs(), standard_error(cube, "normal") * critical
    lower, upper = within_bounds(cube, estimate - reach), within_bounds(cube, estimate + reach)
    ends = {"lower": lower, "upper": upper, "critical": critical}
    return xr.Dataset(ends, attrs={"level": level, "kind": "max-t"})
