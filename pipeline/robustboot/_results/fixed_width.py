"""Campaigns in which a stopping rule decides each run's sample size."""

import numpy as np
import xarray as xr

from robustboot._errors import InputError

FIXED_WIDTH = "fixed_width"
"""The kind of interval, and the generator of its runs."""

_DEFAULTS = {"level": 0.95}


def planned(cube: xr.Dataset, option: str) -> xr.DataArray:
    """An option of the generator, by scenario if the designs differ in it."""
    job = cube.attrs.get("job", {})
    designs = job.get("designs") or {"": {}}
    values = {label: each.get(option, _DEFAULTS.get(option)) for label, each in designs.items()}
    if None in values.values():
        raise InputError(f"fixed_width intervals need a campaign whose designs set {option}")
    if len(distinct := set(values.values())) == 1:
        return xr.DataArray(float(distinct.pop()))
    own = {f"{label}/{name}": values[label] for label in values for name in job["analyses"]}
    return cube["scenario"].copy(data=np.vectorize(own.get, [float])(cube["scenario"].values))


def check_planned(cube: xr.Dataset, level: float, alternative: str) -> None:
    """The level decided the sample sizes, and cannot be changed afterwards."""
    levels = planned(cube, "level")
    if alternative != "two-sided" or (levels != level).any():
        other = float(levels.values.flat[abs(levels - level).values.argmax()])
        raise InputError(f"these runs were planned for two-sided intervals at level {other:g}")
