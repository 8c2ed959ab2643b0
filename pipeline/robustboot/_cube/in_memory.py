"""A cube in the client's memory, for jobs without a store."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from dask.utils import format_bytes
from xarray.indexes import PandasIndex

from robustboot._cube.blocks import Block, Region
from robustboot._cube.layout import CubeLayout
from robustboot._cube.schema import REPLICATE_VARIABLES, TEXT, VARIABLES
from robustboot._errors import InputError

_ALWAYS_FITS = 2**28


class MemoryCube:
    resumed = False

    def __init__(self, layout: CubeLayout) -> None:
        if layout.n_bytes > _ALWAYS_FITS and layout.n_bytes > _memory_limit() / 2:
            raise InputError(
                f"the cube would take {format_bytes(layout.n_bytes)} of memory; "
                "give it a store, or ask for fewer replicates"
            )
        self.layout = layout
        self._arrays = {
            name: np.full(_flat_shape(layout, name), VARIABLES[name].fill, VARIABLES[name].dtype)
            for name in layout.variables
        }

    def block_io(self, region: Region, *, blank: bool) -> "_BlockIO":
        names = region.variables(self.layout)
        done = [] if blank else [name for name in names if name not in REPLICATE_VARIABLES]
        rest = [name for name in names if name not in done]
        return _BlockIO(Block.read(region, done, self._arrays), rest, self.layout.sizes)

    def collect(self, block: Block | None) -> None:
        if block is not None:
            block.write(self._arrays)

    def to_dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        """From finished parts: xarray would take longer than a small fit to look through text."""
        layout = self.layout
        variables: dict[str, Any] = {
            name: xr.Variable(
                layout.dims(name),
                _for_xarray(name, values).reshape(layout.shape(name)),
                VARIABLES[name].attrs,
                fastpath=True,
            )
            for name, values in self._arrays.items()
        }
        if layout.truth is not None:
            variables["truth"] = (("parameter", "scenario"), layout.truth)
        cube = xr.Dataset(variables, _coordinates(layout), attrs | {"complete": True})
        return cube.assign_coords(layout.grid_labels) if layout.grid_labels else cube


@dataclass(eq=False)
class ScratchCube:
    """A cube that keeps nothing, for trial runs."""

    layout: CubeLayout
    resumed: bool = False

    def block_io(self, region: Region, *, blank: bool) -> "_BlockIO":
        return _BlockIO(Block(region, {}), region.variables(self.layout), self.layout.sizes)

    def collect(self, block: Block | None) -> None:
        """The caller has seen it."""


def _coordinates(layout: CubeLayout) -> xr.Coordinates:
    variables: dict[Any, Any] = {}
    indexes = {}
    for name, (dims, values) in layout.labels().items():
        if dims == (name,):
            indexes[name] = PandasIndex(pd.Index(values, dtype=values.dtype), name)
            variables |= indexes[name].create_variables()
        else:
            variables[name] = xr.Variable(dims, values, fastpath=True)
    return xr.Coordinates(variables, indexes)


def _flat_shape(layout: CubeLayout, name: str) -> tuple[int, ...]:
    """That of a block of all cells."""
    return tuple(layout.sizes[dim] for dim in (*VARIABLES[name].leading, "scenario", "run"))


def _for_xarray(name: str, values: Any) -> Any:
    """Its ``where`` cannot put NaN among NumPy's strings. Equal messages become one object."""
    if name == "message":
        distinct, which = np.unique(values, return_inverse=True)
        return distinct.astype(object)[which]
    return values.astype(object) if values.dtype == TEXT else values


def _memory_limit() -> float:
    """Of the machine, the container or the process, whichever is least."""
    from distributed.system import memory_limit

    cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return min(memory_limit(), cap if cap > 0 else np.inf)


@dataclass(frozen=True, eq=False)
class _BlockIO:
    done: Block
    blank: list[str]
    sizes: dict[str, int]

    def read(self) -> Block:
        block = Block.blank(self.done.region, self.blank, self.sizes)
        block.arrays |= self.done.arrays
        return block

    def marks(self) -> Block:
        return self.read()

    def write(self, block: Block) -> Block:
        changed = {name: block.arrays[name] for name in block.changed}
        return Block(block.region, changed, block.changed)
