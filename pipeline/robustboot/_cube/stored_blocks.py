"""How a task reads its block from a store, and writes it back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustboot._cube.arrays import Box
from robustboot._cube.blocks import Block, Region
from robustboot._cube.checked import CheckedCube
from robustboot._cube.fencing import HeldFolder
from robustboot._cube.folder import RESUME
from robustboot._cube.schema import MARKS, mark_of
from robustboot._data.grid import Grid


@dataclass(frozen=True, eq=False)
class StoredBlockIO:
    """A variable that the store lacks is blank in the block, and is not written."""

    folder: HeldFolder
    cube: CheckedCube
    region: Region
    names: list[str]
    sizes: dict[str, int]
    grid: Grid | None
    blank: bool

    def read(self) -> Block:
        with self.folder.reporting("read", RESUME):
            self.folder.check_held()
        return Block.blank(self.region, self.names, self.sizes) if self.blank else self.stored()

    def marks(self) -> Block:
        return replace(self, names=[name for name in self.names if name in MARKS]).stored()

    def stored(self) -> Block:
        """The block as the store has it."""
        block = Block.blank(self.region, self.names, self.sizes)
        for name in self.cube.variables.intersection(self.names):
            for places, box in self._boxes():
                self._view(block, name, places, box)[...] = self.cube.read(name, box)
        return block

    def write(self, block: Block) -> None:
        """A mark is written last. If it is new it is also written first, as pending.

        So a chunk of values never exists without its mark, nor a finished mark without its values,
        and the loss of either can be told from work that is not done.
        """
        marks = [mark for mark in MARKS if mark in block.changed]
        values = [n for n in self.names if mark_of(n) in marks and n not in MARKS]
        with self.folder.reporting("write to", RESUME):
            stages = [self._pending(marks), self._files(block, values)]
            self.folder.write(*stages, *(self._files(block, [mark]) for mark in marks))

    def _pending(self, marks: list[str]) -> dict[str, bytes]:
        files = self._files(Block.blank(self.region, marks, self.sizes), marks)
        return {path: content for path, content in files.items() if not self.folder.has(path)}

    def _files(self, block: Block, names: list[str]) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        for name in (name for name in names if name in self.cube.variables):
            for places, box in self._boxes():
                places, kept = _from_scenario(self.cube.first_scenario[name], places, box)
                if kept["scenario"]:
                    values = self._view(block, name, places, kept)
                    files |= self.cube.arrays[name].encode(kept, values)
        return files

    def _boxes(self) -> Iterator[tuple[slice, Box]]:
        on_grid = self.grid.box(self.region.runs) if self.grid else {}
        return ((places, box | on_grid) for places, box in self.region.boxes())

    def _view(self, block: Block, name: str, places: slice, box: Box) -> Any:
        """Some scenarios of a block's array, with the dimensions that the store has."""
        sizes = self.cube.arrays[name].sizes
        shape = [len(box[dim]) if dim in box else size for dim, size in sizes.items()]
        return np.reshape(block.arrays[name][..., places, :], shape, copy=False)


def _from_scenario(first: int, places: slice, box: Box) -> tuple[slice, Box]:
    skipped = max(0, first - box["scenario"].start)
    kept = {**box, "scenario": box["scenario"][skipped:]}
    return slice(places.start + skipped, places.stop), kept
