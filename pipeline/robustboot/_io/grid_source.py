"""xarray data as a grid: the rows lie along one dimension, and the others make the cells."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask.array
import numpy as np
import pyarrow as pa
import xarray as xr

from robustboot._data.bands import cut_into_bands
from robustboot._data.column_names import find
from robustboot._data.grid import Grid
from robustboot._data.partitions import Partition
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._errors import InputError, listing, unknown
from robustboot._io import xarray_source
from robustboot._io.frames import to_table
from robustboot._io.netcdf_files import NetCdfFiles, without_fill
from robustboot._io.xarray_source import Variables, decoded_text, large_chunks
from robustboot._paths import redacted
from robustboot._scheduling.runner import Runner

_READ_ERRORS = (OSError, RuntimeError)  # the second is that of codecs


@dataclass(frozen=True, eq=False)
class GridSource:
    dataset: xr.Dataset
    dim: str
    name: str

    @classmethod
    def of(cls, source: Source, dim: str, runner: Runner) -> "GridSource":
        if isinstance(source, NetCdfFiles):
            dataset = source.open_lazily(runner.stack)
        elif isinstance(source, Variables):
            dataset = source.dataset
        else:
            raise InputError(
                f"dim is for xarray, Zarr and NetCDF data, and {source.name} is a table; use by, "
                "or make a Dataset as with frame.set_index([...]).to_xarray()"
            )
        names = {name: str(name) for name in (*dataset.variables, *dataset.dims)}
        dataset = dataset.rename({old: new for old, new in names.items() if old != new})
        dims = list(map(str, dataset.dims))
        if (found := find(dim, dims)) is None:
            raise unknown("dimension", dim, dims)
        stacked = [n for n in dims if n in dataset.indexes and dataset.indexes[n].nlevels > 1]
        dataset = dataset.reset_index(stacked)
        if found not in dataset.variables:  # as in xarray, its positions stand in for labels
            dataset = dataset.assign_coords({found: range(dataset.sizes[found])})
        return cls(dataset, found, source.name)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """All but the bounds of coordinates, and what has nothing to do with the rows."""
        variables = self.dataset.variables
        bounds = {(each.attrs | each.encoding).get("bounds") for each in variables.values()}
        names = [n for n in map(str, [*self.dataset, *self.dataset.coords]) if n not in bounds]
        dims = {d for n in names if self.dim in variables[n].dims for d in variables[n].dims}
        return tuple(name for name in names if set(variables[name].dims) <= dims)

    @property
    def hidden(self) -> tuple[str, ...]:
        """What ``.`` does not stand for: coordinates, and what is the same in all rows."""
        return tuple(
            name
            for name in self.columns
            if name in self.dataset.coords or self.dim not in self.dataset.variables[name].dims
        )

    @property
    def length(self) -> int:
        return self.dataset.sizes[self.dim]

    @property
    def is_along_time(self) -> bool:
        """To judge by the type of its coordinate, by its CF attributes or by its name."""
        axis = self.dataset[self.dim]
        is_time = axis.dtype.kind in "mM" or isinstance(axis.to_index(), xr.CFTimeIndex)
        names = ("time", "date", "year", "month", "week", "day", "hour")
        return is_time or axis.attrs.get("axis") == "T" or self.dim.lower().rstrip("s") in names

    def grid(self, columns: Iterable[str]) -> Grid:
        """The cells over which these variables broadcast, in the order of the largest."""
        variables = {name: self.dataset.variables[name] for name in columns}
        if not any(self.dim in each.dims for each in variables.values()):
            raise InputError(f"none of {listing(variables)} has the dimension {self.dim!r}")
        by_rank = sorted(variables.values(), key=lambda each: -each.ndim)
        sizes = {str(dim): size for each in by_rank for dim, size in each.sizes.items()}
        if empty := [dim for dim, size in sizes.items() if not size]:
            raise InputError(f"the dimension {empty[0]!r} of {self.name} is empty")
        return Grid({dim: size for dim, size in sizes.items() if dim != self.dim})

    def labels(self, grid: Grid) -> dict[str, xr.Variable]:
        """The coordinates of the cells."""
        return {
            str(name): xr.Variable(
                each.dims,
                decoded_text(each.values),
                {key: value for key, value in each.attrs.items() if key != "bounds"},
            )
            for name, each in self.dataset.coords.variables.items()
            if set(each.dims) <= grid.sizes.keys()
        }

    def is_shared(self, column: str) -> bool:
        """Whether all cells have the same values of it."""
        return set(self.dataset.variables[column].dims) <= {self.dim}

    def shared(self, columns: tuple[str, ...]) -> Table:
        try:
            loaded = {name: self.dataset.variables[name].values for name in columns}
        except _READ_ERRORS as error:
            raise _unreadable(self.name, error) from None
        arrays = {name: np.broadcast_to(each, self.length) for name, each in loaded.items()}
        return to_table({n: _plain(each) for n, each in arrays.items()}, columns, self.name)

    def bands(self, column: str, grid: Grid, most: int, runner: Runner) -> list[Partition]:
        variable = self.dataset.variables[column].to_base_variable()
        sizes = grid.sizes | {self.dim: self.length}
        try:
            array = _broadcast(variable, sizes)
            convert = partial(_column, column, self.name)
            return cut_into_bands(array, grid, most, convert, self.name, runner)
        except _READ_ERRORS as error:
            raise _unreadable(self.name, error) from None


def _unreadable(origin: str, error: Exception) -> InputError:
    return InputError(f"cannot read {origin}: {redacted(str(error))}")


def _broadcast(variable: xr.Variable, sizes: dict[str, int]) -> Any:
    """A view of what is in memory or small, and otherwise a Dask array with chunks of use."""
    dims, shape = tuple(sizes), tuple(sizes.values())
    if variable.size <= xarray_source.CHUNK_VALUES or variable._in_memory:
        loaded = xr.Variable(variable.dims, variable.values)
        return loaded.set_dims(sizes).transpose(*dims).values  # type: ignore[no-untyped-call]
    array = variable.chunk(large_chunks(variable)).set_dims(dims).data  # type: ignore[no-untyped-call]
    if variable.ndim == len(dims):
        return array
    room = max(1, xarray_source.CHUNK_VALUES // math.prod(array.chunksize))
    new = Grid({d: size for d, size in sizes.items() if d not in variable.dims}).tile(room)
    chunks = [new.get(dim, own) for dim, own in zip(dims, array.chunks, strict=True)]
    return dask.array.broadcast_to(array, shape, tuple(chunks))


def _plain(values: np.ndarray) -> Any:
    """NetCDF 3 has the other order of bytes, which Arrow cannot read."""
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    return without_fill(values) if values.dtype.kind == "f" else decoded_text(values)


def _column(name: str, origin: str, values: np.ndarray) -> Table:
    """Floats keep their width, and an infinite one spoils only its own cell, later."""
    flat = _plain(np.ravel(values))
    if flat.dtype.kind != "f":
        return to_table({name: flat}, (name,), origin)
    width = np.float32 if flat.dtype.itemsize <= 4 else np.float64
    return pa.table({name: pa.array(flat.astype(width, copy=False), from_pandas=True)})
