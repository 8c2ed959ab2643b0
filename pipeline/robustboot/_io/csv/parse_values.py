"""From fields of text to values: how people spell numbers, flags and missing values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.tables import Column
from robustboot._errors import InputError
from robustboot._io.csv.numbers import (
    GROUPING,
    NUMBER,
    Amounts,
    bare_numbers,
    cast,
    count,
    decimal_votes,
    is_number,
)
from robustboot._io.file_options import option

Kind: TypeAlias = Literal["numbers", "flags", "labels"] | Amounts

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")
SHEET_ERRORS = (
    *("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#NV", "#WERT!", "#ZAHL!", "#BEZUG!", "#VALEUR!", "#NOMBRE!"),
)
"""What a spreadsheet writes for a formula that failed."""
_NO_NUMBER = (
    *("na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none", "\\n", ".", "-", "--", "?"),
    *map(str.lower, SHEET_ERRORS),
)
"""In any case. These may well be labels, so they count as missing among numbers only."""

_CODE = re.compile(r"[+-]?\d+([.,]\d+)?")
_EXACT_WHOLE_NUMBERS = 2**53
_PROOF_FIELDS = 200


def _without(fields: Column, spellings: Sequence[str], keys: Column = None) -> Column:
    is_missing = pc.is_in(fields if keys is None else keys, pa.array(spellings, pa.string()))
    return pc.if_else(is_missing, pa.scalar(None, pa.string()), fields)


def _proven_mark(fields: Column) -> str | None:
    """From the first fields alone. If a later one has the other mark, the fast way fails on it."""
    return next(iter(decimal_votes(fields[:_PROOF_FIELDS])), None)


def _is_flag(fields: Column) -> Column:
    return pc.match_substring_regex(fields, "(?i)^(true|false)$")


@dataclass(frozen=True)
class Spelling:
    decimal: str | None
    """None if the top of the file does not tell; then each column must."""
    missing: Sequence[str] | None

    @property
    def nulls(self) -> list[str]:
        return ["", *(MISSING if self.has_usual_words else ()), *(self.missing or ())]

    @cached_property
    def _codes(self) -> list[float]:
        """The numbers that stand for a missing value, however they are spelled."""
        return [
            float(each.replace(",", ".")) for each in self.missing or () if _CODE.fullmatch(each)
        ]

    @property
    def has_usual_words(self) -> bool:
        return self.missing is None or 0 < len(self._codes) == len(self.missing)

    def tidy(self, fields: Column, kind: Kind) -> Column:
        fields = pc.utf8_trim_whitespace(fields)
        if count(pc.starts_with(fields, '"')):  # the parser keeps quotes that follow a space
            fields = pc.replace_substring_regex(fields, r'^"\s*([^"]*?)\s*"$', r"\1")
        fields = _without(fields, self.nulls)
        if kind != "labels" and self.has_usual_words:
            fields = _without(fields, _NO_NUMBER, pc.utf8_lower(fields))
        return fields

    def kind_of(self, fields: Column) -> Kind | None:
        """What most fields are, so that a stray word cannot turn numbers into labels."""
        values = self.tidy(fields, "numbers").drop_null()
        if not len(values):
            return None
        if 2 * count(is_number(values)) > len(values):
            return "numbers"
        return "flags" if count(_is_flag(values)) == len(values) else "labels"

    def one_number(self, fields: Column) -> list[str]:
        """Two fields of a column of numbers, if there are any, that are read as the same."""
        if self.kind_of(fields) != "numbers":
            return []
        texts, seen = self.tidy(fields, "numbers").drop_null().unique(), dict[float, str]()
        try:
            values = self.convert(pa.chunked_array([texts]), "", "numbers", str)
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
            return self.tidy(fields, kind)
        column = _Suspect(fields, name, place)
        if kind == "flags":
            fields = self.tidy(fields, kind)
            column.refuse(pc.invert(_is_flag(fields)), "holds true and false", _CURE)
            return pc.equal(pc.utf8_lower(fields), "true")
        if isinstance(kind, Amounts):
            fields = self._without_sign(column, kind)
        mark = self.decimal or _proven_mark(fields)
        values = bare_numbers(fields, mark) if mark else None
        if values is None:
            fields = self._plain_numbers(column, fields, kind)
            values = fields.cast(pa.float64())
        if self._codes:
            values = pc.if_else(pc.is_in(values, pa.array(self._codes)), None, values)
            fields = pc.if_else(values.is_null(), None, fields)
        column.refuse(
            pc.is_inf(values), "must be finite", "correct it, or make it missing to drop the row"
        )
        if (pc.max(pc.abs(values)).as_py() or 0) > _EXACT_WHOLE_NUMBERS:  # such as long IDs
            return cast(fields, pa.int64()) or values
        return values

    def _without_sign(self, column: "_Suspect", amounts: Amounts) -> Column:
        fields = self.tidy(column.fields, amounts)
        if amounts.is_share:  # beside 5%, a bare 0.05 could mean either
            has_size = pc.match_substring_regex(fields, "[1-9]")
            is_bare = pc.and_(is_number(fields), has_size)
            column.refuse(is_bare, f"holds numbers such as 5{amounts.sign}", _CURE)
        return amounts.strip(fields)

    def _plain_numbers(self, column: "_Suspect", fields: Column, kind: Kind) -> Column:
        fields, mark = self.tidy(fields, "numbers"), self.decimal
        if mark is None and (votes := decimal_votes(fields)):
            mark = max(votes, key=votes.__getitem__)
        if mark is None:
            column.refuse(
                pc.and_(is_number(fields), pc.match_substring_regex(fields, "[.,]")),
                "does not show whether its mark is for decimals or thousands",
                f"set {option('decimal')} to '.' or ','",
            )
            mark = "."
        is_stray = pc.invert(pc.match_substring_regex(fields, NUMBER[mark]))
        unit = f" in {kind.sign}" if isinstance(kind, Amounts) else ""
        column.refuse(is_stray, f"holds numbers such as 1{mark}5{unit}", _CURE)
        fields = pc.replace_substring_regex(fields, GROUPING[mark], "")
        return pc.replace_substring(pc.replace_substring(fields, ",", "."), "\u2212", "-")


_CURE = (
    f"correct it, list it in {option('missing')} to drop the row, "
    "or list the column in the option labels"
)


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
