"""The values that a parameter can take at all. No limit of an interval leaves them."""

import re

import numpy as np
import xarray as xr

from robustboot._results.job_metadata import model_kinds

DERIVED = "derived"
"""The attribute of a cube whose parameters the user has named."""

_OWN_NAMES = {"m-estimator", "statistic", "function"}
_RANGES = {
    r"\((scale|dispersion)\)|eigenvalue\[\d+\]|angle\[\d+\]": (0.0, np.inf),
    r"explained\[\d+\]": (0.0, 1.0),
    r"correlation\[.*,.*\]": (-1.0, 1.0),
}
_VARIANCES = {  # a variance's label repeats its column, after any group
    "discriminant": {r"scatter\[(.*,)?(.+),\2\]": (0.0, np.inf), "error": (0.0, 1.0)},
    "location-scatter": {r"scatter\[(.+),\1\]": (0.0, np.inf)},
    "multivariate-regression": {r"scatter\[(.+),\1\]": (0.0, np.inf)},
}


def within_bounds(cube: xr.Dataset, ends: xr.DataArray) -> xr.DataArray:
    """Only where the estimate itself is within them, as a name might mean something else."""
    low, high = _bounds(cube)
    if np.isinf(low).all():
        return ends
    is_within = (cube["estimate"] >= low) & (cube["estimate"] <= high)
    return ends.where(~(is_within & (ends < low)), low).where(~(is_within & (ends > high)), high)


def is_never_negative(cube: xr.Dataset) -> xr.DataArray:
    """By parameter. A test of zero would make no sense for these."""
    return xr.zeros_like(cube["parameter"], bool) | (_bounds(cube)[0] == 0)


def _bounds(cube: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    kinds = model_kinds(cube)
    if "parameter" not in cube.coords or cube.attrs.get(DERIVED) or kinds <= _OWN_NAMES:
        return xr.Variable((), -np.inf), xr.Variable((), np.inf)
    ranges = _RANGES | {k: v for kind in kinds for k, v in _VARIANCES.get(kind, {}).items()}
    labels = cube["parameter"].variable
    found = [_range_of(str(label), ranges) for label in labels.values.flat]
    low, high = (xr.Variable(labels.dims, each.reshape(labels.shape)) for each in np.array(found).T)
    return low, high


def _range_of(label: str, ranges: dict[str, tuple[float, float]]) -> tuple[float, float]:
    matches = (limits for pattern, limits in ranges.items() if re.fullmatch(pattern, label))
    return next(matches, (-np.inf, np.inf))
