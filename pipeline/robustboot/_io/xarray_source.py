"""xarray Datasets and Zarr stores, whose variables along one dimension are the columns."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr
from dask.delayed import delayed

from robustboot._data.partitions import InMemory, Partitions, rows_per_partition
from robustboot._data.tables import Table
from robustboot._errors import InputError, listing
from robustboot._io.frames import MemoryFrame, to_table
from robustboot._paths import Location
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task


@dataclass(frozen=True, eq=False)
class Variables:
    dataset: xr.Dataset
    name: str = "the Dataset"
    stored: bool = False
    """Whether it is read lazily from a store, which is as cheap as reading a kept copy."""

    @classmethod
    def from_zarr(cls, location: Location) -> "Variables":
        try:
            dataset = xr.open_zarr(location.url, chunks=None, consolidated=False)
        except (KeyError, ValueError):
            raise InputError(
                f"{location} is no Zarr group with named dimensions; write it with xarray"
            ) from None
        return cls(dataset, str(location), stored=True)

    @property
    def columns(self) -> tuple[str, ...]:
        # An index labels the rows; it is no predictor that "." should bring in.
        variables = self.dataset.variables.items()
        return tuple(str(name) for name, v in variables if v.ndim == 1 and v.dims != (name,))

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        variables = {name: self.dataset.variables[name] for name in columns}
        if len(dimensions := {variable.dims[0] for variable in variables.values()}) > 1:
            raise InputError(f"the columns lie along different dimensions: {listing(dimensions)}")
        chunked = [variable for variable in variables.values() if variable.chunks]
        if self.stored:
            return self._from_store(variables)
        if not chunked:
            arrays = {name: variable.values for name, variable in variables.items()}
            return MemoryFrame(arrays, self.name).partitions(columns, runner, whole=whole)
        chunks = dict(chunked[0].chunksizes)
        blocks = [variable.chunk(chunks).data.to_delayed() for variable in variables.values()]
        parts = [
            task(_convert, columns, f"chunk {i} of {self.name}")(delayed(list(arrays)))
            for i, arrays in enumerate(zip(*blocks, strict=True))
        ]
        return Partitions(parts, costly=True)

    def _from_store(self, variables: dict[str, xr.Variable]) -> Partitions:
        first = next(iter(variables.values()))
        (chunk,) = first.encoding["chunks"]
        step = chunk * max(1, rows_per_partition(len(variables)) // chunk)
        starts = range(0, max(len(first), 1), step)
        return Partitions([partial(_read, variables, self.name, s, s + step) for s in starts])


def _convert(columns: tuple[str, ...], origin: str, arrays: list[Any]) -> InMemory:
    return InMemory(to_table(dict(zip(columns, arrays, strict=True)), columns, origin))


def _read(variables: dict[str, xr.Variable], origin: str, start: int, stop: int) -> Table:
    arrays = {name: variable[start:stop].values for name, variable in variables.items()}
    return to_table(arrays, tuple(arrays), origin, start)
