"""Parquet files. A partition is a few row groups, read anew on each pass."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from robustboot._data.partitions import Partitions, Reader, rows_per_partition
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._errors import InputError, unknown
from robustboot._io.files import DataFile
from robustboot._io.folder_columns import folder_values
from robustboot._io.frames import check_unique, to_checked_table
from robustboot._io.saved_frames import SavedFrame
from robustboot._scheduling.runner import Runner

_FOOTER_THREADS = 16  # footers on an object store cost latency, not processor time


@dataclass(frozen=True, eq=False)
class ParquetFiles(Source):
    files: list[DataFile]
    name: str

    @cached_property
    def _first(self) -> SavedFrame:
        with _open(self.files[0]) as (_, saved):
            return saved

    @property
    def variables(self) -> tuple[str, ...]:
        names = self._first.variables
        return (*names, *(name for name, _ in self.files[0].labels if name not in names))

    @property
    def index(self) -> tuple[str, ...]:
        return self._first.index

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        with ThreadPoolExecutor(_FOOTER_THREADS) as pool:
            by_file = list(pool.map(partial(_readers, columns), self.files, self._constants()))
        parts = [reader for readers in by_file for reader in readers]
        origins = [str(file) for file, each in zip(self.files, by_file, strict=True) for _ in each]
        return Partitions(parts, origins, costly=not self.files[0].is_seekable)

    def _constants(self) -> list[dict[str, Any]]:
        """For each file, the values of the columns that it does not hold itself."""
        return folder_values(self.files)


@contextmanager
def _open(file: DataFile) -> Iterator[tuple[Any, SavedFrame]]:
    with file.open() as stream:
        content = stream if file.is_seekable else pa.BufferReader(stream.read())
        reader = pq.ParquetFile(content, pre_buffer=not file.is_local)
        yield reader, SavedFrame(reader.schema_arrow, reader.metadata.num_rows)


def _readers(columns: tuple[str, ...], file: DataFile, constants: dict[str, Any]) -> list[Reader]:
    with _open(file) as (reader, saved):
        metadata = reader.metadata
    _stored(columns, file, saved, constants)
    read = partial(_read, file, columns, {k: v for k, v in constants.items() if k in columns})
    readers: list[Reader] = []
    first_group = first_row = rows = 0
    for group in range(metadata.num_row_groups):
        size = metadata.row_group(group).num_rows
        if rows and rows + size > rows_per_partition(len(columns)):
            readers.append(partial(read, range(first_group, group), first_row))
            first_group, first_row, rows = group, first_row + rows, 0
        rows += size
    return [*readers, partial(read, range(first_group, metadata.num_row_groups), first_row)]


def _stored(
    columns: tuple[str, ...], file: DataFile, saved: SavedFrame, constants: dict[str, Any]
) -> list[str]:
    """Those of the ``columns`` that the file holds. It may lack only the ``constants``."""
    names = [*saved.schema.names, *saved.index]
    check_unique(columns, saved.schema.names, str(file))
    for name in columns:
        if name not in names and name not in constants:
            raise InputError(f"{file}: {unknown('column', name, saved.variables)}")
    return [name for name in columns if name in names]


def _read(
    file: DataFile,
    columns: tuple[str, ...],
    constants: dict[str, Any],
    groups: range,
    first_row: int,
) -> Table:
    with _open(file) as (reader, saved):
        stored = _stored(columns, file, saved, constants)
        table = reader.read_row_groups(list(groups), columns=stored, use_threads=False)
    arrays = {
        name: saved.column(table, name, first_row)
        if name in stored
        else pa.repeat(constants[name], len(table))
        for name in columns
    }
    return to_checked_table(arrays, columns, str(file), first_row)
