"""The options that settle how an ambiguous file is read."""

import codecs
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields

from robustboot._errors import InputError, whole_number
from robustboot._paths import Location

MAX_HEADER = 1000


@dataclass(frozen=True, repr=False)
class File:
    """Text files or workbooks, and how to read them. What is left out is told from the content.

    A bare path serves as ``data`` too; a refusal names the option that it needs.

    Parameters
    ----------
    path
        A path, folder, glob or URL.
    delimiter
        The character between fields, or ``"tab"``.
    decimal
        ``"."`` or ``","``. The other one may separate thousands.
    encoding
        Such as ``"cp1250"``, for text without a byte-order mark.
    header
        The line that holds the column names, counted from 1.
    sheet
        The name of a workbook's sheet.
    missing
        The spellings of a missing value, in place of the usual ones; codes such as ``-999`` alone
        are added to those. An empty field always is one.
    labels
        Columns that hold labels, even those that look like numbers.

    Examples
    --------
    >>> File("prices.csv", decimal=",", missing=["NA", "-999"]).missing
    ('NA', '-999')
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing: Sequence[str | float] | None = None
    labels: Sequence[str] | None = None

    def __post_init__(self) -> None:
        Location.of(self.path, "data")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet must be the name of a sheet, not {self.sheet!r}")
        checks = {
            "delimiter": _delimiter,
            "encoding": _encoding,
            "header": lambda name, value: whole_number(name, value, 1, MAX_HEADER),
            "missing": _words,
            "labels": _words,
        }
        for name, value in given_options(self).items():
            if name in checks:
                object.__setattr__(self, name, checks[name](name, value))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in given_options(self).items())
        return f"File({str(Location.of(self.path, 'data'))!r}{options})"


OPTIONS = tuple(field.name for field in fields(File)[1:])


def given_options(file: File) -> dict[str, object]:
    return {name: getattr(file, name) for name in OPTIONS if getattr(file, name) is not None}


def option(name: str) -> str:
    """For messages, which reach users of the API, of configs and of the command line alike."""
    return f"the option {name} (rb.File, [data] or --{name})"


def _delimiter(name: str, value: object) -> str:
    value = "\t" if value in ("tab", r"\t") else value
    if not isinstance(value, str) or len(value) != 1 or not value.isascii() or value in '"\r\n\0':
        raise InputError(f"{name} must be one character such as ';', or 'tab', not {value!r}")
    return value


def _encoding(name: str, value: object) -> str:
    try:
        "".encode(str(value))  # unlike a look-up, this refuses codecs that are not for text
        return codecs.lookup(str(value)).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise InputError(
            f"unknown {name} {value!r}; give one such as 'utf-8' or 'cp1252'"
        ) from None


def _words(name: str, value: object) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(word, str | int | float) for word in words):
        raise InputError(f"{name} must be text or a list of texts, not {value!r}")
    return tuple(str(word).strip() for word in words)
