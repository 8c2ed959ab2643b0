"""One text file as blocks of whole rows, and a block as columns."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from robustboot._data.column_names import find, resolve
from robustboot._data.tables import Table, concatenate, from_columns
from robustboot._errors import InputError, counted, listing
from robustboot._io.csv.decode import Span, Text, row_pattern
from robustboot._io.csv.footer import split_notes, summary_labels
from robustboot._io.csv.parse_values import Kind, refuse_damaged
from robustboot._io.csv.sniff import Layout
from robustboot._io.excel import Sheet
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._io.frames import check_unique

_BLOCK_BYTES = 2**25
_PARSER_BYTES = 2**22
_PACKING_RATIO = 4
_FOOTER_BYTES = 2**20

Kinds = Mapping[str, Kind | None]
"""The columns to read, and what they hold if that is known."""


@dataclass(frozen=True, eq=False)
class Csv:
    text: Text
    layout: Layout

    @classmethod
    def of(cls, options: File, file: DataFile | Sheet) -> "Csv | None":
        text = Text.of(file, options.encoding)
        layout = Layout.of(text.decode(text.sample()[0])[0].decode(), options, str(file))
        return None if layout is None else cls(text, layout)

    @property
    def is_large(self) -> bool:
        file = self.text.file
        return file.size * (_PACKING_RATIO if file.compression else 1) > _BLOCK_BYTES

    @property
    def is_serial(self) -> bool:
        """Whether it has many blocks, which can only be read in order."""
        return self.is_large and not self.text.is_seekable

    def first_block(self) -> "Block":
        return Block.of(self, *next(self.text.blocks(self.layout.delimiter, _PARSER_BYTES // 4)))

    def blocks(self) -> Iterator["Block"]:
        for span, block in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES):
            yield Block.of(self, span, block)

    def find_spans(self) -> list[Span]:
        return [span for span, _ in self.text.blocks(self.layout.delimiter, _BLOCK_BYTES)]

    def read_span(self, kinds: Kinds, span: Span) -> Table:
        return Block.of(self, span, self.text.read(span)).values(kinds)

    def read_whole(self, kinds: Kinds) -> Table:
        return concatenate([block.values(kinds) for block in self.blocks()])

    def column_kind(self, position: int, kinds: Kinds) -> Kind | None:
        """None for a column that is not in use."""
        name = find("".join(self.layout.names[position : position + 1]), kinds)
        return None if name is None else kinds[name] or "numbers"

    def check_cells(self, kinds: Kinds) -> None:
        """Report the cells of a workbook, in the columns in use, that its text cannot show."""
        for fault in self.text.file.faults if isinstance(self.text.file, Sheet) else ():
            kind = self.column_kind(fault.column, kinds)
            if kind == "numbers" or (kind and not fault.needs_numbers):
                fault.report(self.layout.names[fault.column], self.text.place(fault.row))

    def split_notes(self, rows: bytes, kinds: Kinds) -> tuple[bytes, list[str]]:
        """A note that fills a whole row is just an incomplete row, unless it is among numbers."""
        padded = self.column_kind(0, kinds) not in (None, "labels")
        return split_notes(rows, self.layout, padded=padded)

    def about_footer(self, kinds: Kinds, ending: bytes | None = None) -> tuple[str, str]:
        """Warnings, or empty strings. The ``ending`` of a serial file is known only once read."""
        if ending is None:
            ending = b"" if self.is_serial else self._ending()
        rows, notes = self.split_notes(ending, kinds)
        summaries, file = summary_labels(rows[-_FOOTER_BYTES:], self.layout), self.text.file
        skipped = (
            f"skipped {counted(len(notes), 'line')} of notes below the table in {file}: "
            f"{listing((note[:60] for note in notes), 3)}"
        )
        summed = (
            f"the end of {file} looks like a total or a summary ({listing(summaries)}) but was "
            "read as data; delete those rows"
        )
        return skipped if notes else "", summed if summaries else ""

    def _ending(self) -> bytes:
        if self.text.file.size < _PARSER_BYTES // 4 and (block := self.first_block()).is_last:
            return block.rows
        return self.layout.squeeze(self.text.decode(self.text.ending())[0])


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of data in UTF-8. They follow one line end, and empty rows are empty lines."""

    source: Csv
    lines_before: int
    rows: bytes
    is_damaged: bool
    is_last: bool

    @classmethod
    def of(cls, source: Csv, span: Span, block: bytes) -> "Block":
        rows, is_damaged = source.text.decode(block)
        above = max(source.layout.header_lines - span.lines_before, 0)
        rows = source.layout.squeeze(b"".join([b"\n", *rows.split(b"\n", above)[above:], b"\n"]))
        empty = b'\n(?:[ \t%b]|"")++(?=\n)' % re.escape(source.layout.delimiter).encode()
        rows = re.sub(empty, b"\n", rows)
        return cls(source, span.lines_before + above, rows, is_damaged, span.is_last)

    def without_notes(self, kinds: Kinds) -> "Block":
        if not self.is_last:
            return self
        return replace(self, rows=self.source.split_notes(self.rows, kinds)[0])

    def values(self, kinds: Kinds) -> Table:
        return self.without_notes(kinds)._values(kinds)

    def _values(self, kinds: Kinds) -> Table:
        spelling = self.source.layout.spelling
        fields = self.fields(tuple(kinds), spelling.nulls)
        if b'"' in self.rows and len(fields) < sum(map(bool, self.rows.split(b"\n"))):
            self._refuse_stray_quotes()
        columns = {}
        for name, kind in kinds.items():
            if self.is_damaged:
                refuse_damaged(fields[name], name, self._place_of_row)
            columns[name] = spelling.convert(fields[name], name, kind, self._place_of_row)
        return from_columns(columns, str(self.source.text.file))

    def fields(self, columns: tuple[str, ...], nulls: list[str]) -> Table:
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
                    null_values=nulls,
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
