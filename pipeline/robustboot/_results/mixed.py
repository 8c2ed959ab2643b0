"""Reading a cube whose analyses each have their own kind of interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from robustboot._results.fits import FitResults

T = TypeVar("T", xr.Dataset, xr.DataArray)


@dataclass(frozen=True, eq=False)
class MixedResults(FitResults):
    parts: Sequence[tuple[xr.DataArray, FitResults]] = ()
    """Which scenarios each reading is for, and that reading of a selection that holds them."""

    def check_has_intervals(self) -> None:
        for _, part in self.parts:
            part.check_has_intervals()

    def intervals(self, level: float, alternative: str) -> xr.Dataset:
        return self.joined(lambda part: part.intervals(level, alternative))

    def standard_error(self) -> xr.DataArray:
        return self._joined_array(lambda part: part.standard_error())

    def pvalues(self, null: float, alternative: str) -> xr.DataArray:
        p = self._joined_array(lambda part: part.pvalues(null, alternative))
        return p.rename("p").assign_attrs(null=null, kind=self.kind, alternative=alternative)

    def performance(self, level: float, alternative: str, null: float) -> xr.Dataset:
        return self.joined(lambda part: part.performance(level, alternative, null))

    def joined(self, read: Callable[[FitResults], xr.Dataset]) -> xr.Dataset:
        """A variable that only some readings give is NaN in the others."""
        found = [(mask, read(part)) for mask, part in self.parts]
        variables: dict[Any, xr.Variable] = {}
        for mask, results in found:
            for name, values in results.data_vars.items():
                blank = 0 if values.dtype.kind == "i" else np.nan
                whole = xr.DataArray(_widened(values.variable, mask))
                variables[name] = whole.where(mask.variable, variables.get(name, blank)).variable
        dims = {dim for values in variables.values() for dim in values.dims}
        coords = {k: v.variable for k, v in self.cube.coords.items() if set(v.dims) <= dims}
        last = sorted(variables, key=lambda name: name in ("runs", "failed"))
        attrs = found[0][1].attrs | {"kind": self.kind}
        return xr.Dataset({name: variables[name] for name in last}, coords, attrs)

    def _joined_array(self, read: Callable[[FitResults], xr.DataArray]) -> xr.DataArray:
        return self.joined(lambda part: xr.Dataset({"values": read(part)}))["values"]


def narrowed(cube: xr.Dataset, mask: xr.DataArray) -> xr.Dataset:
    """The smallest selection that holds all of ``mask``."""
    return cube.isel({dim: np.flatnonzero(used) for dim, used in _used(mask).items()})


def _widened(values: xr.Variable, mask: xr.DataArray) -> xr.Variable:
    """Back from ``narrowed``. Outside the mask, it repeats a neighbour."""
    places = {dim: np.maximum(np.cumsum(used) - 1, 0) for dim, used in _used(mask).items()}
    return values.isel({dim: each for dim, each in places.items() if dim in values.dims})


def _used(mask: xr.DataArray) -> dict[Any, np.ndarray]:
    used = {dim: mask.any([d for d in mask.dims if d != dim]).values for dim in mask.dims}
    return {dim: each for dim, each in used.items() if not each.all()}
