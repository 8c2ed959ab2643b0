"""One text file as blocks of whole rows, and a block as columns."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from robustboot._data.column_names import find, resolve
from robustboot._data.tables import Table, concatenate, from_columns
from robustboot._errors import InputError, counted
from robustboot._io.csv.decode import Span, Text, row_pattern
from robustboot._io.csv.parse_values import Kind, refuse_damaged
from robustboot._io.csv.sniff import Layout
from robustboot._io.excel import Sheet
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._io.frames import check_unique

_BLOCK_BYTES = 2**25
_PARSER_BYTES = 2**22
_PACKING_RATIO = 4

Kinds = Mapping[str, Kind | None]
"""The columns to read, and what they hold if that is known."""


@dataclass(frozen=True, eq=False)
class Csv:
    text: Text
    layout: Layout
    ends_in_total: bool

    @classmethod
    def of(cls, options: File, file: DataFile | Sheet) -> "Csv | None":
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

    def sample(self, columns: tuple[str, ...]) -> Table:
        _, start = next(self.text.blocks(self.layout.delimiter, _PARSER_BYTES // 4))
        return Block.of(self, 0, start).fields(columns)

    def refuse_ambiguous_cells(self, columns: list[str]) -> None:
        cells = self.text.file.ambiguous if isinstance(self.text.file, Sheet) else {}
        for column, (row, cell) in cells.items():
            if find(name := "".join(self.layout.names[column : column + 1]), columns):
                raise InputError(
                    f"column {name!r} does not show whether its mark is for decimals or thousands: "
                    f"{self.text.place(row)} has the text {cell!r}; set {option('decimal')}"
                )

    def find_spans(self) -> list[Span]:
        return [span for span, _ in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES)]

    def read_span(self, kinds: Kinds, span: Span) -> Table:
        return Block.of(self, span.lines_before, self.text.read(span)).values(kinds)

    def read_blocks(self, kinds: Kinds) -> Iterator[Table]:
        for span, block in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES):
            yield Block.of(self, span.lines_before, block).values(kinds)

    def read_whole(self, kinds: Kinds) -> Table:
        return concatenate(list(self.read_blocks(kinds)))


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of data in UTF-8. They follow one line end, and empty rows are empty lines."""

    source: Csv
    lines_before: int
    rows: bytes
    is_damaged: bool

    @classmethod
    def of(cls, source: Csv, lines_before: int, block: bytes) -> "Block":
        rows, is_damaged = source.text.decode(block)
        above = max(source.layout.header_lines - lines_before, 0)
        rows = b"".join([b"\n", *rows.split(b"\n", above)[above:], b"\n"])
        empty = b'\n(?:[ \t%b]|"")++(?=\n)' % re.escape(source.layout.delimiter).encode()
        return cls(source, lines_before + above, re.sub(empty, b"\n", rows), is_damaged)

    def values(self, kinds: Kinds) -> Table:
        fields, spelling = self.fields(tuple(kinds)), self.source.layout.spelling
        if b'"' in self.rows and len(fields) < sum(map(bool, self.rows.split(b"\n"))):
            self._refuse_stray_quotes()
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

    def _refuse_stray_quotes(self) -> None:
        """Two of them make one value of all the rows between."""
        layout = self.source.layout
        for row in re.finditer(row_pattern(layout.delimiter), self.rows):
            if row[0].count(b"\n") > 1 and layout.look_alike(row[0].decode().split("\n")[:-1]):
                raise InputError(
                    f"a quote in {self._place_of_byte(row.start())} takes in the rows below it; "
                    "remove it, or close it"
                )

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
