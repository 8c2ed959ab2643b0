"""Partial sums of passes over many partitions, kept so that a long step survives a kill."""

import hashlib
import io
from dataclasses import dataclass

import numpy as np

from robustboot._cube.fencing import HeldFolder
from robustboot._cube.folder import RESUME, WORK, Folder
from robustboot._errors import InputError
from robustboot_kernels.numerics.arrays import Floats

JOURNAL = "passes-"
_DIGEST_BYTES = 16

Totals = dict[int, list[Floats]]
"""For each of several programs, the results of its reductions."""


@dataclass(frozen=True)
class Journal:
    """Entries are plain arrays: reading one runs no code."""

    folder: HeldFolder
    name: str

    @classmethod
    def of(cls, folder: HeldFolder, identity: str) -> "Journal":
        """``identity`` must differ whenever the job, its data or the step does."""
        return cls(folder, f"{WORK}/{JOURNAL}{_digest(identity, b'').hex()}")

    def entries(self) -> set[str]:
        with self.folder.reporting("read", RESUME):
            return set(self.folder.names(self.name))

    def save(self, entry: str, totals: Totals) -> None:
        arrays = {f"{k}_{i}": array for k, each in totals.items() for i, array in enumerate(each)}
        path, buffer = f"{self.name}/{entry}", io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        content = buffer.getvalue()
        with self.folder.reporting("write to", RESUME):
            self.folder.write({path: content + _digest(path, content)})

    def load(self, entry: str) -> Totals:
        content = read_entry(self.folder, f"{self.name}/{entry}")
        if content is None:
            raise InputError(f"the journal in {self.folder.location} is damaged{RESUME}")
        totals: Totals = {}
        with np.load(io.BytesIO(content)) as arrays:
            for key in arrays.files:
                totals.setdefault(int(key.partition("_")[0]), []).append(arrays[key])
        return totals

    def clear(self) -> None:
        with self.folder.reporting("write to", RESUME):
            self.folder.remove(self.name)


def all_entries(folder: Folder) -> list[str]:
    """The paths of the entries of all journals in a store."""
    journals = [f"{WORK}/{name}" for name in folder.names(WORK) if name.startswith(JOURNAL)]
    return [f"{journal}/{entry}" for journal in journals for entry in folder.names(journal)]


def read_entry(folder: Folder, path: str) -> bytes | None:
    """Its content, unless it is missing, damaged or was written for another path."""
    with folder.reporting("read", RESUME):
        stored = folder.read(path) or b""
    content, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
    return content if digest == _digest(path, content) else None


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.blake2b(name.encode() + content, digest_size=_DIGEST_BYTES).digest()
