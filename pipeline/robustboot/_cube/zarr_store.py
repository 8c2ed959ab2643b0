"""A cube in a Zarr store, while a job holds it."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from robustboot._cube.arrays import cells_of
from robustboot._cube.blocks import Block, Region
from robustboot._cube.checked import CheckedCube, Damage
from robustboot._cube.fencing import DRAFTS, LEASE, HeldFolder, LeaseLostError
from robustboot._cube.folder import RESUME, WORK, Folder
from robustboot._cube.journal import Journal
from robustboot._cube.laying_out import Blueprint
from robustboot._cube.layout import Chunks, CubeLayout
from robustboot._cube.lease import Lease
from robustboot._cube.reading import lost_root
from robustboot._cube.root import (
    BACKUP,
    METADATA,
    Root,
    as_file,
    group,
    has_lost_its_root,
    read_root,
)
from robustboot._cube.schema import FORMAT_VERSION, MARKS, PACKAGE, mark_of
from robustboot._cube.stored_blocks import StoredBlockIO
from robustboot._cube.verification import find_damage
from robustboot._errors import InputError, counted, listing
from robustboot._paths import Location
from robustboot._scheduling.progress import Progress
from robustboot._scheduling.runner import Runner

_JOURNALS_DEPEND_ON = ("package_version", "weight_stream_version", "seed", "fingerprint")


def previous_cube(folder: Folder, *, overwrite: bool) -> Root | None:
    """The root of the cube in ``folder``; None if the place is free; else an error."""
    root = read_root(folder)
    with folder.reporting("read"):
        if root is None and set(folder.names()) - {WORK}:
            if not has_lost_its_root(folder):
                raise InputError(
                    f"{folder.location} exists and is no robustboot cube, so it is left alone; "
                    "choose another store"
                )
            if not overwrite:
                raise lost_root(folder.location)
    return root if root and "job" in root.attrs else None


class Store:
    layout: CubeLayout
    _root: Root
    _cube: CheckedCube

    def __init__(self, folder: HeldFolder, *, overwrite: bool) -> None:
        self._folder, found = folder, previous_cube(folder, overwrite=overwrite)
        self.previous = None if overwrite else found
        """The root of the cube that is being resumed or extended."""
        self.resumed = self.previous is not None
        self.replaces_a_cube = overwrite and found is not None

    def check_visible(self, runner: Runner) -> None:
        seen = runner.on_each_worker(partial(_is_visible, self._folder))
        if blind := [address for address, is_visible in seen.items() if not is_visible]:
            raise InputError(
                f"the workers {listing(blind, 3)} cannot see {self._folder.location}; "
                "put the store on a shared file system or an object store"
            )

    def forget(self, scenarios: set[int]) -> None:
        """Make these scenarios of a campaign pending, while the root still names their old job."""
        if self.previous is None or not scenarios:
            return
        self.previous = replace(self.previous, attrs=self.previous.attrs | {"complete": False})
        cube = self._cube = CheckedCube.of(self._folder, self.previous)
        parts = [
            Damage("", "is outdated", name, box)
            for name in cube.variables
            for box in cube.arrays[name].cell_boxes(cube.cell_dims)
            if box["scenario"].start in scenarios
        ]
        with self._folder.reporting("write to", RESUME):
            self._folder.write(*self.previous.files())
            self._forget(parts)

    def prepare(
        self, layout: CubeLayout, chunks: Chunks, attrs: Mapping[str, Any], runner: Runner
    ) -> bool:
        """Lay the cube out, mark what is damaged as not done, and tell whether work is left."""
        self.layout, previous = layout, self.previous
        blueprint = Blueprint(self._folder, layout, chunks, previous)
        damages = None
        if previous and previous.attrs.get("complete") and previous.attrs["job"] == attrs["job"]:
            damages = find_damage(self._folder, previous, runner)
            if not (damages or blueprint.new_labels):
                return False
        with self._folder.reporting("write to", RESUME * self.resumed):
            self._lay_out(blueprint.root(attrs), blueprint.new_labels)
            if previous and damages is None:
                damages = find_damage(self._folder, self._root, runner)
            if lost := [each for each in damages or () if self._needs_computing(each)]:
                runner.progress.say(f"computing {counted(len(lost), 'damaged file')} again")
                self._forget(lost)
        return True

    def block_io(self, region: Region, *, blank: bool) -> StoredBlockIO:
        names = region.variables(self.layout)
        sizes, grid = self.layout.sizes, self.layout.grid
        return StoredBlockIO(self._folder, self._cube, region, names, sizes, grid, blank)

    def collect(self, block: Block | None) -> None:
        """The workers have written it."""

    def journal(self, step: str) -> Journal:
        """More replicates leave it valid. Any other change of job or data gives another."""
        attrs = self._root.attrs
        job = attrs["job"] | {"replicates": None}
        identity = [step, job, *(attrs[name] for name in _JOURNALS_DEPEND_ON)]
        return Journal.of(self._folder, json.dumps(identity, sort_keys=True))

    def finish(self) -> None:
        with self._folder.reporting("write to", RESUME):
            done = replace(self._root, attrs=self._root.attrs | {"complete": True})
            self._folder.write(*done.files())

    def discard(self) -> None:
        """Remove a new cube that holds no result."""
        with self._folder.reporting("write to"):
            self._clear()
            self._folder.remove(BACKUP)
            self._folder.remove(METADATA)

    def _lay_out(self, root: Root, labels: Mapping[str, bytes]) -> None:
        """Wherever this is cut short, a stored cube opens in its old shape or in its new one.

        New labels are first put aside, where the new root finds them until they are in place.
        """
        self._root, self._cube = root, CheckedCube.of(self._folder, root)
        own = {name: root.arrays[name].metadata for name in root.storage["arrays"]}
        files = {f"{name}/{METADATA}": as_file(each) for name, each in own.items()}
        if self.previous is None:
            self._clear()
            self._folder.write(files | dict(labels), *root.files())
            return
        present = self._folder.read_all(files)
        files = {path: each for path, each in files.items() if present.get(path) != each}
        aside = f"{WORK}/labels-{uuid.uuid4().hex}"
        if files or labels:
            moving = replace(root, attrs=root.attrs | {"laying_out": aside})
            staged = {f"{aside}/{path}": content for path, content in labels.items()}
            self._folder.write(staged, *moving.files(), files | dict(labels))
        self._folder.write(*root.files())
        for name in (aside, *self.previous.arrays.keys() - root.arrays.keys()):
            self._folder.remove(name)

    def _needs_computing(self, damage: Damage) -> bool:
        """Laying out has put the metadata and the labels right."""
        is_journal = damage.path.startswith(f"{WORK}/")
        return is_journal or (damage.box is not None and damage.array not in self._root.labels)

    def _forget(self, damages: list[Damage]) -> None:
        """Make damaged cells pending, so that they are computed as any others that are left."""
        arrays, pending, useless = self._cube.arrays, dict[str, bytes](), []
        if unknown := {each.array for each in damages} - self._cube.variables - {""}:
            raise InputError(
                f"{self._folder.location} is damaged in {listing(sorted(unknown))}, which this "
                "version of robustboot cannot compute; upgrade robustboot"
            )
        for damage in damages:
            if damage.box is None:
                useless.append(damage.path)
                continue
            mark, cells = arrays[mark_of(damage.array)], cells_of(damage.box, self._cube.cell_dims)
            pending |= mark.encode(cells, mark.fill)
            useless += [] if damage.array in MARKS else arrays[damage.array].files(cells)
        self._folder.write(pending)
        for path in useless:
            self._folder.remove(path)

    def _clear(self) -> None:
        """It stays recognisable as a cube to the last, in case this is cut short."""
        empty = Root({"format_version": FORMAT_VERSION, "package": PACKAGE}, {}, is_sealed=True)
        self._folder.write(*empty.files())
        for name in set(self._folder.names()) - {WORK, BACKUP, METADATA}:
            self._folder.remove(name)
        _clear_work(self._folder, METADATA)


@contextmanager
def hold_store(location: Location, progress: Progress, *, overwrite: bool) -> Iterator[Store]:
    folder = HeldFolder.new(location)
    previous_cube(folder, overwrite=overwrite)  # before a lease is left in someone else's folder
    with folder.reporting("read"):
        existed = folder.has("")
    lease, is_mine = Lease(folder), False
    try:
        with folder.reporting("write to"):
            lease.acquire(progress)
            is_mine = True
            folder.write({f"{WORK}/{METADATA}": as_file(group())})
        yield Store(folder, overwrite=overwrite)
    finally:
        # What is left behind does no harm, and the first error matters.
        with suppress(OSError, InputError):
            root = read_root(folder) if is_mine else None
            if is_mine and (root is None or root.attrs.get("complete")):
                _clear_work(folder)
        with suppress(OSError, LeaseLostError):
            lease.release()
            folder.remove_if_empty(WORK)
            if not existed:
                folder.remove_if_empty("")


def _clear_work(folder: HeldFolder, *kept: str) -> None:
    for name in folder.names(WORK):
        if not name.startswith((LEASE, DRAFTS, *kept)):
            folder.remove(f"{WORK}/{name}")


def _is_visible(folder: HeldFolder) -> bool:
    try:
        return folder.is_held()
    except OSError:
        return False
