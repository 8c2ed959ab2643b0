"""What all parts of ``cube.rb`` share."""

import xarray as xr

from robustboot._results.usable import usable


class OfCube:
    def __init__(self, cube: xr.Dataset) -> None:
        self._dataset = cube

    @property
    def _cube(self) -> xr.Dataset:
        return usable(self._dataset)
