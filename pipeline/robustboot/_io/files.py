"""The files that a path, a folder or a glob stands for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from robustboot._errors import InputError
from robustboot._paths import Location, redacted


@dataclass(frozen=True)
class DataFile:
    system: Any = field(repr=False)
    path: str = field(repr=False)
    size: int
    labels: tuple[tuple[str, str], ...] = ()
    """From the folders named ``column=value`` on the way to it."""

    def __str__(self) -> str:
        return redacted(self.path if self.is_local else self.system.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return "local" in self.system.protocol

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The file as bytes. An error while it is open is reported as the file's fault."""
        try:
            with pa.OSFile(self.path) if self.is_local else self.system.open(self.path) as stream:
                yield stream
        except (OSError, pa.ArrowException, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            reason = " ".join(redacted(str(error)).split())
            raise InputError(f"cannot read {self}: {reason}") from None


def find_files(location: Location) -> list[DataFile]:
    """In natural order, so that part 2 comes before part 10. Hidden files are no data."""
    system, path = location.resolve()
    try:
        if system.isfile(path):
            return [DataFile(system, path, system.size(path))]
        root = path if system.isdir(path) else re.split(r"[*?\[]", path)[0].rpartition("/")[0]
        found = system.find(path, detail=True) if root == path else system.glob(path, detail=True)
    except OSError as error:
        raise InputError(f"cannot read {location}: {redacted(str(error))}") from None
    files = []
    for name in sorted(found, key=_natural):
        steps = name[len(root) :].split("/")
        if found[name]["type"] == "file" and not any(map(_is_hidden, steps)):
            pairs = [step.partition("=") for step in steps[:-1] if "=" in step]
            labels = tuple((column, value) for column, _, value in pairs)
            files.append(DataFile(system, name, found[name]["size"], labels))
    if not files:
        raise InputError(f"there is no data file at {location}; check the path")
    return files


def _is_hidden(name: str) -> bool:
    """Such as ``_SUCCESS``, or the lock that Excel keeps beside an open workbook."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def _natural(name: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]
