"""Cells of a workbook whose trouble is lost once the sheet has become text."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any
from xml.etree import ElementTree

from robustboot._errors import InputError, counted, warn
from robustboot._io.file_options import option

_EITHER_MARK = re.compile(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*")
_FORMULA = re.compile(
    rb'<c (?P<attributes>[^>]*\br="(?P<column>[A-Z]+)(?P<row>\d+)"[^>]*)(?<!/)>\s*'
    rb"<f\b[^>]*?(?:/>|>[^<]*</f>)\s*(?:<v>(?P<value>[^<]*)</v>)?"
)
_FEW_FORMULAS = 5  # as in a footer of sums


@dataclass(frozen=True)
class Fault:
    """It matters only if its column is used. Columns count from 0, and rows from 1."""

    column: int
    row: int
    fact: str
    detail: str
    needs_numbers: bool = False
    is_fatal: bool = True

    def report(self, name: str, place: str) -> None:
        message = f"column {name!r} {self.fact}: {place} {self.detail}"
        if self.is_fatal:
            raise InputError(message)
        warn(message)


def ambiguous(rows: list[list[Any]]) -> list[Fault]:
    """Text such as 4,130, which must not borrow its decimal mark from the cells with numbers."""
    last = {
        column: (number, cell)
        for number, row in enumerate(rows, 1)
        for column, cell in enumerate(row)
        if isinstance(cell, str) and _EITHER_MARK.fullmatch(cell)
    }
    fact = "does not show whether its mark is for decimals or thousands"
    return [
        Fault(column, row, fact, f"has the text {cell!r}; set {option('decimal')}", True)
        for column, (row, cell) in last.items()
    ]


def uncalculated(workbook: bytes, sheet: str, rows: list[list[Any]]) -> Iterator[Fault]:
    """Libraries that write xlsx cannot calculate, so they save no value for a formula, or 0."""
    cells, is_stale = _sheet_xml(workbook, sheet)
    formulas = list(_FORMULA.finditer(cells)) if b"<f" in cells else []
    has_zeros = is_stale and all(each["value"] in (b"0", b"", None) for each in formulas)
    empty: dict[int, list[int]] = {}
    for each in formulas:
        if has_zeros or not (each["value"] or b't="str"' in each["attributes"]):
            position = reduce(lambda sum, letter: 26 * sum + letter - 64, each["column"], 0) - 1
            empty.setdefault(position, []).append(int(each["row"]))
    for column, numbers in empty.items():
        yield Fault(
            column,
            numbers[0],
            f"has {counted(len(numbers), 'formula')} saved without values",
            "is the first; open the workbook in Excel or LibreOffice, and save it again",
            is_fatal=len(numbers) > min(_FEW_FORMULAS, len(rows) // 2),
        )


def _sheet_xml(workbook: bytes, sheet: str) -> tuple[bytes, bool]:
    """With whether the workbook asks to be calculated when opened. Empty unless it is xlsx."""
    try:
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
            cells = archive.read(posixpath.join("/xl", target).lstrip("/"))
    except (zipfile.BadZipFile, KeyError, StopIteration):
        return b"", False
    marks = [each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")]
    return cells, bool({"1", "true"}.intersection(marks))
