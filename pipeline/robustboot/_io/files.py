"""The files that a path, a folder, a glob or an archive stands for."""

import fnmatch
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from robustboot._errors import InputError, listing
from robustboot._paths import Location, redacted, retrying

_PACKING = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d(1AY|\x17rE)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xfd7zXZ\0": "xz",
}
_READ_ERRORS = (
    *(OSError, EOFError, UnicodeError),
    *(pa.ArrowException, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
)
_VERSION_KEYS = ("size", "mtime", "ETag", "etag", "generation", "LastModified", "last_modified")
_INTO_ARCHIVE = re.compile(r"(.*\.zip)/(.+)", re.IGNORECASE)
_PAPERS = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|md|docx?|html?)$", re.IGNORECASE)


@dataclass(frozen=True)
class DataFile:
    system: Any = field(repr=False)
    path: str = field(repr=False)
    size: int
    labels: tuple[tuple[str, str], ...] = ()
    """From the folders named ``column=value`` on the way to it."""
    member: str | None = None
    """Its name inside the zip archive at ``path``."""
    compression: str | None = None
    """Known only after ``unpacked``."""

    def __str__(self) -> str:
        path = redacted(self.path if self.is_local else self.system.unstrip_protocol(self.path))
        return f"{path}/{self.member}" if self.member else path

    @property
    def is_local(self) -> bool:
        return "local" in self.system.protocol

    @property
    def is_seekable(self) -> bool:
        return not (self.member or self.compression)

    def unpacked(self) -> "DataFile":
        """The same file, read through the compression that its first bytes show."""
        if self.compression:
            return self
        start = self.read(16)
        names = (name for mark, name in _PACKING.items() if re.match(mark, start))
        return replace(self, compression=next(names, None))

    def read(self, size: int | None = None) -> bytes:
        """Its first bytes, or all."""
        with self.open() as stream:
            return bytes(stream.read(size))

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The file as bytes. An error while it is open is reported as the file's fault."""
        try:
            with ExitStack() as stack:
                opener = pa.OSFile if self.is_local else self.system.open
                stream = stack.enter_context(retrying(lambda: opener(self.path)))
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    stream = stack.enter_context(_open_member(archive, self.member))
                if self.compression == "xz":
                    stream = stack.enter_context(lzma.open(stream))
                elif self.compression:
                    stream = pa.input_stream(stream, compression=self.compression)
                yield stream
        except _READ_ERRORS as error:
            if isinstance(error, MemoryError):
                raise
            raise self.unreadable(error) from None

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """A path for libraries that need one: its own, or that of a temporary copy."""
        if self.is_local and self.is_seekable:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            with self.open() as stream, (path := Path(folder, "copy")).open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            yield str(path)

    def unreadable(self, error: Exception) -> InputError:
        return InputError(f"cannot read {self}: {' '.join(redacted(str(error)).split())}")


def _open_member(archive: zipfile.ZipFile, name: str) -> Any:
    try:
        return archive.open(name)
    except (KeyError, RuntimeError) as error:  # such as a password, or a rare compression
        raise OSError(f"{error}; unpack the archive") from None


@dataclass(frozen=True)
class Listing:
    """What lay at a location at one moment."""

    location: Location
    files: list[DataFile]
    versions: Mapping[str, tuple[Any, ...]]
    """By path, what the file system changes when a file is written."""
    members: str | None = None
    """The rest of a path that leads into a zip archive."""

    @classmethod
    def of(cls, location: Location) -> "Listing":
        """In natural order, so that part 2 comes before part 10. Hidden files are no data."""
        system, root, found = _look(location)
        if not found and (inside := _INTO_ARCHIVE.fullmatch(location.url)):
            return replace(cls.of(Location(inside[1])), members=inside[2])
        files = [
            DataFile(system, name, found[name]["size"], _labels(name[len(root) :]))
            for name in sorted(found, key=natural)
            if not _is_hidden(name[len(root) :])
        ]
        if not files:
            raise InputError(f"there is no data file at {location}; check the path")
        return cls(location, files, {file.path: _version(found[file.path]) for file in files})

    @classmethod
    def of_all(cls, location: Location) -> "Listing":
        """With hidden files, and even if there is none."""
        system, _, found = _look(location)
        files = [DataFile(system, name, details["size"]) for name, details in found.items()]
        return cls(location, files, {name: _version(details) for name, details in found.items()})

    def check_unchanged(self) -> None:
        """Files that were added since do no harm, as they are not read."""
        found = _look(self.location)[2]
        for file in self.files:
            if _version(found.get(file.path, {})) != self.versions[file.path]:
                raise InputError(
                    f"{file} has changed while the job was reading it; "
                    "run the job again once nothing writes to the data"
                ) from None


def _look(location: Location) -> tuple[Any, str, dict[str, Any]]:
    """The file system, the part of the path that all files share, and their details by path."""
    system, path = location.resolve()
    try:
        root, found = retrying(lambda: _find(system, path))
    except OSError as error:
        raise InputError(f"cannot read {location}: {redacted(str(error))}") from None
    return system, root, {name: info for name, info in found.items() if info["type"] == "file"}


def _find(system: Any, path: str) -> tuple[str, dict[str, Any]]:
    if system.isfile(path):
        return path, {path: system.info(path)}
    if system.isdir(path):
        return path, system.find(path, detail=True)
    return re.split(r"[*?\[]", path)[0].rpartition("/")[0], system.glob(path, detail=True)


def _version(details: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(map(details.get, _VERSION_KEYS))


def archived(archive: DataFile, pattern: str | None) -> list[DataFile]:
    """The files in a zip archive that match ``pattern``; without one, its only file of data."""
    with archive.open() as stream, zipfile.ZipFile(stream) as content:
        sizes = {each.filename: each.file_size for each in content.infolist() if not each.is_dir()}
    visible = sorted((name for name in sizes if not _is_hidden(name)), key=natural)
    if pattern is None:
        names = [name for name in visible if not _PAPERS.search(name)]
    else:
        names = [pattern] if pattern in sizes else fnmatch.filter(visible, pattern)
    if not names or (pattern is None and len(names) > 1):
        raise InputError(
            f"the zip archive {archive} holds {listing(visible) or 'nothing'}; add the name of "
            "one table to the path, as in data.zip/rows.csv, or a glob such as data.zip/*.csv"
        )
    return [
        replace(archive, member=name, size=sizes[name], labels=archive.labels + _labels(name))
        for name in names
    ]


def _labels(path: str) -> tuple[tuple[str, str], ...]:
    pairs = [step.partition("=") for step in path.split("/")[:-1] if "=" in step]
    return tuple((column, value) for column, _, value in pairs)


def _is_hidden(path: str) -> bool:
    """Such as ``_SUCCESS``, or the lock that Excel keeps beside an open workbook."""
    return any(step.startswith((".", "_", "~$")) and "=" not in step for step in path.split("/"))


def natural(name: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]
