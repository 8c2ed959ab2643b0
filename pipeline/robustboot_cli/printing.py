"""Tables on standard output. Labels come from the user's data, and always stay plain text."""

import json
import math
import re
import sys
from typing import Any

from rich.cells import cell_len

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPREADSHEET_FORMULA = re.compile(r"(?![+-]?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?\Z)\s*[=+\-@]")
_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[=+\-@])')  # where Excel starts a cell in many locales


def printable(text: str) -> str:
    """With control characters spelled out, so that none reaches the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def print_table(table: Any, style: str, caption: str) -> None:
    rows = table.reset_index()
    if style == "json":
        print(json.dumps([_finite(row) for row in rows.to_dict("records")], indent=1, default=str))
    elif style == "csv":
        for name in table.index.names:
            rows[name] = rows[name].map(_inert)
        rows.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        print(_aligned(rows), caption, sep="\n\n")


def _finite(row: dict[str, Any]) -> dict[str, Any]:
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}


def _inert(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = _AFTER_SEMICOLON.sub(";'", printable(label))
    return "'" * bool(_SPREADSHEET_FORMULA.match(label)) + text


def cells(rows: Any) -> list[list[str]]:
    """The header and the rows as text. A Monte Carlo error stands in brackets after its measure."""
    names = [name for name in rows.columns if not name.endswith("_mcse")]
    return [names, *([_cell(row, name) for name in names] for row in rows.to_dict("records"))]


def _aligned(rows: Any) -> str:
    """One block for each scenario."""
    rows = rows if "scenario" in rows else rows.assign(scenario="all")
    lines = cells(rows.drop(columns="scenario"))
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    header, *body = (_line(each, widths) for each in lines)
    text, scenario = [header], "all"
    for label, line in zip(rows["scenario"], body, strict=True):
        if label != scenario:
            scenario = label
            text += ["", f"[{printable(scenario)}]"]
        text.append(line)
    return "\n".join(text)


def _cell(record: dict[str, Any], name: str) -> str:
    value, error = record[name], record.get(f"{name}_mcse")
    if not isinstance(value, float):
        return printable(str(value))
    if math.isnan(value):
        return "-"
    if error is None or not 0 < error < math.inf:
        return f"{value:#.5g}" if error is None else f"{value:.4g}"
    decimals = max(0, -math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ({error:.{decimals}f})"


def _line(texts: list[str], widths: list[int]) -> str:
    padding = [" " * (width - cell_len(cell)) for cell, width in zip(texts, widths, strict=True)]
    numbers = [pad + cell for pad, cell in zip(padding[1:], texts[1:], strict=True)]
    return "  ".join([texts[0] + padding[0], *numbers])
