"""xarray Datasets and Zarr stores, whose variables along one dimension are the columns."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.delayed import delayed

from robustboot._data.grid import Grid
from robustboot._data.partitions import InMemory, Partitions, rows_per_partition
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._errors import InputError, listing
from robustboot._io.frames import MemoryFrame, to_table
from robustboot._paths import Location, redacted, retrying
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

CHUNK_VALUES = 2**21
"""About how many values of a grid are read at a time, unless its own chunks are larger."""


@dataclass(frozen=True, eq=False)
class Variables(Source):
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
    def variables(self) -> tuple[str, ...]:
        variables = self.dataset.variables.items()
        return tuple(str(name) for name, v in variables if v.ndim == 1 and v.dims != (name,))

    @property
    def index(self) -> tuple[str, ...]:
        """The coordinates of dimensions. That of a stacked one holds tuples, so it is left out."""
        indexes = self.dataset.indexes.items()
        return tuple(str(n) for n, index in indexes if n in self.dataset.dims and index.nlevels < 2)

    @property
    def provenance(self) -> str:
        grids = {name: v.dims for name, v in self.dataset.data_vars.items() if v.ndim > 1}
        if not grids:
            return ""
        return (
            f"variables of several dimensions, such as {listing(grids, 3)}, need dim for a fit in "
            "each cell, and are columns only after "
            f"dataset.stack(row={list(next(iter(grids.values())))})"
        )

    def select(self, columns: tuple[str, ...]) -> dict[str, xr.Variable]:
        """As plain variables, since one that backs an index cannot be cut into chunks."""
        variables = {name: self.dataset.variables[name].to_base_variable() for name in columns}
        if len(dimensions := {variable.dims[0] for variable in variables.values()}) > 1:
            raise InputError(f"the columns lie along different dimensions: {listing(dimensions)}")
        return variables

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        variables = self.select(columns)
        chunked = [variable for variable in variables.values() if variable.chunks]
        if self.stored:
            return self._from_store(variables)
        if not chunked:
            frame = MemoryFrame(
                {n: decoded_text(v.values) for n, v in variables.items()}, self.name
            )
            return frame.partitions(columns, runner, whole=whole, keys=keys)
        chunks = dict(chunked[0].chunksizes)
        blocks = [_loaded(v).chunk(chunks).data.to_delayed() for v in variables.values()]
        origins = [f"chunk {i} of {self.name}" for i in range(len(blocks[0]))]
        parts = [
            task(_convert, columns, origin)(delayed(arrays))
            for origin, *arrays in zip(origins, *blocks, strict=True)
        ]
        return Partitions(parts, origins, costly=True)

    def _from_store(self, variables: dict[str, xr.Variable]) -> Partitions:
        first = next(iter(variables.values()))
        (chunk,) = first.encoding["chunks"]
        step = chunk * max(1, rows_per_partition(len(variables)) // chunk)
        starts = range(0, max(len(first), 1), step)
        parts = [partial(_read, variables, self.name, s, s + step) for s in starts]
        return Partitions(parts, [self.name] * len(parts))


def _loaded(variable: xr.Variable) -> xr.Variable:
    """Dask cannot slice the adapter through which xarray shows a level of an index."""
    return variable if variable.chunks else xr.Variable(variable.dims, variable.values)


def large_chunks(variable: xr.Variable) -> dict[Any, tuple[int, ...]]:
    """Small chunks are read several at a time. None is split, which would read it twice."""
    stored = variable.encoding.get("preferred_chunks", {})
    steps = tuple(stored.get(dim, 1) for dim in variable.dims)
    own = variable.chunks or normalize_chunks(steps, variable.shape)
    counts = Grid({str(dim): len(each) for dim, each in zip(variable.dims, own, strict=True)})
    together = counts.tile(CHUNK_VALUES // math.prod(map(max, own)))
    return {
        dim: tuple(np.add.reduceat(lengths, range(0, len(lengths), together[str(dim)])).tolist())
        for dim, lengths in zip(variable.dims, own, strict=True)
    }


def in_large_chunks(dataset: xr.Dataset) -> xr.Dataset:
    variables = {name: each.variable for name, each in dataset.data_vars.items() if each.size}
    return dataset.assign({n: each.chunk(large_chunks(each)) for n, each in variables.items()})


def decoded_text(values: Any) -> Any:
    """Text that was stored as characters comes back as bytes."""
    is_bytes = values.dtype.kind == "S"
    return np.strings.decode(values, "utf-8", "backslashreplace") if is_bytes else values


def _convert(columns: tuple[str, ...], origin: str, arrays: list[Any]) -> InMemory:
    return InMemory(
        to_table(dict(zip(columns, map(decoded_text, arrays), strict=True)), columns, origin)
    )


def _read(variables: dict[str, xr.Variable], origin: str, start: int, stop: int) -> Table:
    try:
        arrays = retrying(
            lambda: {name: decoded_text(v[start:stop].values) for name, v in variables.items()}
        )
    except (OSError, ValueError, RuntimeError) as error:  # the last is that of Zarr's codecs
        raise InputError(f"cannot read {origin}: {redacted(str(error))}") from None
    return to_table(arrays, tuple(arrays), origin, start)
