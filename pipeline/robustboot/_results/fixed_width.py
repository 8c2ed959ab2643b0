"""Reading a fixed-width procedure, in which a stopping rule has decided each run's sample size."""

import numpy as np
import xarray as xr

from robustboot._errors import InputError, real_number
from robustboot._results.fits import FitResults

FIXED_WIDTH = "fixed_width"
"""The kind of interval, and the generator of its runs."""

_DEFAULTS = {"level": 0.95}


class FixedWidthResults(FitResults):
    def intervals(self, level: float, alternative: str) -> xr.Dataset:
        """The level decided the sample sizes, and cannot be changed afterwards."""
        level, levels = real_number("level", level, 0, 1, "()"), _planned(self.cube, "level")
        if alternative != "two-sided" or (levels != level).any():
            other = float(levels.values.flat[abs(levels - level).values.argmax()])
            raise InputError(f"these runs were planned for two-sided intervals at level {other:g}")
        estimate, reach = self.cube["estimate"].drop_attrs(), _planned(self.cube, "half_width")
        attrs = {"level": level, "kind": self.kind, "alternative": alternative}
        return xr.Dataset({"lower": estimate - reach, "upper": estimate + reach}, attrs=attrs)

    def standard_error(self) -> xr.DataArray:
        return self.cube["asymptotic_se"]

    def pvalues(self, null: float, alternative: str) -> xr.DataArray:
        raise InputError("a fixed-width interval has one level only; use kind='asymptotic'")

    def _averaged(self) -> dict[str, xr.DataArray]:
        return {"size": self.cube["n_obs"]}


def _planned(cube: xr.Dataset, option: str) -> xr.DataArray:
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
