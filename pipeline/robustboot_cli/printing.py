"""CSV and JSON on standard output. Labels come from the user's data, and always stay plain text."""

import json
import math
import re
import sys
from typing import Any

from robustboot._errors import printable

_SPREADSHEET_FORMULA = re.compile(r"(?![+-]?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?\Z)\s*[=+\-@]")
_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[=+\-@])')  # where Excel starts a cell in many locales


def print_table(table: Any, style: str) -> None:
    rows = table.reset_index()
    if style == "json":
        print(json.dumps([_finite(row) for row in rows.to_dict("records")], indent=1, default=str))
    else:
        for name in table.index.names:
            rows[name] = rows[name].map(_inert)
        rows.to_csv(sys.stdout, index=False, lineterminator="\n")


def _finite(row: dict[str, Any]) -> dict[str, Any]:
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}


def _inert(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = _AFTER_SEMICOLON.sub(";'", printable(label))
    return "'" * bool(_SPREADSHEET_FORMULA.match(label)) + text
