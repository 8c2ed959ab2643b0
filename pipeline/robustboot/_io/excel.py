"""Excel and OpenDocument workbooks. A sheet becomes CSV text, and is read by the same rules."""

import csv
import datetime
import io
import re
from dataclasses import dataclass, field
from typing import Any

from robustboot._data.tables import plain
from robustboot._errors import InputError, listing, unknown
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of xlsx and ods files, and those of xls files."""

_EITHER_MARK = re.compile(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*")


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    content: bytes = field(repr=False)
    ambiguous: dict[int, tuple[int, str]]
    """By column, a row and its cell of text such as 4,130, if no decimal mark is given."""

    def __str__(self) -> str:
        return self.name

    @property
    def size(self) -> int:
        return len(self.content)

    def open(self) -> io.BytesIO:
        return io.BytesIO(self.content)


def read_sheet(file: DataFile, options: File) -> Sheet:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(f"to read the workbook {file}, install robustboot[excel]") from None
    with file.open() as stream:
        content = io.BytesIO(stream.read())
    try:
        sheet = _choose(CalamineWorkbook.from_filelike(content), file, options.sheet)
        rows = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"cannot read {file} as a workbook: {error}; if it is an archive, unpack it"
        ) from None
    text = io.StringIO()
    csv.writer(text).writerows([_spell(cell, options.decimal) for cell in row] for row in rows)
    ambiguous = {
        column: (number, cell)
        for number, row in enumerate([] if options.decimal else rows, 1)
        for column, cell in enumerate(row)
        if isinstance(cell, str) and _EITHER_MARK.fullmatch(cell)
    }
    return Sheet(f"sheet {sheet.name!r} of {file}", text.getvalue().encode("utf-8-sig"), ambiguous)


def _choose(workbook: Any, file: DataFile, name: str | None) -> Any:
    """The sheet of that name, or else the only one that holds more than notes."""
    if name is not None:
        if name not in workbook.sheet_names:
            raise InputError(f"{file}: {unknown('sheet', name, workbook.sheet_names)}")
        return workbook.get_sheet_by_name(name)
    sheets = [workbook.get_sheet_by_name(each) for each in workbook.sheet_names]
    filled = [sheet for sheet in sheets if sheet.height > 1]
    tables = [sheet for sheet in filled if _has_numbers(sheet)] or filled
    if not tables:
        raise InputError(f"{file} has no sheet with data")
    if len(tables) > 1:
        names = listing(sheet.name for sheet in tables)
        raise InputError(f"{file} has data in the sheets {names}; set {option('sheet')}")
    return tables[0]


def _has_numbers(sheet: Any) -> bool:
    return any(isinstance(cell, int | float) for row in sheet.iter_rows() for cell in row)


def _spell(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        return str(plain(cell)).replace(".", decimal or ".")
    if isinstance(cell, datetime.date):
        return str(cell).removesuffix(" 00:00:00")
    return " ".join(str(cell).splitlines())  # so that lines are the rows of the sheet
