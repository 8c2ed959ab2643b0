"""CSV files. A partition is a block of whole lines, parsed once."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
import pyarrow.csv

from robustboot._data.files import File
from robustboot._data.frames import check_unique
from robustboot._data.partitions import Partitions
from robustboot._data.tables import Table, normalise
from robustboot._errors import InputError, unknown
from robustboot._scheduling.runner import Runner

_BLOCK_BYTES = 2**25
_SAMPLE_BYTES = 2**20
_LINE_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class CsvFiles:
    files: list[File]
    name: str

    @cached_property
    def _sample(self) -> Table:
        """The first rows, which decide for all partitions which columns are text."""
        for file in self.files:
            with file.open() as stream:
                sample = _parse(_lines(stream, 0, _SAMPLE_BYTES), (), {})
            if len(sample):
                break
        return sample

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._sample.column_names)

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        check_unique(columns, self.columns, self.name)
        text = {name: pa.string() for name in columns if self._sample[name].type == pa.string()}
        parts = [
            partial(_read, file, columns, text, start)
            for file in self.files
            for start in range(0, max(file.size, 1), _BLOCK_BYTES)
        ]
        return Partitions(parts, costly=True)


def _line_start(stream: Any, position: int) -> int:
    """Where the first line that begins at or after ``position`` begins."""
    if position == 0:
        return 0
    position -= 1
    stream.seek(position)
    while (chunk := stream.read(_LINE_BYTES)) and b"\n" not in chunk:
        position += len(chunk)
    return int(position + chunk.find(b"\n") + 1)


def _lines(stream: Any, start: int, stop: int) -> bytes:
    start, stop = _line_start(stream, start), _line_start(stream, stop)
    stream.seek(start)
    return bytes(stream.read(stop - start))


def _parse(text: bytes, columns: tuple[str, ...], types: dict[str, Any]) -> Table:
    return pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            include_columns=columns, column_types=types, strings_can_be_null=True
        ),
    )


def _read(file: File, columns: tuple[str, ...], types: dict[str, Any], start: int) -> Table:
    with file.open() as stream:
        header = _lines(stream, 0, 1)
        names = _parse(header.rstrip() + b"\n", (), {}).column_names
        for name in columns:
            if name not in names:
                raise InputError(f"{file}: {unknown('column', name, names)}")
        block = _lines(stream, start, start + _BLOCK_BYTES)
        if file.size > _BLOCK_BYTES and block.count(b'"') % 2:
            raise InputError(f"{file} has line breaks inside quotes; convert it to Parquet")
        table = _parse(header + block if start else block, columns, types)
    return normalise(table, f"{file} after byte {start:,}" if start else str(file))
