"""Opening a stored cube, and telling how much of it is done."""

import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from robustboot._cube.checked import CheckedCube
from robustboot._cube.folder import Folder
from robustboot._cube.netcdf import open_netcdf
from robustboot._cube.root import METADATA, Root, as_file, has_lost_its_root, read_root
from robustboot._errors import InputError
from robustboot._paths import Location
from robustboot_kernels.status import ReplicateStatus, Status

_COARSE = 32


def open_cube(location: Location, *, partial: bool, coarse: bool = False) -> xr.Dataset:
    """``coarse`` chunks make a small graph, and suit any variable but the replicates."""
    folder = Folder(location)
    root = find_root(folder)
    cube = open_netcdf(location) if root is None else _lazy_cube(folder, root, coarse)
    if partial and not cube.attrs["complete"]:
        cube.attrs["partial"] = True
    check_usable(cube)
    return cube


def find_root(folder: Folder) -> Root | None:
    """That of a store that can be read; None for a single file; else an error."""
    root = read_root(folder)
    if root is not None and not root.is_laid_out:
        raise InputError(
            f"{folder.location} is still being laid out; if its job has died, run it again"
        )
    with folder.reporting("read"):
        if root is not None or folder.is_file():
            return root
        if has_lost_its_root(folder):
            raise lost_root(folder.location)
    raise InputError(f"there is no robustboot cube at {folder.location}; check the path")


def lost_root(location: Location) -> InputError:
    return InputError(
        f"the {METADATA} of {location} is damaged, and nothing else tells which job made the cube; "
        "run the job again with overwrite=True or --overwrite"
    )


def _lazy_cube(folder: Folder, root: Root, coarse: bool) -> xr.Dataset:
    """xarray interprets the metadata, and every value comes through our checks."""
    checked = CheckedCube.of(folder, root)
    metadata = MemoryStore({METADATA: cpu.Buffer.from_bytes(as_file(root.document()))})
    raw = xr.open_zarr(
        metadata, consolidated=True, chunks=None, decode_cf=False, create_default_indexes=False
    )
    variables = {}
    for name, variable in raw.variables.items():
        variable.encoding.pop("filters", None)  # which would not suit a selection that is saved
        if name in root.labels:
            variables[name] = variable.copy(data=checked.read(str(name), {}))
        else:
            variables[name] = _lazy(checked, str(name), variable, coarse)
    cube = xr.decode_cf(xr.Dataset(variables, attrs=raw.attrs))
    return cube.assign_coords({name: each.variable.compute() for name, each in cube.coords.items()})


def _lazy(cube: CheckedCube, name: str, like: xr.Variable, coarse: bool) -> xr.Variable:
    steps = {d: n if d in cube.cell_dims else -1 for d, n in cube.arrays[name].chunks.items()}
    if coarse and "run" in steps:
        steps["run"] *= _COARSE
    values = indexing.LazilyIndexedArray(_CheckedArray(cube, name, like.dtype))
    key = f"{name}-{uuid.uuid4().hex}"  # the same place may hold other values later
    return xr.Variable(like.dims, values, like.attrs, like.encoding).chunk(steps, name=key)


class _CheckedArray(BackendArray):
    def __init__(self, cube: CheckedCube, name: str, dtype: Any) -> None:
        self._cube, self._name = cube, name
        self._sizes = cube.arrays[name].sizes
        self.shape, self.dtype = tuple(self._sizes.values()), dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, index: tuple[int | slice, ...]) -> np.ndarray:
        """The cells that are asked for are read whole, since only so can they be checked."""
        box, within = {}, list(index)
        for axis, (dim, size) in enumerate(self._sizes.items()):
            if dim in self._cube.cell_dims:
                wanted = range(size)[index[axis]]
                if isinstance(wanted, range):
                    box[dim] = range(wanted.start, max(wanted.start, wanted.stop))
                    within[axis] = slice(None, None, wanted.step)
                else:
                    box[dim], within[axis] = range(wanted, wanted + 1), 0
        return self._cube.read(self._name, box)[(*within, ...)]


@dataclass(frozen=True)
class Completion:
    fits: int
    fits_wanted: int
    replicates: int
    replicates_wanted: int

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Completion":
        marks = cube.get("replicate_status", xr.DataArray([]))
        done = xr.Dataset(
            {
                "fits": (cube["status"] != Status.PENDING).sum(),
                "replicates": (marks != ReplicateStatus.PENDING).sum(),
            }
        ).compute()
        return cls(int(done["fits"]), cube["status"].size, int(done["replicates"]), marks.size)

    def __str__(self) -> str:
        fits = f"{self.fits:,} of {self.fits_wanted:,} fits"
        replicates = f" and {self.replicates:,} of {self.replicates_wanted:,} replicates"
        return fits + (replicates if self.replicates_wanted else "")


def check_usable(cube: xr.Dataset) -> None:
    """An unfinished cube never passes for a whole one, nor the mean of a grid for a cube."""
    if cube.attrs.get("fingerprint", {}).get("grid") and _is_reduced(cube):
        raise InputError(
            "this Dataset is a mean or a sum over the cells of a grid, and errors do not add up "
            "so; use cube.rb.derive, as with mean=lambda p: p['year'].mean(['lat', 'lon'])"
        )
    if not cube.attrs.get("complete", True) and not cube.attrs.get("partial"):
        raise InputError(
            f"the cube is unfinished, with {Completion.of(cube)} done; run its job again to "
            "resume it, or use the finished part with rb.open(store, partial=True) or --partial"
        )


def _is_reduced(cube: xr.Dataset) -> bool:
    """Arithmetic changes the type of the status, and cannot keep the text that goes with it."""
    status = cube["status"]
    return status.dtype != np.int8 and (
        "message" not in cube or cube["message"].dims != status.dims
    )
