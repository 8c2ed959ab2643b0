"""A cube in a Zarr store, while a job holds it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from typing import Any

import zarr
from zarr.codecs import TransposeCodec

from robustboot._cube.atomic_files import WORK, Folder
from robustboot._cube.blocks import Block, Region
from robustboot._cube.journal import Journal
from robustboot._cube.layout import Chunks, CubeLayout
from robustboot._cube.lease import Lease, leases
from robustboot._cube.reading import read_attributes
from robustboot._cube.schema import FORMAT_VERSION, PACKAGE, REPLICATE_VARIABLES, VARIABLES
from robustboot._errors import InputError, listing
from robustboot._paths import Location
from robustboot._scheduling.runner import Runner

_RESUME = "; what is finished is kept, and running the job again resumes it"
_LABEL_CHUNK = 2**20


def previous_job(location: Location) -> dict[str, Any] | None:
    """The attributes of the cube at ``location``; None if the place is free; else an error."""
    folder = Folder(location)
    attrs = read_attributes(folder)
    with folder.reporting("read"):
        if attrs is None and set(folder.names()) - {WORK}:
            raise InputError(
                f"{location} exists and is no robustboot cube, so it is left alone; "
                "choose another store"
            )
    return attrs if attrs and "job" in attrs else None


class Store:
    layout: CubeLayout
    chunks: Chunks

    def __init__(self, folder: Folder, lease: Lease, previous: dict[str, Any] | None) -> None:
        self._folder, self._lease = folder, lease
        self.previous = previous
        """The attributes of the cube that is being resumed or extended."""
        self.resumed = previous is not None

    def check_visible(self, runner: Runner) -> None:
        seen = runner.on_each_worker(partial(_is_held, self._folder, self._lease.name))
        if blind := [address for address, is_visible in seen.items() if not is_visible]:
            raise InputError(
                f"the workers {listing(blind, 3)} cannot see {self._folder.location}; "
                "put the store on a shared file system or an object store"
            )

    def lay_out(self, layout: CubeLayout, chunks: Chunks, attrs: dict[str, Any]) -> None:
        """Create or grow the arrays. If this is cut short, doing it again completes it."""
        self.layout, self.chunks = layout, chunks
        fixed = {k: v for k, v in asdict(chunks).items() if layout.sizes[k]}
        self._attrs = attrs | {"chunks": fixed, "complete": False}
        with self._folder.reporting("write to"):
            if self.resumed:
                self._check_unaltered()
            else:
                self._clear()
            self._folder.write_group("", attributes=self._attrs | {"laying_out": True})
            group = zarr.open_group(self._folder.location.url, mode="r+", use_consolidated=False)
            arrays = {name: self._require(group, name) for name in layout.variables}
            labels = layout.labels()
            auxiliary = " ".join(name for name, (dims, _) in labels.items() if dims != (name,))
            if layout.truth is not None:
                labels["truth"] = (("parameter", "scenario"), layout.truth)
            arrays |= {name: _write_labels(group, name, *each) for name, each in labels.items()}
            self._attrs |= {"coordinates": auxiliary} if auxiliary else {}
            self._members = {name: _metadata(self._folder, name) for name in arrays}
            self._publish(complete=False)

    def read(self, region: Region, names: list[str]) -> Block:
        with self._folder.reporting("read"):
            return Block.read(region, names, _arrays(self._folder, self._lease.name))

    def block_io(self, region: Region, *, blank: bool) -> "_BlockIO":
        names = region.variables(self.layout)
        return _BlockIO(self._folder, self._lease.name, region, names, self.layout.sizes, blank)

    def collect(self, block: Block | None) -> None:
        """The workers have written it."""

    def journal(self, step: str) -> Journal:
        return Journal(self._folder, f"{WORK}/passes-{step}")

    def finish(self) -> None:
        with self._folder.reporting("write to", _RESUME):
            _check_held(self._folder, self._lease.name)
            self._publish(complete=True)

    def discard(self) -> None:
        """Remove a new cube that holds no result."""
        self._clear()
        self._folder.remove("zarr.json")

    def _publish(self, complete: bool) -> None:
        members = {"kind": "inline", "must_understand": False, "metadata": self._members}
        attributes = self._attrs | {"complete": complete}
        self._folder.write_group("", attributes=attributes, consolidated_metadata=members)

    def _clear(self) -> None:
        """It stays recognisable as a cube to the last, in case this is cut short."""
        self._folder.write_group(
            "", attributes={"format_version": FORMAT_VERSION, "package": PACKAGE}
        )
        for name in set(self._folder.names()) - {WORK, "zarr.json"}:
            self._folder.remove(name)
        for name in self._folder.names(WORK):
            if name.startswith("passes-"):
                self._folder.remove(f"{WORK}/{name}")

    def _chunk_shape(self, name: str) -> tuple[int, ...]:
        sizes = self.layout.sizes | asdict(self.chunks)
        return tuple(sizes[dim] for dim in self.layout.dims(name))

    def _check_unaltered(self) -> None:
        """A copy saved with other chunks would let two tasks write to the same one."""
        for name in set(self.layout.variables) & set(self._folder.names()):
            if not (metadata := _metadata(self._folder, name)):
                continue
            found = metadata["chunk_grid"]["configuration"]["chunk_shape"]
            pairs = zip(self.layout.dims(name), found, self._chunk_shape(name), strict=False)
            has_fill = name.endswith("status") <= (metadata["fill_value"] == VARIABLES[name].fill)
            if not has_fill or any("parameter" not in dim and a != b for dim, a, b in pairs):
                raise InputError(
                    f"{self._folder.location} is a copy that was saved by other means, and "
                    "cannot be extended; choose another store"
                )

    def _require(self, group: zarr.Group, name: str) -> Any:
        variable, shape = VARIABLES[name], self.layout.shape(name)
        if self.resumed and name in group:
            array: Any = group[name]
            if array.shape != shape:
                array.resize(shape)
            return array
        by_cell = TransposeCodec(order=range(len(shape))[::-1])  # as a block holds them
        return group.create_array(
            name,
            shape=shape,
            chunks=self._chunk_shape(name),
            dtype=str if variable.fill == "" else variable.dtype,
            fill_value=variable.fill,
            dimension_names=self.layout.dims(name),
            attributes=variable.attrs,
            filters=[by_cell] if name in REPLICATE_VARIABLES else None,
            compressors=None if name == "replicates" else "auto",  # random digits do not compress
        )


def _write_labels(group: zarr.Group, name: str, dims: tuple[str, ...], values: Any) -> Any:
    array = group.create_array(
        name,
        shape=values.shape,
        chunks=tuple(min(size, _LABEL_CHUNK) for size in values.shape),
        dtype=str if values.dtype == object else values.dtype,
        dimension_names=dims,
        overwrite=True,
    )
    array[...] = values
    return array


def _metadata(folder: Folder, name: str) -> Any:
    return json.loads(folder.read(f"{name}/zarr.json") or "null")


@contextmanager
def hold_store(location: Location, *, overwrite: bool) -> Iterator[Store]:
    previous_job(location)  # before a lease is left in what may be someone else's folder
    folder = Folder(location)
    system, root = location.resolve()
    existed, lease = system.exists(root), Lease(folder)
    try:
        with folder.reporting("write to"):
            lease.acquire()
        yield Store(folder, lease, None if overwrite else previous_job(location))
    finally:
        with suppress(OSError):  # what is left behind does no harm, and the first error matters
            lease.release()
            attrs = read_attributes(folder)
            if not leases(folder) and (attrs is None or attrs.get("complete")):
                folder.remove(WORK)
                if attrs is None and not existed and not folder.names():
                    folder.remove()


def _is_held(folder: Folder, lease: str) -> bool:
    try:
        return folder.read(lease) is not None
    except OSError:
        return False


def _check_held(folder: Folder, lease: str) -> None:
    if folder.read(lease) is None:
        raise InputError(
            f"this job's lease on {folder.location} is gone: a worker cannot see the store, "
            "or another job has taken it over"
        )


@lru_cache(maxsize=4)
def _arrays(folder: Folder, lease: str) -> dict[str, Any]:
    """Opened once for each job in each process."""
    return dict(zarr.open_group(folder.location.url, mode="r+").arrays())


@dataclass(frozen=True, eq=False)
class _BlockIO:
    folder: Folder
    lease: str
    region: Region
    names: list[str]
    sizes: dict[str, int]
    blank: bool

    def read(self) -> Block:
        with self.folder.reporting("read", _RESUME):
            _check_held(self.folder, self.lease)
            if self.blank:
                return Block.blank(self.region, self.names, self.sizes)
            return Block.read(self.region, self.names, _arrays(self.folder, self.lease))

    def write(self, block: Block) -> None:
        with self.folder.reporting("write to", _RESUME):
            _check_held(self.folder, self.lease)
            block.write(_arrays(self.folder, self.lease))
