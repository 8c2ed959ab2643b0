"""Reading a stored cube: what comes out is what was written, or else an error says what is not."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustboot._cube import format_1
from robustboot._cube.arrays import Box, StoredArray, cells_of
from robustboot._cube.folder import Folder
from robustboot._cube.root import Root
from robustboot._cube.schema import CELL_DIMS, MARKS, VARIABLES, mark_of
from robustboot._errors import InputError
from robustboot_kernels.status import Status

CURE = "run its job again, which recomputes just what is damaged"


@dataclass(frozen=True)
class Damage:
    path: str
    fault: str
    array: str = ""
    """Whose values are lost; none if the file holds metadata or a journal's sums."""
    box: Box | None = None

    def __str__(self) -> str:
        return f"{self.path} {self.fault}"


class DamageError(InputError):
    def __init__(self, folder: Folder, damage: Damage) -> None:
        super().__init__(folder, damage)
        self.damage = damage

    def __str__(self) -> str:
        where = self.args[0].location
        return f"the array {self.damage.array!r} of {where} is damaged: {self.damage}; {CURE}"


@dataclass(frozen=True, eq=False)
class CheckedCube:
    """All that a task needs to read a store, so that it never relies on a cached root."""

    folder: Folder
    arrays: Mapping[str, StoredArray]
    labels: frozenset[str]
    variables: frozenset[str]
    first_scenario: Mapping[str, int]
    """For each array that robustboot wrote. The scenarios before it lack the array."""
    growth: list[list[int]]
    """How many scenarios and parameters the cube had, each time that it gained parameters."""
    staged: str
    """The subfolder with the labels, while they are being moved into place."""
    is_complete: bool
    is_sealed: bool
    is_copy: bool

    @classmethod
    def of(cls, folder: Folder, root: Root) -> "CheckedCube":
        storage, attrs = root.storage, root.attrs
        staged = attrs.get("laying_out")
        return cls(
            folder,
            root.arrays,
            root.labels,
            root.variables,
            storage["arrays"],
            storage["growth"],
            staged if isinstance(staged, str) else "",
            bool(attrs.get("complete")),
            root.is_sealed,
            root.is_copy,
        )

    @cached_property
    def cell_dims(self) -> frozenset[str]:
        """Those along which tasks divide the cube, the dimensions of a grid among them."""
        return frozenset(CELL_DIMS).union(
            *(self.arrays[n].sizes for n in self.arrays.keys() & MARKS)
        )

    def read(self, name: str, box: Box) -> np.ndarray:
        """The values in ``box``, which spans the dimensions that are not ``cell_dims``."""
        with self.folder.reporting("read"):
            values, absent = self._fetch(name, box)
            needed = [path for path, part in absent.items() if self._needs_file(name, part)]
            due = self._cells_due(name, box, values)
            if needed or np.any(due):
                # A running job may have finished these cells between the two looks.
                values, absent = self._fetch(name, box)
                self._check(name, box, absent, needed, due & self._blank(name, values))
        return values

    def _fetch(self, name: str, box: Box) -> tuple[np.ndarray, dict[str, Box]]:
        """The values, and the chunks that have no file."""
        array = self.arrays[name]
        parts = array.files(box)
        files = self.folder.read_all(parts)
        if self.staged and name in self.labels:
            staged = self.folder.read_all(f"{self.staged}/{path}" for path in parts)
            files |= {path.removeprefix(f"{self.staged}/"): each for path, each in staged.items()}
        absent = {path: part for path, part in parts.items() if path not in files}
        if (values := _decoded(array, box, files)) is None:
            path = next(p for p in files if _decoded(array, parts[p], {p: files[p]}) is None)
            fault = "fails its checksum" if self.is_sealed else "cannot be decoded"
            raise DamageError(self.folder, Damage(path, fault, name, parts[path]))
        return values, absent

    def _check(
        self, name: str, box: Box, absent: Mapping[str, Box], needed: list[str], lacking: Any
    ) -> None:
        for path in needed:
            if path in absent:
                raise DamageError(self.folder, Damage(path, "is missing", name, absent[path]))
        if np.any(lacking):
            array = self.arrays[name]
            dims = [dim for dim in array.sizes if dim in self.cell_dims]
            cell = {
                dim: box.get(dim, range(array.sizes[dim]))[i : i + 1]
                for dim, i in zip(dims, np.argwhere(lacking)[0], strict=True)
            }
            path, part = next(iter(array.files(cell).items()))
            fault = "is missing" if path in absent else "lacks a value that was computed"
            raise DamageError(self.folder, Damage(path, fault, name, part))

    def _needs_file(self, name: str, chunk: Box) -> bool:
        if self.is_copy or name not in self.first_scenario:
            return False
        if name in self.labels:
            return self.is_sealed or format_1.needs_its_file(self.arrays[name], self._reader({}))
        if not self.is_sealed or self._predates(name, chunk):
            return False
        if self.is_complete:
            return True
        cells = cells_of(chunk, self.cell_dims)
        if name in MARKS:  # it is written before its values, as pending, and again after them
            return self.folder.has(next(iter(self.arrays[MARKS[name]].files(cells))))
        mark = "replicate_status" if "replicate" in chunk else "status"
        return not self._blank(mark, self.read(mark, cells)).all()

    def _predates(self, name: str, chunk: Box) -> bool:
        """Whether the chunk's scenarios were there before its variable or its parameters."""
        scenario = chunk.get("scenario", range(0)).start
        parameter = max(chunk.get(dim, range(0)).start for dim in ("parameter", "parameter_2"))
        return scenario < self.first_scenario[name] or any(
            scenario < scenarios and parameter >= parameters
            for scenarios, parameters in self.growth
        )

    def _cells_due(self, name: str, box: Box, values: np.ndarray) -> Any:
        """The cells that are blank in ``values`` though the rest of the cube says otherwise."""
        if self.is_copy or name not in self.variables:
            return False
        if name in MARKS:
            return self.is_complete & self._blank(name, values)
        statuses = VARIABLES[name].present_when
        is_implied = not self.is_sealed and name in format_1.IMPLIED
        if not (statuses or is_implied) or not (blank := self._blank(name, values)).any():
            return False
        if statuses:
            return blank & np.isin(self.read(mark_of(name), box), statuses)
        is_fitted = self.read("status", box) == Status.OK
        return blank & is_fitted & format_1.cells_with_a_value(name, self._reader(box))

    def _reader(self, box: Box) -> format_1.Reader:
        return lambda name: self._fetch(name, box)[0] if name in self.arrays else None

    def _blank(self, name: str, values: np.ndarray) -> Any:
        """For each cell, whether it holds nothing but the fill value."""
        array = self.arrays[name]
        is_fill = np.isnan(values) if array.fill != array.fill else values == array.fill
        within = (i for i, dim in enumerate(array.sizes) if dim not in self.cell_dims)
        return is_fill.all(tuple(within))


def _decoded(array: StoredArray, box: Box, files: Mapping[str, bytes]) -> np.ndarray | None:
    try:
        return array.decode(box, files)
    except (ValueError, RuntimeError, TypeError, IndexError):  # each codec has its own
        return None
