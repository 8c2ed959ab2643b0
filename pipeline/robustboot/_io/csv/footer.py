"""What stands below a table: notes, which are skipped, and summaries, which are reported."""

import csv
import re

import pyarrow as pa

from robustboot._io.csv.numbers import is_number
from robustboot._io.csv.sniff import Layout

_MOST_LINES = 30
_SUMMARY_ROWS = 8
_NOTE = re.compile(r"[#*†‡(\[©\x1a]|[^\W\d_]+( \w+)?: |(sources?|notes?)\b", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|avg|median|std?\.? ?dev\.?|standard deviation"
    r"|summe|(ins)?gesamt|mittelwert|moyenne|totale|totaal):?",
    re.IGNORECASE,
)
_SUMMARY_OR_NAME = re.compile(r"(sd|se|std|min|max|minimum|maximum|n|count):?", re.IGNORECASE)


def split_notes(rows: bytes, layout: Layout, *, padded: bool) -> tuple[bytes, list[str]]:
    """The end of a text as its table and the notes below that.

    With ``padded``, a note may be filled up with empty fields to the width of the table.
    """
    lines = rows.rsplit(b"\n", _MOST_LINES)
    end = pending = len(lines)
    for i in reversed(range(1, len(lines))):
        line = lines[i].decode()
        if not any(fields := _fields(line, layout)):
            end = pending  # whatever is no row, and follows an empty line, is a note
        elif line.count('"') % 2 or _is_row(fields, layout, padded):
            break
        else:
            pending = i
            if _NOTE.match(fields[0]) or (not any(fields[1:]) and fields[0].count(" ") > 1):
                end = i
    notes = [line.decode() for line in lines[end:] if any(_fields(line.decode(), layout))]
    if not notes:
        return rows, []
    return b"\n".join([*lines[:end], b""]), [note.rstrip(layout.delimiter) for note in notes]


def _fields(line: str, layout: Layout) -> list[str]:
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=layout.delimiter))]
    except csv.Error:
        return [line]


def _is_row(fields: list[str], layout: Layout, padded: bool) -> bool:
    """A row that is merely cut short, or has a field too many, is no note."""
    numbers = is_number(pa.array(fields, pa.string())).to_pylist()
    if len(fields) == len(layout.names):
        return not padded or len(fields) == 1 or any(fields[1:]) or numbers[0]
    return bool(numbers[0] or (any(numbers) and not _NOTE.match(fields[0])))


def summary_labels(rows: bytes, layout: Layout) -> list[str]:
    """Labels such as Total or Mean in the last rows of a text, which no row above has."""
    text = rows.decode(errors="replace")  # it may begin in the middle of a character
    lines = text.rstrip(f'{layout.delimiter} "\n').split("\n")
    found: list[str] = []
    for i in reversed(range(len(lines))[-_SUMMARY_ROWS:]):
        if not any(fields := _fields(lines[i], layout)):
            if found:  # below an empty row, even SD is no state
                return found
            continue
        labels = [f for f in fields if _SUMMARY.fullmatch(f) or _SUMMARY_OR_NAME.fullmatch(f)]
        if not (labels := [each for each in labels if _is_alone(each, text, layout)]):
            break
        found.insert(0, labels[0])
    return found if any(map(_SUMMARY.fullmatch, found)) else []


def _is_alone(label: str, text: str, layout: Layout) -> bool:
    edge = rf'[{re.escape(layout.delimiter)}" \n]'
    return len(re.findall(rf"{edge}{re.escape(label)}(?={edge})", f"\n{text}\n")) == 1
