"""CSV files and their kin. A partition is a block of whole rows, parsed once."""

import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from robustboot._data.files import DataFile
from robustboot._data.frames import check_unique
from robustboot._data.layout import Layout
from robustboot._data.names import resolve
from robustboot._data.options import File, option
from robustboot._data.partitions import Partitions, Reader, keep_all
from robustboot._data.spelling import Kind, refuse_damaged
from robustboot._data.tables import Table, concatenate, from_columns
from robustboot._data.text import Span, Text, row_pattern
from robustboot._data.workbooks import Sheet
from robustboot._errors import InputError, counted, listing, warn
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_BLOCK_BYTES = 2**25
_PARSER_BYTES = 2**22
_PACKING_RATIO = 4
_SAMPLE_THREADS = 16  # samples from an object store cost latency, not processor time

Kinds = Mapping[str, Kind | None]
"""The columns to read, and what they hold if that is known."""


@dataclass(frozen=True, eq=False)
class CsvFiles:
    files: list[DataFile] | list[Sheet]
    name: str
    options: File

    @cached_property
    def _tables(self) -> list["_Csv"]:
        with ThreadPoolExecutor(_SAMPLE_THREADS) as pool:
            tables = list(filter(None, pool.map(partial(_Csv.of, self.options), self.files)))
        if not tables:
            below = f" from line {self.options.header} on" if self.options.header else ""
            raise InputError(f"{self.name} is empty{below}")
        return tables

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(filter(None, self._tables[0].layout.names))

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        tables, kinds = self._tables, self._kinds(columns)
        self._warn(kinds)
        if any(table.is_large and not table.text.is_seekable for table in tables):
            # No block of such a file can be reached but by reading all those before it.
            blocks = chain.from_iterable(table.read_blocks(kinds) for table in tables)
            return Partitions(keep_all(blocks, runner))
        large = [table for table in tables if table.is_large]
        scans = [task(table.find_spans)() for table in large]
        spans = dict(
            zip(large, runner.compute(scans, "Finding rows") if large else [], strict=True)
        )
        parts: list[Reader] = []
        for table in tables:
            if table in spans:
                parts += [partial(table.read_span, kinds, span) for span in spans[table]]
            else:
                parts.append(partial(table.read_whole, kinds))
        return Partitions(parts, costly=True)

    def _kinds(self, columns: tuple[str, ...]) -> Kinds:
        """The first rows decide for all partitions."""
        labels = {resolve(name, self.columns) for name in self.options.labels or ()}
        for table in self._tables:
            _, sample = next(table.text.blocks(table.layout.delimiter, _PARSER_BYTES // 4))
            fields = _Block.of(table, 0, sample).fields(columns)
            if len(fields):
                break
        kind_of = table.layout.spelling.kind_of
        kinds: Kinds = {n: "labels" if n in labels else kind_of(fields[n]) for n in columns}
        for name in columns:
            is_unconfirmed = kinds[name] == "labels" and name not in labels
            if is_unconfirmed and (twins := table.layout.spelling.twins(fields[name])):
                warn(
                    f"column {name!r} has the labels {listing(twins)}, which count as different; "
                    f"correct them, or confirm it with {option('labels')}"
                )
        return kinds

    def _warn(self, kinds: Kinds) -> None:
        guessed = [table.text for table in self._tables if table.text.is_guess]
        if guessed and not all(name.isascii() and kinds[name] == "numbers" for name in kinds):
            warn(
                f"{guessed[0].file} is not UTF-8 and was read as {guessed[0].encoding}; "
                f"check its labels, and set {option('encoding')} to confirm or change that"
            )
        if totals := [table.text.file for table in self._tables if table.ends_in_total]:
            warn(f"the last row of {totals[0]} looks like a total but was read as data; delete it")


@dataclass(frozen=True, eq=False)
class _Csv:
    text: Text
    layout: Layout
    ends_in_total: bool

    @classmethod
    def of(cls, options: File, file: DataFile | Sheet) -> "_Csv | None":
        text = Text.of(file, options.encoding)
        start, is_whole = text.sample()
        sample = text.decode(start)[0].decode()
        layout = Layout.of(sample, options, str(file))
        if layout is None:
            return None
        return cls(text, layout, is_whole and layout.ends_in_total(sample))

    @property
    def is_large(self) -> bool:
        return self.text.file.size * (_PACKING_RATIO if self.text.compression else 1) > _BLOCK_BYTES

    def find_spans(self) -> list[Span]:
        return [span for span, _ in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES)]

    def read_span(self, kinds: Kinds, span: Span) -> Table:
        return _Block.of(self, span.lines_before, self.text.read(span)).values(kinds)

    def read_blocks(self, kinds: Kinds) -> Iterator[Table]:
        for span, block in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES):
            yield _Block.of(self, span.lines_before, block).values(kinds)

    def read_whole(self, kinds: Kinds) -> Table:
        return concatenate(list(self.read_blocks(kinds)))


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows of data in UTF-8. They follow one line end, and empty rows are empty lines."""

    source: _Csv
    lines_before: int
    rows: bytes
    is_damaged: bool

    @classmethod
    def of(cls, source: _Csv, lines_before: int, block: bytes) -> "_Block":
        rows, is_damaged = source.text.decode(block)
        above = max(source.layout.header_lines - lines_before, 0)
        rows = b"".join([b"\n", *rows.split(b"\n", above)[above:], b"\n"])
        empty = b'\n(?:[ \t%b]|"")++(?=\n)' % re.escape(source.layout.delimiter).encode()
        return cls(source, lines_before + above, re.sub(empty, b"\n", rows), is_damaged)

    def values(self, kinds: Kinds) -> Table:
        fields, spelling = self.fields(tuple(kinds)), self.source.layout.spelling
        columns = {}
        for name, kind in kinds.items():
            if self.is_damaged:
                refuse_damaged(fields[name], name, self._place_of_row)
            columns[name] = spelling.convert(fields[name], name, kind, self._place_of_row)
        return from_columns(columns, str(self.source.text.file))

    def fields(self, columns: tuple[str, ...]) -> Table:
        """These columns, as text."""
        layout, origin = self.source.layout, str(self.source.text.file)
        try:
            own = [resolve(name, list(filter(None, layout.names))) for name in columns]
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        check_unique(own, layout.names, origin)
        if self.rows.isspace():
            return pa.table({name: pa.array([], pa.string()) for name in columns})
        ragged: list[Any] = []

        def stop(row: Any) -> str:
            ragged.append(row)
            return "error"

        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(self.rows),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=_PARSER_BYTES, column_names=layout.names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=layout.delimiter,
                    newlines_in_values=b'"' in self.rows,
                    invalid_row_handler=stop,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    include_columns=own,
                    column_types=dict.fromkeys(own, pa.string()),
                    null_values=layout.spelling.nulls,
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid as error:
            if not ragged:
                raise InputError(f"cannot read {origin}: {error}") from None
            raise self._ragged(ragged[0]) from None
        return table.rename_columns(list(columns))

    def _ragged(self, row: Any) -> InputError:
        place = self._place_of_byte(self.rows.find(f"\n{row.text}\n".encode()) + 1)
        return InputError(
            f"{place} has {counted(row.actual_columns, 'field')}, not {row.expected_columns}: "
            f"{row.text[:60]!r}; correct it, or set {option('delimiter')} or the option header"
        )

    def _place_of_row(self, row: int) -> str:
        matches = re.finditer(row_pattern(self.source.layout.delimiter), self.rows)
        starts = (match.start() for match in matches if match[0] != b"\n")
        return self._place_of_byte(next(islice(starts, row, None)))

    def _place_of_byte(self, position: int) -> str:
        return self.source.text.place(self.lines_before + self.rows.count(b"\n", 0, position))
