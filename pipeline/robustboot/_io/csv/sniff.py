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
from robustboot._io.csv.numbers import decimal_votes, is_number
from robustboot._io.csv.parse_values import Spelling
from robustboot._io.file_options import File, option

_DELIMITERS = "\t;|,"  # the comma last, since it may be a decimal mark
_SAMPLE_ROWS = 200
_CODE = re.compile(r"0\d+\.\d+|\d+\.")  # a month such as 01.2020, or an ordinal
_GAP = re.compile(rb'("[^"]*+")|[ \t]++')
_MARGIN = re.compile(rb" ?\n ?")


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
    is_aligned: bool = False
    """Whether any run of spaces is one delimiter."""

    @classmethod
    def of(cls, sample: str, options: File, origin: str) -> "Layout | None":
        """From the first lines of a text; None if there is nothing in them."""
        skipped = (options.header or 1) - 1
        sample = "".join(sample.split("\n", skipped)[skipped:])
        delimiter = options.delimiter or _find_delimiter(sample)
        lines = sample.split("\n")
        if is_aligned := options.delimiter in (None, " ") and _is_aligned(sample, delimiter):
            sample, delimiter = _squeezed(sample), " "
        rows = _rows(sample, delimiter)
        if not (filled := [row for row in rows if row.filled]):
            return None
        header = filled[0] if options.header else _find_header(rows, origin)
        body = [row for row in filled if row.last_line > header.last_line]
        decimal = options.decimal or _find_decimal(body, delimiter)
        header_line, first_line = [*lines, ""][header.last_line - 1 : header.last_line + 1]
        if delimiter == " " and header.fields[0] == "#" and len(header.fields) > _usual_width(body):
            header = _Row(header.fields[1:], header.last_line)  # as NumPy's savetxt writes it
        if is_aligned:  # a printed frame has a gap above its row names
            has_row_names = header_line.startswith(" ")
        else:
            has_row_names = first_line.startswith('"') or _may_name_rows(body, delimiter)
        names = _names(header, body, has_row_names=has_row_names)
        missing = None if options.missing is None else tuple(map(str, options.missing))
        spelling = Spelling(decimal, missing)
        return cls(delimiter, names, skipped + header.last_line, spelling, is_aligned)

    def squeeze(self, rows: bytes) -> bytes:
        """With one delimiter between any two fields."""
        return _squeeze(rows) if self.is_aligned else rows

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


def _agreement(sample: str, delimiter: str) -> int:
    """How many rows it cuts into the usual number of fields."""
    rows = _rows(sample, delimiter)
    width = _usual_width(_lower_half(rows))
    return sum(len(row.fields) == width > 1 for row in rows)


def _find_delimiter(sample: str) -> str:
    """The one that cuts most rows into the same number of fields. A space is the last resort."""
    scores = {each: _agreement(sample, each) for each in _DELIMITERS if each in sample}
    if not any(scores.values()):
        return " " if _agreement(sample, " ") or _agreement(_squeezed(sample), " ") else ","
    best = max(scores, key=scores.__getitem__)
    return " " if best == "," and _commas_are_in_values(sample, scores[best]) else best


def _commas_are_in_values(sample: str, score: int) -> bool:
    """Whether spaces cut as many rows alike, and leave commas only in numbers and in quotes."""
    squeezed = _squeezed(sample)
    unquoted = re.sub('"[^"]*"', "", "\n".join(squeezed.split("\n")[:_SAMPLE_ROWS]))
    with_commas = pa.array([word for word in unquoted.split() if "," in word], pa.string())
    return _agreement(squeezed, " ") >= score and not is_number(with_commas).false_count


def _is_aligned(sample: str, delimiter: str) -> bool:
    """Two spaces may also enclose an empty field. Then every field has a name above it."""
    if delimiter != " ":
        return False
    rows = [row for row in _rows(sample, " ") if row.filled]
    width = _usual_width(data := _lower_half(rows))
    used = set().union(*(row.filled for row in data))
    has_gaps = any(len(row.filled) < len(row.fields) for row in rows)
    has_header = any(
        len(row.fields) in (width - 1, width)
        and all(row.fields[1:-1])
        and len(row.filled) >= len(used) - 1
        and (row is rows[0] or not row.count_numbers())
        for row in rows
    )
    is_regular = has_header and all(len(row.fields) == width for row in data)
    return has_gaps and not is_regular


def _squeeze(rows: bytes) -> bytes:
    has_quotes = b'"' in rows  # without any, no function needs to be called for each gap
    rows = _GAP.sub(lambda gap: gap[1] or b" ", rows) if has_quotes else _GAP.sub(b" ", rows)
    return _MARGIN.sub(b"\n", rows)


def _squeezed(sample: str) -> str:
    lines = sample.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS]
    return _squeeze("\n".join(lines).encode()).decode().strip(" ")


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


def _may_name_rows(body: list[_Row], delimiter: str) -> bool:
    """Whether a field too many can be a row's name without quotes.

    A comma or a space may as well have cut a value in two, so only row numbers count there.
    """
    width = _usual_width(body)
    first = [row.fields[0] for row in body if len(row.fields) == width]
    is_named = delimiter not in ", " and not is_number(pa.array(first, pa.string())).true_count
    return is_named or all(map(str.isdecimal, first))


def _names(header: _Row, body: list[_Row], *, has_row_names: bool) -> tuple[str, ...]:
    """As many as the rows have fields, where the reason for a difference is plain."""
    names, width = header.fields[: max(header.filled) + 1], _usual_width(body)
    body = [row for row in body if len(row.fields) == width]
    if width == len(header.fields) + 1 and any(row.fields[-1] for row in body):
        first = [row.fields[0] for row in body]
        if len(set(first)) == len(first) and has_row_names:
            return ("", *header.fields)  # as R's write.table does
    if width >= len(names) and not any(any(row.fields[len(header.fields) :]) for row in body):
        return (*names, *[""] * (width - len(names)))
    return tuple(header.fields)
