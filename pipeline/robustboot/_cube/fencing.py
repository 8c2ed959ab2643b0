"""Changing a store, in a way that only the holder of its lease can.

A file is first written to the holder's own folder of drafts, and then moved into place. Whoever
takes the lease removes that folder. So a writer that was suspended at any point, even just after it
had checked its lease, finds nothing to move when it wakes.
"""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from robustboot._cube.folder import WORK, Folder
from robustboot._errors import InputError
from robustboot._paths import Location, retrying

LEASE, DRAFTS = "lease-", "drafts-"
_DELETES_PER_CHECK = 64

Files = Mapping[str, bytes]


class LeaseLostError(InputError):
    """Another job has taken the store, or this process cannot see it."""


@dataclass(frozen=True)
class HeldFolder(Folder, ABC):
    """A store as one job may change it. It travels to that job's workers."""

    holder: str

    @staticmethod
    def new(location: Location) -> "HeldFolder":
        return (_OnDisk if location.is_local else _InObjectStore)(location, uuid.uuid4().hex)

    @property
    def lease(self) -> str:
        return f"{WORK}/{LEASE}{self.holder}"

    @property
    def drafts(self) -> str:
        return f"{WORK}/{DRAFTS}{self.holder}"

    def is_held(self) -> bool:
        return self.read(self.lease) is not None

    def check_held(self) -> None:
        if not self.is_held():
            raise LeaseLostError(
                f"this job's lease on {self.location} is gone: a worker cannot see the store, "
                "or another job has taken it over"
            )

    def write(self, *stages: Files) -> None:
        """Each file appears whole or not at all, and each stage is on disk before the next."""
        with self._fenced():
            retrying(lambda: self._write(stages))

    def remove(self, name: str) -> None:
        """Remove a file or a subfolder, if it is there."""
        with self._fenced():
            self._remove(name)

    @abstractmethod
    def announce(self, lease: bytes) -> None:
        """Create the lease, without which nothing else can be written."""

    @abstractmethod
    def withdraw(self) -> None:
        """Remove the lease and the drafts, which are this job's whoever has the store."""

    @abstractmethod
    def remove_if_empty(self, name: str) -> None:
        """Remove a subfolder that holds nothing. Object stores have no such thing."""

    @abstractmethod
    def _write(self, stages: Sequence[Files]) -> None: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    @contextmanager
    def _fenced(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            self.check_held()
            raise

    def _new_draft(self) -> str:
        return f"{self.drafts}/{uuid.uuid4().hex}"


class _OnDisk(HeldFolder):
    """A rename is atomic, on NFS too. A removal is a rename into the drafts."""

    def is_held(self) -> bool:
        return super().is_held() and self.has(self.drafts)

    def announce(self, lease: bytes) -> None:
        _flush_folders(retrying(lambda: _make_folder(self._path(self.drafts))))
        retrying(lambda: self._draft(lease).replace(self._path(self.lease)))

    def withdraw(self) -> None:
        shutil.rmtree(self._path(self.drafts), ignore_errors=True)
        self._path(self.lease).unlink(missing_ok=True)

    def remove_if_empty(self, name: str) -> None:
        with suppress(OSError):
            self._path(name).rmdir()

    def _write(self, stages: Sequence[Files]) -> None:
        drafts = [{name: self._draft(content) for name, content in s.items()} for s in stages]
        self.check_held()
        for stage in drafts:
            changed: set[Path] = set()
            for name, draft in stage.items():
                target = self._path(name)
                draft.stat()  # without its drafts, a writer must not even make a folder
                changed |= {target.parent, *_make_folder(target.parent)}
                draft.replace(target)
            _flush_folders(changed)

    def _draft(self, content: bytes) -> Path:
        draft = self._path(self._new_draft())
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return draft

    def _remove(self, name: str) -> None:
        target, trash = self._path(name), self._path(self._new_draft())
        self.check_held()
        try:
            retrying(lambda: target.replace(trash))
        except FileNotFoundError:
            self.check_held()
            return
        _flush_folders({target.parent})
        if trash.is_dir() and not trash.is_symlink():
            shutil.rmtree(trash, ignore_errors=True)  # what is left goes with the drafts
        else:
            trash.unlink()

    def _path(self, name: str) -> Path:
        return Path(self.location.url, name)


def _make_folder(folder: Path) -> set[Path]:
    """Return the folders that have gained an entry."""
    if folder.is_dir():
        return set()
    changed = _make_folder(folder.parent)
    folder.mkdir(exist_ok=True)
    return changed | {folder.parent}


def _flush_folders(folders: set[Path]) -> None:
    """A new name survives a power cut only then. Not every system can flush a folder."""
    for folder in folders:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


class _InObjectStore(HeldFolder):
    """The server copies a draft into place. A deletion can only be preceded by a check."""

    def announce(self, lease: bytes) -> None:
        system, root = self.location.resolve()
        retrying(lambda: system.pipe_file(f"{root}/{self.lease}", lease))

    def withdraw(self) -> None:
        self._delete([*self._files(self.drafts), self.lease])

    def remove_if_empty(self, name: str) -> None:
        pass

    def _write(self, stages: Sequence[Files]) -> None:
        system, root = self.location.resolve()
        drafts = [{self._new_draft(): name for name in stage} for stage in stages]
        targets = {draft: name for stage in drafts for draft, name in stage.items()}
        contents = {
            draft: stage[name]
            for stage, names in zip(stages, drafts, strict=True)
            for draft, name in names.items()
        }
        self._each(lambda draft: system.pipe_file(f"{root}/{draft}", contents[draft]), [*targets])
        try:
            self.check_held()  # so whoever takes the lease from now on will find these drafts
            for stage in drafts:
                self._each(
                    lambda d: system.cp_file(f"{root}/{d}", f"{root}/{targets[d]}"), [*stage]
                )
        finally:
            self._delete([*targets])

    def _remove(self, name: str) -> None:
        files = self._files(name)
        for first in range(0, len(files), _DELETES_PER_CHECK):
            self.check_held()
            self._delete(files[first : first + _DELETES_PER_CHECK])

    def _files(self, name: str) -> list[str]:
        _, root = self.location.resolve()
        paths: list[str] = self._ask(lambda system, path: system.find(path), name, [])
        return [path.removeprefix(f"{root}/") for path in paths]

    def _delete(self, names: list[str]) -> None:
        """One by one, since ``rm`` expands ``*``, ``?`` and ``[`` in the store's own name."""
        self._each(lambda name: self._ask(lambda fs, path: fs.rm_file(path), name, None), names)
