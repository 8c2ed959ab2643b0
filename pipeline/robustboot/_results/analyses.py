"""Which analysis made each scenario of a cube, or of any selection from one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError


def descriptions(cube: xr.Dataset) -> Mapping[str, Mapping[str, Any]]:
    return dict(cube.attrs.get("job", {}).get("analyses", {}))


def analysis_names(cube: xr.Dataset) -> xr.DataArray:
    """The keys of their descriptions. The coordinate ``analysis`` leaves out a grid's options."""
    described = descriptions(cube)
    if len(described) == 1:
        return xr.DataArray(next(iter(described)))
    if "analysis" in cube.coords and not any("family" in each for each in described.values()):
        return cube["analysis"].reset_coords(drop=True)
    if "scenario" not in cube.coords:
        raise InputError("this selection no longer says which analysis it is; keep its scenario")
    longest_first = sorted(described, key=len, reverse=True)

    def name_in(label: str) -> str:
        return next((name for name in longest_first if f"/{label}".endswith(f"/{name}")), "")

    labels = cube["scenario"].reset_coords(drop=True)
    return labels.copy(data=np.vectorize(name_in, [object])(labels.values))


def analysis_axes(cube: xr.Dataset) -> set[str]:
    """The coordinates that tell analyses apart, and not designs."""
    options = (axis for each in descriptions(cube).values() for axis in each.get("axes", ()))
    return {prefix + name for name in ("analysis", *options) for prefix in ("", "scenario_")}
