"""Partial sums of passes over many partitions, kept so that a long step survives a kill."""

import io
from dataclasses import dataclass

import numpy as np

from robustboot._cube.atomic_files import Folder
from robustboot_kernels.numerics.arrays import Floats

Totals = dict[int, list[Floats]]
"""For each of several programs, the results of its reductions."""


@dataclass(frozen=True)
class Journal:
    """Entries are plain arrays: reading one runs no code."""

    folder: Folder
    name: str

    def entries(self) -> set[str]:
        return set(self.folder.names(self.name))

    def save(self, entry: str, totals: Totals) -> None:
        arrays = {f"{k}_{i}": array for k, each in totals.items() for i, array in enumerate(each)}
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        with self.folder.reporting("write to", "; run the job again to resume it"):
            self.folder.write(f"{self.name}/{entry}", content.getvalue())

    def load(self, entry: str) -> Totals:
        totals: Totals = {}
        with np.load(io.BytesIO(self.folder.read(f"{self.name}/{entry}") or b"")) as arrays:
            for key in arrays.files:
                totals.setdefault(int(key.partition("_")[0]), []).append(arrays[key])
        return totals

    def clear(self) -> None:
        self.folder.remove(self.name)
