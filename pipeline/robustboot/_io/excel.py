"""Excel and OpenDocument workbooks. A sheet becomes CSV text, and is read by the same rules."""

import csv
import datetime
import io
from dataclasses import dataclass, field
from typing import Any

from robustboot._data.tables import plain
from robustboot._errors import InputError, listing, unknown
from robustboot._io.cell_faults import Fault, ambiguous, uncalculated
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._io.formats import library


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    content: bytes = field(repr=False)
    faults: list[Fault]
    labels: tuple[tuple[str, str], ...]
    """From the folders named ``column=value`` on the way to its workbook."""
    compression: None = None

    def __str__(self) -> str:
        return self.name

    @property
    def size(self) -> int:
        return len(self.content)

    def open(self) -> io.BytesIO:
        return io.BytesIO(self.content)


def read_sheet(file: DataFile, options: File) -> Sheet:
    calamine, content = library("python_calamine", "excel", f"the workbook {file}"), file.read()
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _choose(workbook, file, options.sheet)
        rows = sheet.to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise InputError(
            f"cannot read {file} as a workbook: {error}; if it is an archive, unpack it"
        ) from None
    text = io.StringIO()
    csv.writer(text).writerows([_spell(cell, options.decimal) for cell in row] for row in rows)
    faults = [
        *uncalculated(content, sheet.name, rows),
        *([] if options.decimal else ambiguous(rows)),
    ]
    name = f"sheet {sheet.name!r} of {file}"
    return Sheet(name, text.getvalue().encode("utf-8-sig"), faults, file.labels)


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
