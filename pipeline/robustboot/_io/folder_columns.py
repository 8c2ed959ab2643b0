"""Columns that are kept in the names of folders, as in ``year=2020/part-0.parquet``."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol
from urllib.parse import unquote

import pyarrow as pa

from robustboot._data.tables import Table, from_columns

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.(0|[0-9]*[1-9]))?")  # unlike 01 or 1.10


class InFolders(Protocol):
    @property
    def labels(self) -> tuple[tuple[str, str], ...]: ...


def folder_values(files: Sequence[InFolders], labels: Sequence[str] = ()) -> list[dict[str, Any]]:
    """For each file, the values of those columns: numbers if all are, but for the ``labels``."""
    values: list[dict[str, Any]] = [
        {name: None if text == _NO_VALUE else unquote(text) for name, text in file.labels}
        for file in files
    ]
    for name in {name for each in values for name in each} - set(labels):
        present = [each for each in values if each.get(name) is not None]
        if all(_NUMBER.fullmatch(each[name]) for each in present):
            number = float if any("." in each[name] for each in present) else int
            for each in present:
                each[name] = number(each[name])
    return values


def with_constants(table: Table, columns: Sequence[str], constants: Mapping[str, Any]) -> Table:
    """The ``columns``, of which those that ``table`` lacks have one value in all rows."""
    absent = [name for name in columns if name not in table.column_names]
    filled = from_columns({name: pa.repeat(constants[name], len(table)) for name in absent}, "")
    return pa.table({name: (filled if name in absent else table)[name] for name in columns})
