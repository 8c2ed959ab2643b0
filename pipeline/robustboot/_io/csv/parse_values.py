"""From fields of text to values: how people spell numbers, flags and missing values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.column_names import folded
from robustboot._data.tables import Column
from robustboot._errors import InputError
from robustboot._io.file_options import option

Kind: TypeAlias = Literal["numbers", "flags", "labels"]

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")
_NO_NUMBER = (
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "\\n",
    ".",
    "-",
    "--",
    "?",
)
"""In any case. These may well be labels, so they count as missing among numbers only."""

_SPACERS = " '\u00a0\u2009\u202f\u2019"
_GROUPING = {".": f"[,{_SPACERS}]", ",": f"[.{_SPACERS}]"}
_NUMBER = {
    point: rf"(?i)^[+\-\x{{2212}}]?(((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([{point}]\d*)?"
    rf"|[{point}]\d+)(e[+-]?\d+)?|inf|infinity)$"
    for point, group in _GROUPING.items()
}
_CODE = re.compile(r"[+-]?\d+([.,]\d+)?")
_EXACT_WHOLE_NUMBERS = 2**53


def is_number(fields: Column) -> Column:
    """With either decimal mark."""
    return pc.or_(*(pc.match_substring_regex(fields, each) for each in _NUMBER.values()))


def decimal_votes(fields: Column) -> dict[str, int]:
    """For each decimal mark that some fields prove, how many do. 1,234 proves neither."""
    point, comma = (pc.match_substring_regex(fields, each) for each in _NUMBER.values())
    votes = {".": _count(pc.and_not(point, comma)), ",": _count(pc.and_not(comma, point))}
    return {mark: count for mark, count in votes.items() if count}


def _count(flags: Column) -> int:
    return int(pc.sum(flags, min_count=0).as_py())


def _without(fields: Column, spellings: Sequence[str], keys: Column = None) -> Column:
    is_missing = pc.is_in(fields if keys is None else keys, pa.array(spellings, pa.string()))
    return pc.if_else(is_missing, pa.scalar(None, pa.string()), fields)


def _is_flag(fields: Column) -> Column:
    return pc.match_substring_regex(fields, "(?i)^(true|false)$")


@dataclass(frozen=True)
class Spelling:
    decimal: str | None
    """None if the top of the file does not tell; then each column must."""
    missing: Sequence[str] | None

    @property
    def nulls(self) -> list[str]:
        return ["", *(MISSING if self._has_usual_words else ()), *(self.missing or ())]

    @cached_property
    def _codes(self) -> list[float]:
        """The numbers that stand for a missing value, however they are spelled."""
        return [
            float(each.replace(",", ".")) for each in self.missing or () if _CODE.fullmatch(each)
        ]

    @property
    def _has_usual_words(self) -> bool:
        return self.missing is None or 0 < len(self._codes) == len(self.missing)

    def _tidy(self, fields: Column, kind: Kind) -> Column:
        fields = pc.utf8_trim_whitespace(fields)
        if _count(pc.starts_with(fields, '"')):  # the parser keeps quotes that follow a space
            fields = pc.replace_substring_regex(fields, r'^"\s*([^"]*?)\s*"$', r"\1")
        fields = _without(fields, self.nulls)
        if kind != "labels" and self._has_usual_words:
            fields = _without(fields, _NO_NUMBER, pc.utf8_lower(fields))
        return fields

    def kind_of(self, fields: Column) -> Kind | None:
        """What most fields are, so that a stray word cannot turn numbers into labels."""
        values = self._tidy(fields, "numbers").drop_null()
        if not len(values):
            return None
        if 2 * _count(is_number(values)) > len(values):
            return "numbers"
        return "flags" if _count(_is_flag(values)) == len(values) else "labels"

    def twins(self, fields: Column) -> list[str]:
        """Two labels, if there are any, that differ only as a slip in typing would make them."""
        seen: dict[str, str] = {}
        for label in self._tidy(fields, "labels").drop_null().unique().to_pylist():
            if (twin := seen.setdefault(folded(label).rstrip("."), label)) != label:
                return [twin, label]
        return []

    def one_number(self, fields: Column) -> list[str]:
        """Two fields of a column of numbers, if there are any, that are read as the same."""
        if self.kind_of(fields) != "numbers":
            return []
        texts, seen = self._tidy(fields, "numbers").drop_null().unique(), dict[float, str]()
        try:
            values = self.convert(texts, "", "numbers", str)
        except InputError:  # which is raised again, with its line, when the rows are read
            return []
        for text, value in zip(texts.to_pylist(), values.to_pylist(), strict=True):
            if value is not None and (twin := seen.setdefault(value, text)) != text:
                return [twin, text]
        return []

    def convert(
        self, fields: Column, name: str, kind: Kind | None, place: Callable[[int], str]
    ) -> Column:
        """``place`` says where a row is. Without a ``kind``, these fields decide it."""
        kind = kind or self.kind_of(fields) or "numbers"
        if kind == "labels":
            return self._tidy(fields, kind)
        column = _Suspect(fields, name, place)
        if kind == "flags":
            fields = self._tidy(fields, kind)
            column.refuse(pc.invert(_is_flag(fields)), "holds true and false", _CURE)
            return pc.equal(pc.utf8_lower(fields), "true")
        values = _cast(fields, pa.float64()) if self.decimal == "." else None
        if values is None:
            fields = self._plain_numbers(column)
            values = fields.cast(pa.float64())
        if self._codes:
            values = pc.if_else(pc.is_in(values, pa.array(self._codes)), None, values)
            fields = pc.if_else(values.is_null(), None, fields)
        column.refuse(
            pc.is_inf(values), "must be finite", "correct it, or make it missing to drop the row"
        )
        if (pc.max(pc.abs(values)).as_py() or 0) > _EXACT_WHOLE_NUMBERS:  # such as long IDs
            return _cast(fields, pa.int64()) or values
        return values

    def _plain_numbers(self, column: "_Suspect") -> Column:
        fields, mark = self._tidy(column.fields, "numbers"), self.decimal
        if mark is None and (votes := decimal_votes(fields)):
            mark = max(votes, key=votes.__getitem__)
        if mark is None:
            column.refuse(
                pc.and_(is_number(fields), pc.match_substring_regex(fields, "[.,]")),
                "does not show whether its mark is for decimals or thousands",
                f"set {option('decimal')} to '.' or ','",
            )
            mark = "."
        is_stray = pc.invert(pc.match_substring_regex(fields, _NUMBER[mark]))
        column.refuse(is_stray, f"holds numbers such as 1{mark}5", _CURE)
        fields = pc.replace_substring_regex(fields, _GROUPING[mark], "")
        return pc.replace_substring(pc.replace_substring(fields, ",", "."), "\u2212", "-")


_CURE = (
    f"correct it, list it in {option('missing')} to drop the row, "
    "or list the column in the option labels"
)


def _cast(fields: Column, kind: object) -> Column | None:
    try:
        return fields.cast(kind)
    except pa.ArrowInvalid:
        return None


@dataclass(frozen=True, eq=False)
class _Suspect:
    """A column as the file spells it, for messages."""

    fields: Column
    name: str
    place: Callable[[int], str]

    def refuse(self, is_bad: Column, fact: str, cure: str) -> None:
        if pc.any(is_bad).as_py():
            row = pc.index(is_bad, True).as_py()
            value = self.fields[row].as_py()[:60]
            raise InputError(
                f"column {self.name!r} {fact}: {self.place(row)} has {value!r}; {cure}"
            )


def refuse_damaged(labels: Column, name: str, place: Callable[[int], str]) -> None:
    """Of text in which U+FFFD stands for bytes that could not be decoded."""
    _Suspect(labels, name, place).refuse(
        pc.match_substring(labels, "\ufffd"),
        "cannot be decoded",
        f"set {option('encoding')}, as to 'cp1252', or save the file as UTF-8",
    )
