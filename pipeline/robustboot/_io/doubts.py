"""Readings that follow the rules, but may not be what the file's author meant.

Each function looks at the distinct values of a column, and gives a warning or an empty string.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.column_names import folded
from robustboot._data.tables import Column
from robustboot._errors import listing
from robustboot._io.csv.numbers import Amounts, censored, count, is_number
from robustboot._io.csv.parse_values import SHEET_ERRORS
from robustboot._io.file_options import option

_PLACEHOLDERS = {".", "..", "?", "-", "--", "\\N", "n.a.", "N.A.", "na", "Null", *SHEET_ERRORS}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = "|".join(
    [
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.] ?\d\d?[-/.] ?(\d\d){1,2}",
        r"\d{4}[-/](0[1-9]|1[0-2])|\d\d?/\d{4}",
        rf"(\d\d?\.?[- ]?)?{_MONTH}[- ]?(\d\d){{1,2}}",
        rf"{_MONTH} \d\d?,? \d{{4}}",
    ]
)
_TIME = r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d(:?\d\d)?)?"
_DATE = rf"(?i)^(({_DAY})([ T]{_TIME})?|{_TIME})$"
_WITH_UNIT = re.compile(r"[+-]?\d+([.,]\d+)?\s*([^\W\d_]+[²³]?(?:/\w+)?|°[CF]?)")
_MANY_LEVELS = 8  # more than the doses or sizes of a usual design
_FEW_WORDS = 3


def about_twins(name: str, labels: Column, confirmation: str) -> str:
    """Labels that differ only as a slip in typing would make them."""
    seen: dict[str, str] = {}
    for label in labels.to_pylist():
        if (twin := seen.setdefault(folded(label).rstrip("."), label)) != label:
            return (
                f"column {name!r} has the labels {listing([twin, label])}, which count as "
                f"different; correct them, or confirm it with {confirmation}"
            )
    return ""


def about_placeholders(name: str, labels: Column) -> str:
    present = set(labels.to_pylist())
    if not (
        found := sorted(present & (_PLACEHOLDERS - ({"-", "--"} if "+" in present else set())))
    ):
        return ""
    return (
        f"column {name!r} has {listing(found)}, which counts as a label; if it stands for no "
        f"value, list it in {option('missing')}, or else list the column in the option labels"
    )


def about_dates(name: str, labels: Column) -> str:
    dates = labels.filter(pc.match_substring_regex(labels, _DATE))
    if 2 * len(dates) <= len(labels):
        return ""
    return (
        f"column {name!r} holds dates or times such as {dates[0].as_py()!r}, and each became a "
        f"level of a factor; write {as_factor(name)} to confirm that, or convert it to a number"
    )


def about_quantities(name: str, labels: Column) -> str:
    """Numbers that became labels because of a sign, a unit or a few words among them."""
    has_digits = pa.types.is_string(labels.type) and count(pc.match_substring_regex(labels, r"\d"))
    if not has_digits or not (example := censored(labels) or _spoiled_number(labels)):
        return ""
    return (
        f"column {name!r} looks like numbers, but values such as {example!r} made it a factor; "
        f"convert it to plain numbers, or write {as_factor(name)} to confirm that"
    )


def _spoiled_number(labels: Column) -> str:
    words = labels.filter(pc.invert(is_number(labels)))
    if not len(words):
        return ""
    first = str(words[0].as_py())
    if Amounts.of(labels) or (len(words) <= _FEW_WORDS and count(is_number(labels)) > _MANY_LEVELS):
        return first
    if not _WITH_UNIT.fullmatch(first):
        return ""
    matches = [match for word in words.to_pylist() if (match := _WITH_UNIT.fullmatch(word))]
    is_measured = len(labels) > _MANY_LEVELS or all(match[1] for match in matches)
    has_one_unit = len(matches) == len(words) and len({match[2] for match in matches}) == 1
    return first if has_one_unit and is_measured else ""


def about_padded_codes(name: str, numbers: Column) -> str:
    if not len(padded := padded_codes(numbers)):
        return ""
    return (
        f"column {name!r} has codes such as {padded[0].as_py()!r}, but was read as a quantity; "
        f"for a factor, list it in {option('labels')} or write {as_factor(name)}"
    )


def padded_codes(numbers: Column) -> Column:
    """The whole numbers that begin with a zero. Among decimals, that is only a fixed width."""
    if count(pc.match_substring_regex(numbers, r"^\d+$")) < len(numbers):
        return numbers[:0]
    return numbers.filter(pc.match_substring_regex(numbers, r"^0\d"))


def about_lost_label(name: str, labels: Column, word: str, text: str) -> str:
    """``word`` was read as missing. Writers such as R put only a real label in quotes."""
    others = labels.to_pylist()
    is_like_others = word == "NA" and all(re.fullmatch("[A-Z]{2,5}", each) for each in others)
    if f'"{word}"' not in text and (not is_like_others or f'"{others[0]}"' in text):
        return ""
    return (
        f"dropped the rows in which column {name!r} has {word!r}, which may be a label; "
        f"say what is missing with {option('missing')}, such as an empty text for nothing else"
    )


def as_factor(name: str) -> str:
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"
