"""Parquet files. A partition is a few row groups, read anew on each pass."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from robustboot._data.partitions import Partitions, Reader, rows_per_partition
from robustboot._data.tables import Column, Table, decoded, from_columns, sorted_levels
from robustboot._errors import InputError, unknown
from robustboot._io.files import DataFile
from robustboot._io.frames import check_unique, refuse_stray_words
from robustboot._scheduling.runner import Runner

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.(0|[0-9]*[1-9]))?")  # unlike 01 or 1.10
_FOOTER_THREADS = 16  # footers on an object store cost latency, not processor time


@dataclass(frozen=True, eq=False)
class ParquetFiles:
    files: list[DataFile]
    name: str

    @cached_property
    def columns(self) -> tuple[str, ...]:
        with self.files[0].open() as stream:
            schema = pq.read_schema(stream)
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        names = [name for name in schema.names if name not in index]
        return (*names, *(name for name, _ in self.files[0].labels if name not in names))

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        with ThreadPoolExecutor(_FOOTER_THREADS) as pool:
            by_file = pool.map(partial(_readers, columns), self.files, self._folder_values())
            return Partitions([reader for readers in by_file for reader in readers])

    def _folder_values(self) -> list[dict[str, Any]]:
        """For each file, the columns that its folders' names hold: numbers if all are."""
        values: list[dict[str, Any]] = [
            {name: None if text == _NO_VALUE else unquote(text) for name, text in file.labels}
            for file in self.files
        ]
        for name in {name for each in values for name in each}:
            present = [each for each in values if each.get(name) is not None]
            if all(_NUMBER.fullmatch(each[name]) for each in present):
                number = float if any("." in each[name] for each in present) else int
                for each in present:
                    each[name] = number(each[name])
        return values


def _readers(columns: tuple[str, ...], file: DataFile, constants: dict[str, Any]) -> list[Reader]:
    with file.open() as stream:
        footer = pq.ParquetFile(stream)
        names, metadata = footer.schema_arrow.names, footer.metadata
    check_unique(columns, names, str(file))
    for name in columns:
        if name not in names and name not in constants:
            raise InputError(f"{file}: {unknown('column', name, names)}")
    read = partial(_read, file, columns, {k: v for k, v in constants.items() if k not in names})
    readers: list[Reader] = []
    first_group = first_row = rows = 0
    for group in range(metadata.num_row_groups):
        size = metadata.row_group(group).num_rows
        if rows and rows + size > rows_per_partition(len(columns)):
            readers.append(partial(read, range(first_group, group), first_row))
            first_group, first_row, rows = group, first_row + rows, 0
        rows += size
    return [*readers, partial(read, range(first_group, metadata.num_row_groups), first_row)]


def _read(
    file: DataFile,
    columns: tuple[str, ...],
    constants: dict[str, Any],
    groups: range,
    first_row: int,
) -> Table:
    stored = [name for name in columns if name not in constants]
    with file.open() as stream:
        reader = pq.ParquetFile(stream, pre_buffer=not file.is_local)
        table = reader.read_row_groups(list(groups), columns=stored, use_threads=False)
    arrays = {
        name: pa.repeat(constants[name], len(table))
        if name in constants
        else _as_saved(table, name)
        for name in columns
    }
    return refuse_stray_words(
        from_columns(arrays, str(file), first_row), arrays, str(file), first_row
    )


def _as_saved(table: Table, name: str) -> Column:
    """Parquet forgets that numbers were categories, and gives those of polars an order."""
    column, marks = table[name], table.field(name).metadata or {}
    if pa.types.is_dictionary(column.type):
        is_unordered = any(key.startswith(b"_PL_CATEGORICAL") for key in marks)
        return sorted_levels(decoded(column)) if is_unordered else column
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    is_factor = any(c["name"] == name and c["pandas_type"] == "categorical" for c in described)
    return sorted_levels(column) if is_factor else column
