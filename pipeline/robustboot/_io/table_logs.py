"""Tables whose log says which of their Parquet files count. The others are old or half written."""

import json
import posixpath
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from robustboot._data.groups import text_of
from robustboot._errors import InputError
from robustboot._io.files import DataFile, Listing
from robustboot._io.formats import library
from robustboot._io.parquet import ParquetFiles
from robustboot._paths import redacted

_DELTA_LOG, _STREAM_LOG = "_delta_log", "_spark_metadata"
_UNREAD_LOGS = {
    "metadata/*.metadata.json*": "an Iceberg table",
    ".hoodie/hoodie.properties": "a Hudi table",
    "schema/schema-0": "a Paimon table",
}
_DUCKLAKE_FILE = re.compile(r"/ducklake-[0-9a-f-]{36}(-delete)?\.parquet$")
_PARTITION_FOLDERS = re.compile(r"(/[^/]*=[^/]*)+$")
_LEVELS = 5  # enough for folders by year, month, day and hour
_CURE = "read its current version with its own library, and pass the frame or save it as Parquet"


@dataclass(frozen=True, eq=False)
class DeltaTable(ParquetFiles):
    fields: tuple[str, ...]
    values: list[dict[str, Any]]
    """For each file, those of the columns by which the table is partitioned."""

    @property
    def variables(self) -> tuple[str, ...]:
        own = [name for name in self.fields if name not in (*self.values[0], *self.index)]
        return (*(name for name in own if not name.startswith("__index_level_")), *self.values[0])

    def _constants(self) -> list[dict[str, Any]]:
        """A file that is older than a column has no values in it."""
        return [dict.fromkeys(self.fields) | each for each in self.values]


def open_parquet(listing: Listing, files: list[DataFile], name: str) -> ParquetFiles:
    """A single file that was asked for by name is read as it is, even inside such a table."""
    system, path = listing.location.resolve()
    if files[0].path == path or files[0].member:
        return ParquetFiles(files, name)
    if _DUCKLAKE_FILE.search(files[0].path):
        raise InputError(f"{name} holds the files of a DuckLake table, old ones too; {_CURE}")
    for folder in _folders(files):
        for mark, kind in _UNREAD_LOGS.items():
            if _has(system, folder, mark):
                raise InputError(f"{name} holds the files of {kind}, old ones too; {_CURE}")
        inside = [file for file in files if file.path.startswith(f"{folder}/")]
        if _has(system, folder, _DELTA_LOG):
            if len(inside) < len(files):
                raise InputError(f"{name} holds a Delta table and more; give the path of one table")
            return _open_delta(folder, files, name)
        if _has(system, folder, _STREAM_LOG):
            orphans = {file.path for file in inside} - _committed(system, folder)
            files = _some([file for file in files if file.path not in orphans], name)
    return ParquetFiles(files, name)


def _folders(files: list[DataFile]) -> list[str]:
    """Where a log that governs some of these files may lie."""
    found: dict[str, None] = {}
    for folder in dict.fromkeys(posixpath.dirname(file.path) for file in files):
        folder = _PARTITION_FOLDERS.sub("", folder)
        for _ in range(_LEVELS):
            found[folder], folder = None, posixpath.dirname(folder)
    return [folder for folder in found if folder.strip("/")]


def _has(system: Any, folder: str, mark: str) -> bool:
    with suppress(OSError):  # the folders above the data may be closed to this user
        path, _, name = f"{folder}/{mark}".rpartition("/")
        if "*" not in name:
            return bool(system.exists(f"{path}/{name}"))
        return any(name.strip("*") in each for each in system.ls(path, detail=False))
    return False


def _some(files: list[DataFile], name: str) -> list[DataFile]:
    if not files:
        raise InputError(f"none of the files at {name} belongs to the table's current version")
    return files


def _committed(system: Any, folder: str) -> set[str]:
    """The files that a stream of Spark has logged. The folder may have moved since."""
    logs = system.ls(f"{folder}/{_STREAM_LOG}", detail=False)
    batches = [each for each in logs if re.search(r"/\d+(\.compact)?$", each)]
    lines = [line for each in batches for line in system.cat_file(each).splitlines()[1:]]
    names = {posixpath.basename(json.loads(line)["path"]) for line in lines}
    return {path for path in system.find(folder) if posixpath.basename(path) in names}


def _open_delta(folder: str, files: list[DataFile], name: str) -> DeltaTable:
    """Those of the ``files`` that the newest version has, in the order of their names."""
    system = files[0].system
    with _delta_log(files[0], folder, name) as table:
        metadata, fields = table.metadata(), tuple(each.name for each in table.schema().fields)
        if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
            raise InputError(f"the Delta table {name} maps its columns to other names; {_CURE}")
        if "deletionVectors" in (table.protocol().reader_features or ()) and _deletes(table):
            raise InputError(f"the Delta table {name} marks rows as deleted in place; {_CURE}")
        actions = pa.table(table.get_add_actions(flatten=True)).to_pylist()
    current = {f"{folder}/{unquote(action['path'])}": action for action in actions}
    for path in current.keys() - {file.path for file in files}:
        if not system.exists(path):
            raise InputError(f"the Delta table {name} lacks its file {redacted(path)}; {_CURE}")
    files = _some([file for file in files if file.path in current], name)
    values = [
        {
            column: _partition_value(current[file.path][f"partition.{column}"])
            for column in metadata.partition_columns
        }
        for file in files
    ]
    return DeltaTable(files, name, fields, values)


def _deletes(table: Any) -> bool:
    return any(batch.num_rows for batch in table.deletion_vectors())


def _partition_value(value: Any) -> Any:
    """Dates and flags are labels, as they are in the names of any other folders."""
    return value if type(value) in (int, float, type(None)) else text_of(value)


@contextmanager
def _delta_log(file: DataFile, folder: str, name: str) -> Iterator[Any]:
    """A remote log is copied, so that the credentials and protocols of fsspec serve for it too."""
    deltalake = library("deltalake", "deltalake", f"the Delta table {name}")
    with tempfile.TemporaryDirectory() as copy:
        try:
            if not file.is_local:
                file.system.get(f"{folder}/{_DELTA_LOG}", copy, recursive=True)
            yield deltalake.DeltaTable(folder if file.is_local else copy)
        except InputError:
            raise
        except Exception as error:  # the library's Rust core raises plain ones too
            reason = redacted(str(error))
            raise InputError(f"cannot read the Delta log of {name}: {reason}; {_CURE}") from None
