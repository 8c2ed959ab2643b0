"""Sources that are already objects: pandas, polars, Arrow and Dask frames."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.partitions import InMemory, Partitions, rows_per_partition
from robustboot._data.tables import Column, Table, from_columns, kind_of
from robustboot._errors import InputError
from robustboot._io.csv.parse_values import is_number
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_NUMBERS_PER_STRAY = 20
_RANGES = (pd.IntervalIndex, pd.PeriodIndex)


def library_of(data: object) -> set[str]:
    """The packages that define the class of ``data`` and its bases, none of which is imported."""
    return {base.__module__.partition(".")[0] for base in type(data).__mro__}


def check_unique(wanted: Iterable[str], names: Iterable[str], origin: str) -> None:
    counts = Counter(names)
    for name in wanted:
        if counts[name] > 1:
            raise InputError(f"{origin} has {counts[name]} columns named {name!r}; rename one")


def column_names(frame: Any) -> tuple[str, ...]:
    return tuple(map(str, _keys(frame)))


def _keys(frame: Any) -> list[Any]:
    if isinstance(frame, pa.Table):
        return list(frame.column_names)
    return list(frame if isinstance(frame, Mapping) else frame.columns)


def to_table(frame: Any, columns: tuple[str, ...], origin: str, first_row: int = 0) -> Table:
    """These columns of a frame, or of a mapping of arrays."""
    keys = {str(key): key for key in _keys(frame)}
    if len(keys) < len(_keys(frame)):
        check_unique(columns, column_names(frame), origin)
    arrays = [_to_arrow(frame[keys[name]], name, origin) for name in columns]
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{n!r} {len(a)}" for n, a in zip(columns, arrays, strict=True))
        raise InputError(f"the columns of {origin} differ in length: {lengths}")
    return from_columns(dict(zip(columns, arrays, strict=True)), origin, first_row)


def _to_arrow(values: Any, name: str, origin: str) -> Column:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not isinstance(values, np.ndarray) and "polars" in library_of(values):
        # Only an Enum has an order of its own; that of a Categorical is an accident.
        return (values.cast(str) if str(values.dtype).startswith("Cat") else values).to_arrow()
    if isinstance(getattr(getattr(values, "dtype", None), "categories", None), _RANGES):
        values = pd.Categorical(values).rename_categories(str)  # as from pandas.cut
    try:
        if isinstance(kind := getattr(values, "dtype", None), np.dtype) and kind.kind in "fT":
            return pa.array(values.tolist() if kind.kind == "T" else np.asanyarray(values))
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"column {name!r} of {origin} is neither all numbers nor all labels: {error}"
        ) from None


def _is_categorical(values: Any) -> bool:
    kind = (
        values.type
        if isinstance(values, pa.Array | pa.ChunkedArray)
        else getattr(values, "dtype", "")
    )
    return str(kind).lower().startswith(("categor", "enum", "dictionary"))


def refuse_stray_words(table: Table, frame: Any, origin: str, first_row: int = 0) -> Table:
    """One word is enough for pandas to read numbers as text. ``table`` was made of ``frame``."""
    keys = {str(key): key for key in _keys(frame)}
    for name in table.column_names:
        if kind_of(table[name]) == "labels" and not _is_categorical(frame[keys[name]]):
            _refuse_in_column(table[name], name, origin, first_row)
    return table


def _refuse_in_column(labels: Column, name: str, origin: str, first_row: int) -> None:
    labels = labels.combine_chunks()
    is_word = pc.invert(is_number(pc.utf8_trim_whitespace(labels.dictionary))).take(labels.indices)
    words, numbers = is_word.true_count, is_word.false_count
    if 0 < words <= max(1, numbers // _NUMBERS_PER_STRAY) < numbers:
        row = pc.index(is_word, True).as_py()
        raise InputError(
            f"column {name!r} holds numbers as text: row {first_row + row + 1} of {origin} has "
            f"{labels[row].as_py()!r}; correct it and convert the column to numbers, "
            "or make the column categorical"
        )


@dataclass(frozen=True, eq=False)
class MemoryFrame:
    frame: Any
    name: str = "the data"

    @property
    def columns(self) -> tuple[str, ...]:
        return column_names(self.frame)

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        table = refuse_stray_words(to_table(self.frame, columns, self.name), self.frame, self.name)
        step = len(table) + 1 if whole else rows_per_partition(len(columns))
        slices = [table.slice(first, step) for first in range(0, max(len(table), 1), step)]
        parts = [runner.share(InMemory(rows), rows.nbytes) for rows in slices]
        return Partitions(parts, resident=True)


@dataclass(frozen=True, eq=False)
class DaskFrame:
    frame: Any
    name: str = "the Dask frame"

    @property
    def columns(self) -> tuple[str, ...]:
        return column_names(self.frame)

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        check_unique(columns, self.columns, self.name)
        frames = self.frame[[key for key in self.frame.columns if str(key) in columns]].to_delayed()
        parts = [
            task(_convert, columns, f"partition {i} of {self.name}")(frame)
            for i, frame in enumerate(frames)
        ]
        return Partitions(parts, costly=True)


def _convert(columns: tuple[str, ...], origin: str, frame: Any) -> InMemory:
    return InMemory(refuse_stray_words(to_table(frame, columns, origin), frame, origin))
