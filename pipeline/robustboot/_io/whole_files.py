"""Formats that a library reads a whole file at a time: Feather and JSON lines."""

import json
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.feather
import pyarrow.json

from robustboot._data.partitions import Partitions, Reader
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._errors import InputError, unknown, warn
from robustboot._io.doubts import about_dates, about_quantities, about_twins, as_factor
from robustboot._io.files import DataFile
from robustboot._io.folder_columns import folder_values, with_constants
from robustboot._io.formats import Format, check_format
from robustboot._io.frames import check_unique, to_checked_table
from robustboot._io.saved_frames import SavedFrame
from robustboot._scheduling.runner import Runner

ReadColumns: TypeAlias = Callable[[DataFile, tuple[str, ...]], dict[str, Any]]
"""Gives those of the named columns that the file has."""

_JSON_SAMPLE_BYTES = 2**20
_JSON_BLOCK_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class WholeFiles(Source):
    """Each file is one partition, which is read once."""

    files: list[DataFile]
    name: str
    format: Format

    @abstractmethod
    def _names(self, file: DataFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of its variables, and those of its index."""

    @abstractmethod
    def _reader(self, columns: tuple[str, ...], keys: Collection[str]) -> ReadColumns:
        """Settle, from the first file, how all of them are read."""

    @cached_property
    def _first(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self._names(self.files[0].unpacked())

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._first[0], *dict(self.files[0].labels)]))

    @property
    def index(self) -> tuple[str, ...]:
        return self._first[1]

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        check_unique(columns, self._first[0], self.name)
        own = tuple(name for name in columns if name in (*self._first[0], *self.index))
        own = own or self._first[0][:1]  # which at least counts the rows
        read = partial(_read, self.format, self._reader(own, keys), own, columns)
        pairs = zip(self.files, folder_values(self.files), strict=True)
        parts: list[Reader] = [partial(read, file, constants) for file, constants in pairs]
        return Partitions(parts, list(map(str, self.files)), costly=True)


def _read(
    expected: Format,
    read: ReadColumns,
    own: tuple[str, ...],
    columns: tuple[str, ...],
    file: DataFile,
    constants: dict[str, Any],
) -> Table:
    file = file.unpacked()
    if not file.read(1):  # as Spark leaves for a task without rows
        return pa.table({name: pa.nulls(0) for name in columns})
    check_format(file, expected)
    found = read(file, own)
    for name in (*own, *columns):
        if name not in (found if name in own else constants):
            raise InputError(f"{file}: {unknown('column', name, found)}")
    return with_constants(to_checked_table(found, own, str(file)), columns, constants)


class FeatherFiles(WholeFiles):
    def _names(self, file: DataFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        with reporting(file), file.on_disk() as path:
            is_indexed = file.read(6) == b"ARROW1"
            saved = SavedFrame((pa.ipc.open_file(path) if is_indexed else _arrow(file)).schema)
        return saved.variables, saved.index

    def _reader(self, columns: tuple[str, ...], keys: Collection[str]) -> ReadColumns:
        return _read_feather


def _arrow(file: DataFile, columns: tuple[str, ...] = ()) -> Table:
    """At least these columns. Only the newest form of the format can skip the others."""
    mark = file.read(6)
    with reporting(file), file.on_disk() as path, pa.OSFile(path) as stream:
        if mark.startswith(b"FEA1"):
            return pyarrow.feather.read_table(stream)
        if mark != b"ARROW1":
            return pa.ipc.open_stream(stream).read_all()
        names = pa.ipc.open_file(stream).schema.names
        wanted = [i for i, name in enumerate(names) if name in columns]
        options = pa.ipc.IpcReadOptions(included_fields=wanted, use_threads=False)
        return pa.ipc.open_file(stream, options=options).read_all()


def _read_feather(file: DataFile, columns: tuple[str, ...]) -> dict[str, Any]:
    table = _arrow(file, columns)
    saved = SavedFrame(table.schema, len(table))
    names = (*saved.variables, *saved.index)
    return {name: saved.column(table, name) for name in columns if name in names}


@contextmanager
def reporting(file: DataFile) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (OSError, ValueError, TypeError, IndexError, pa.ArrowException) as error:
        raise file.unreadable(error) from None


class JsonLines(WholeFiles):
    @cached_property
    def _records(self) -> list[dict[str, Any]]:
        """The first ones, which decide the columns and what they hold."""
        file = self.files[0].unpacked()
        lines = (start := file.read(_JSON_SAMPLE_BYTES)).split(b"\n")
        whole_lines = lines[:-1] if len(start) == _JSON_SAMPLE_BYTES else lines
        try:
            records = [json.loads(line) for line in whole_lines if line.strip()]
        except ValueError as error:
            records, reason = [], f" ({error})"
        else:
            reason = ""
        if not records or not all(map(_is_row, records)):
            raise InputError(
                f"{file} is JSON, but not with one row on each line{reason}; save it with "
                "to_json(orient='records', lines=True), or pass what pandas.read_json gives"
            )
        return records

    def _names(self, file: DataFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(dict.fromkeys(name for record in self._records for name in record)), ()

    def _reader(self, columns: tuple[str, ...], keys: Collection[str]) -> ReadColumns:
        types = {}
        for name in columns:
            values = [each[name] for each in self._records if each.get(name) is not None]
            types[name] = _json_type(values)
            if types[name] == pa.string() and name not in keys:
                labels = pa.array(sorted(set(map(str, values))))
                twins = about_twins(name, labels, as_factor(name))
                if doubt := twins or about_dates(name, labels) or about_quantities(name, labels):
                    warn(doubt)
        return partial(_read_json, types)


def _is_row(record: Any) -> bool:
    """Unlike a whole table on one line, whose values are all lists or mappings."""
    return isinstance(record, dict) and not (
        record and all(isinstance(value, list | dict) for value in record.values())
    )


def _json_type(values: list[Any]) -> Any:
    """None where these values do not tell. Arrow alone would turn some text into timestamps."""
    kinds = set(map(type, values))
    if kinds == {int} and 2**53 < max(map(abs, values)) < 2**63:  # such as long IDs
        return pa.int64()
    if kinds & {int, float}:
        return pa.float64()
    return pa.string() if str in kinds else pa.bool_() if bool in kinds else None


def _read_json(types: dict[str, Any], file: DataFile, columns: tuple[str, ...]) -> dict[str, Any]:
    known = {name: kind for name, kind in types.items() if kind is not None}
    others = "ignore" if len(known) == len(types) else "infer"
    with file.open() as stream:
        table = pyarrow.json.read_json(
            stream,
            pyarrow.json.ReadOptions(use_threads=False, block_size=_JSON_BLOCK_BYTES),
            pyarrow.json.ParseOptions(pa.schema(known), unexpected_field_behavior=others),
        )
    absent = pa.nulls(len(table))  # a writer may leave out the key of a missing value
    return {name: table[name] if name in table.column_names else absent for name in columns}
