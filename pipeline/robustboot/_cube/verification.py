"""Finding all the damage in a store, by reading the whole of it."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

from robustboot._cube.arrays import Box
from robustboot._cube.checked import CheckedCube, Damage, DamageError
from robustboot._cube.folder import Folder
from robustboot._cube.journal import all_entries, read_entry
from robustboot._cube.root import Root, damaged_metadata
from robustboot._cube.schema import MARKS, mark_of
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_FILES_PER_TASK = 64
_UNREADABLE = "is missing or has been altered"

T = TypeVar("T")


def find_damage(folder: Folder, root: Root, runner: Runner) -> list[Damage]:
    """Each damaged file once, in order of its path. The workers do the reading."""
    cube = CheckedCube.of(folder, root)
    with folder.reporting("read"):
        found = {path: Damage(path, _UNREADABLE) for path in damaged_metadata(folder, root)}
        entries = all_entries(folder) if root.is_sealed else []
    tasks = (task(_check_chunks, cube, each)() for each in _batches(_parts(cube)))
    with runner.progress.bar("Verifying", sum(1 for _ in _batches(_parts(cube)))) as advance:
        for damages in runner.stream(tasks):
            found |= {damage.path: damage for damage in damages}
            advance(1)
    for damages in runner.stream(task(_check_entries, folder, e)() for e in _batches(entries)):
        found |= {damage.path: damage for damage in damages}
    return [found[path] for path in sorted(found)]


def _parts(cube: CheckedCube) -> Iterator[tuple[str, Box]]:
    for name in cube.first_scenario:
        if name in cube.arrays:
            yield from ((name, box) for box in cube.arrays[name].cell_boxes(cube.cell_dims))


def _batches(items: Iterable[T]) -> Iterator[list[T]]:
    waiting = iter(items)
    while batch := list(islice(waiting, _FILES_PER_TASK)):
        yield batch


def _check_chunks(cube: CheckedCube, parts: list[tuple[str, Box]]) -> list[Damage]:
    found = []
    for name, box in parts:
        try:
            if _is_begun(cube, name, box):
                cube.read(name, box)
        except DamageError as error:
            found.append(error.damage)
    return found


def _is_begun(cube: CheckedCube, name: str, box: Box) -> bool:
    """Most of a job that was stopped early has no files, and need not be decoded."""
    if cube.is_complete or name not in cube.variables or name in MARKS:
        return True
    paths = [path for each in (mark_of(name), name) for path in cube.arrays[each].files(box)]
    with cube.folder.reporting("read"):
        return any(map(cube.folder.has, paths))


def _check_entries(folder: Folder, paths: list[str]) -> list[Damage]:
    """One that is gone by now was cleared by its running job."""
    failing = [path for path in paths if read_entry(folder, path) is None]
    with folder.reporting("read"):
        return [Damage(path, "fails its checksum") for path in failing if folder.has(path)]
