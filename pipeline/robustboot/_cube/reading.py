"""Opening a stored cube, and telling how much of it is done."""

import json
from dataclasses import dataclass
from typing import Any

import xarray as xr

from robustboot._cube.atomic_files import Folder
from robustboot._cube.schema import FORMAT_VERSION, PACKAGE
from robustboot._errors import InputError
from robustboot._paths import Location
from robustboot_kernels.status import ReplicateStatus, Status

_COARSE = 32


def _read_root(folder: Folder) -> dict[str, Any] | None:
    with folder.reporting("read"):
        content = folder.read("zarr.json")
    try:
        root: dict[str, Any] = json.loads(content or "")
        version = root["attributes"]["format_version"]
        if root["attributes"]["package"] != PACKAGE:
            return None
    except (ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder.location} has format {version!r}, and this version of robustboot knows "
            f"formats up to {FORMAT_VERSION}; upgrade robustboot"
        )
    return root


def read_attributes(folder: Folder) -> dict[str, Any] | None:
    """Those of the cube in ``folder``, if it holds one."""
    root = _read_root(folder)
    return None if root is None else root["attributes"]


def open_cube(location: Location, *, partial: bool, coarse: bool = False) -> xr.Dataset:
    """``coarse`` chunks make a small graph, and suit any variable but the replicates."""
    root = _read_root(Folder(location))
    if root is None:
        raise InputError(f"there is no robustboot cube at {location}; check the path")
    if "job" not in root["attributes"] or root["attributes"].get("laying_out"):
        raise InputError(f"{location} is still being laid out; if its job has died, run it again")
    is_consolidated = bool(root.get("consolidated_metadata"))
    stored = root["attributes"].get("chunks", {})
    chunks = {"run": _COARSE * stored["run"]} if coarse and "run" in stored else {}
    cube: xr.Dataset = xr.open_zarr(location.url, consolidated=is_consolidated, chunks=chunks)
    cube = cube.assign_coords({name: each.variable.compute() for name, each in cube.coords.items()})
    if "truth" in cube:  # whose one chunk would disagree with all others
        cube["truth"].load()
    for variable in cube.variables.values():
        variable.encoding.pop("filters", None)  # which would not suit a selection that is saved
    if partial and not cube.attrs["complete"]:
        cube.attrs["partial"] = True
    check_usable(cube)
    return cube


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
    """An unfinished cube never passes for a whole one, however it was opened."""
    if not cube.attrs.get("complete", True) and not cube.attrs.get("partial"):
        raise InputError(
            f"the cube is unfinished, with {Completion.of(cube)} done; run its job again to "
            "resume it, or use the finished part with rb.open(store, partial=True) or --partial"
        )
