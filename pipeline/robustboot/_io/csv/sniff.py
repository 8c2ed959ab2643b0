"""Where the table lies in a text: its delimiter, its header and its columns."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest

import pyarrow as pa

from robustboot._errors import InputError
from robustboot._io.csv.parse_values import Spelling, decimal_votes, is_number
from robustboot._io.file_options import File, option

_DELIMITERS = "\t;|,"  # the comma last, since it may be a decimal mark
_SAMPLE_ROWS = 200
_CODE = re.compile(r"0\d+\.\d+|\d+\.")  # a month such as 01.2020, or an ordinal
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


@dataclass(frozen=True)
class _Row:
    fields: list[str]
    last_line: int

    @property
    def filled(self) -> set[int]:
        return {i for i, field in enumerate(self.fields) if field}

    def count_numbers(self) -> int:
        return int(is_number(pa.array(self.fields, pa.string())).true_count)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    """One for each field of a row; empty for row names, and after a trailing delimiter."""
    header_lines: int
    """The lines before the first row of data."""
    spelling: Spelling

    @classmethod
    def of(cls, sample: str, options: File, origin: str) -> "Layout | None":
        """From the first lines of a text; None if there is nothing in them."""
        skipped = (options.header or 1) - 1
        sample = "".join(sample.split("\n", skipped)[skipped:])
        delimiter = options.delimiter or _find_delimiter(sample)
        rows = _rows(sample, delimiter)
        if not (filled := [row for row in rows if row.filled]):
            return None
        header = filled[0] if options.header else _find_header(rows, origin)
        body = [row for row in filled if row.last_line > header.last_line]
        decimal = options.decimal or _find_decimal(body, delimiter)
        first_line = sample.split("\n", header.last_line + 1)[header.last_line :][:1]
        names = _names(header, body, is_quoted="".join(first_line).startswith('"'))
        missing = None if options.missing is None else tuple(map(str, options.missing))
        return cls(delimiter, names, skipped + header.last_line, Spelling(decimal, missing))

    def ends_in_total(self, text: str) -> bool:
        """Whether the last row of a whole text, and no other, is labelled as a sum."""
        lines = text.rstrip(f'{self.delimiter} "\n').split("\n")[self.header_lines :]
        labels = [field.strip('" ') for line in lines[-1:] for field in line.split(self.delimiter)]
        return any(
            sum(label in line for line in lines) == 1 for label in filter(_TOTAL.fullmatch, labels)
        )

    def look_alike(self, lines: list[str]) -> bool:
        """Whether each line, its quotes aside, is a whole row with numbers where the first has."""
        rows = [line.split(self.delimiter) for line in lines]
        if any(len(row) != len(self.names) for row in rows):
            return False
        numbers = [is_number(pa.array(row)).to_pylist() for row in rows[:2]]
        return any(a and b for a, b in zip(*numbers, strict=True))


def _rows(sample: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows = []
    with suppress(csv.Error):  # a quote that is never closed is reported when the rows are read
        for fields in islice(reader, _SAMPLE_ROWS):
            rows.append(_Row([" ".join(f.strip().splitlines()) for f in fields], reader.line_num))
    return rows


def _lower_half(rows: list[_Row]) -> list[_Row]:
    """Rows that are data, however much stands above the table."""
    filled = [row for row in rows if row.filled]
    return filled[len(filled) // 2 :]


def _usual_width(rows: list[_Row]) -> int:
    widths = Counter(len(row.fields) for row in rows)
    return max(widths, key=widths.__getitem__, default=0)


def _find_delimiter(sample: str) -> str:
    """The one that cuts most rows into the same number of fields. A space is the last resort."""

    def agreement(delimiter: str) -> int:
        rows = _rows(sample, delimiter)
        width = _usual_width(_lower_half(rows))
        return sum(len(row.fields) == width > 1 for row in rows)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS if delimiter in sample}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    return " " if agreement(" ") else ","


def _find_decimal(body: list[_Row], delimiter: str) -> str | None:
    """The mark that the rows prove for all columns; else each column must prove its own."""
    columns = zip_longest(*(row.fields for row in body), fillvalue="")
    fields = [
        field for column in columns if not any(map(_CODE.fullmatch, column)) for field in column
    ]
    marks = {*decimal_votes(pa.array(fields, pa.string())), *("." if delimiter == "," else "")}
    if marks == {"."} and delimiter == ";":  # which is the choice of those who write 1,5
        return None
    return marks.pop() if len(marks) == 1 else None


def _find_header(rows: list[_Row], origin: str) -> _Row:
    """The row above the numbers that names all columns; a title or a note names too few.

    A wrong choice cannot pass unnoticed, since the formula's columns are then unknown.
    """
    data = _lower_half(rows)
    width = _usual_width(data)
    used = set().union(*(row.filled for row in data if len(row.fields) == width))

    def is_wide(row: _Row) -> bool:
        return 2 * len(row.filled) > len(used)

    def names_all(row: _Row) -> bool:  # but for row names, which R leaves without a name
        return bool(row.filled) and used - {0} <= row.filled

    def is_data(row: _Row) -> bool:
        return len(row.fields) == width and is_wide(row) and row.count_numbers() > 0

    header, is_new_paragraph = None, True
    for row in takewhile(lambda row: not is_data(row) and row is not data[-1], rows):
        if is_new_paragraph and names_all(row):
            header, is_new_paragraph = row, False
        is_new_paragraph |= not row.filled
    header = header or next(filter(is_wide, rows), data[0])
    if header.count_numbers() == len(header.filled):
        raise InputError(
            f"{origin} has no column names above its numbers; add a line of names, or set "
            f"{option('header')} or the option delimiter"
        )
    return header


def _names(header: _Row, body: list[_Row], *, is_quoted: bool) -> tuple[str, ...]:
    """As many as the rows have fields, where the reason for a difference is plain."""
    names, width = header.fields[: max(header.filled) + 1], _usual_width(body)
    body = [row for row in body if len(row.fields) == width]
    if width == len(header.fields) + 1 and any(row.fields[-1] for row in body):
        first = [row.fields[0] for row in body]
        if len(set(first)) == len(first) and (is_quoted or all(map(str.isdecimal, first))):
            return ("", *header.fields)  # as R's write.table does
    if width >= len(names) and not any(any(row.fields[len(header.fields) :]) for row in body):
        return (*names, *[""] * (width - len(names)))
    return tuple(header.fields)
