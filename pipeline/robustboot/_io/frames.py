"""Sources that are already objects: pandas, polars, Arrow and Dask frames."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask.base
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.partitions import InMemory, Partitions, rows_per_partition
from robustboot._data.source import Source
from robustboot._data.tables import Column, Table, from_columns, kind_of
from robustboot._data.times import from_cftime, is_cftime
from robustboot._errors import InputError, warn
from robustboot._io.csv.numbers import is_number
from robustboot._io.doubts import about_quantities
from robustboot._io.indexes import aligned, index_column, index_names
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
    """These columns of a frame, or of a mapping of arrays. An index with a name is one too."""
    return _to_table(_select(frame, columns, origin), origin, first_row)


def to_checked_table(
    frame: Any, columns: tuple[str, ...], origin: str, first_row: int = 0
) -> Table:
    """Likewise, but one word among numbers, for which pandas reads all as text, is refused."""
    return _checked(_select(frame, columns, origin), origin, first_row)


def _checked(selected: dict[str, Any], origin: str, first_row: int) -> Table:
    table = _to_table(selected, origin, first_row)
    for name in _texts(table, selected):
        _refuse_stray_words(table[name], name, origin, first_row)
    return table


def _select(frame: Any, columns: tuple[str, ...], origin: str) -> dict[str, Any]:
    keys = {str(key): key for key in _keys(frame)}
    if len(keys) < len(_keys(frame)):
        check_unique(columns, column_names(frame), origin)
    # In the frame's own order, since the first column decides the order of aligned rows.
    found = {name: frame[key] for name, key in keys.items() if name in columns}
    found |= {name: index_column(frame, name) for name in columns if name not in keys}
    if isinstance(frame, Mapping):
        found = aligned({name: _computed(values) for name, values in found.items()}, origin)
    return {name: found[name] for name in columns}


def _computed(values: Any) -> Any:
    return values.compute() if dask.base.is_dask_collection(values) else values


def _to_table(selected: dict[str, Any], origin: str, first_row: int) -> Table:
    columns = list(selected)
    arrays = [_to_arrow(values, name, origin) for name, values in selected.items()]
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
        if is_cftime(values):
            with suppress(AttributeError, TypeError):  # there is something else among them
                return from_cftime(values)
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


def _texts(table: Table, frame: Mapping[str, Any]) -> list[str]:
    """The columns of labels that were not declared to be factors."""
    labels = [name for name in table.column_names if kind_of(table[name]) == "labels"]
    return [name for name in labels if not _is_categorical(frame[name])]


def _refuse_stray_words(labels: Column, name: str, origin: str, first_row: int) -> None:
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
class MemoryFrame(Source):
    frame: Any
    name: str = "the data"

    @property
    def variables(self) -> tuple[str, ...]:
        return column_names(self.frame)

    @property
    def index(self) -> tuple[str, ...]:
        return index_names(self.frame)

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        selected = _select(self.frame, columns, self.name)
        table = _checked(selected, self.name, 0)
        for name in _texts(table, selected):
            labels = table[name].chunk(0).dictionary
            if name not in keys and (doubt := about_quantities(name, labels)):
                warn(doubt)
        step = len(table) + 1 if whole else rows_per_partition(len(columns))
        slices = [table.slice(first, step) for first in range(0, max(len(table), 1), step)]
        parts = [runner.share(InMemory(rows), rows.nbytes) for rows in slices]
        return Partitions(parts, resident=True)


@dataclass(frozen=True, eq=False)
class DaskFrame(Source):
    frame: Any
    name: str = "the Dask frame"

    @property
    def variables(self) -> tuple[str, ...]:
        return column_names(self.frame)

    @property
    def index(self) -> tuple[str, ...]:
        return index_names(self.frame._meta)

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        check_unique(columns, self.variables, self.name)
        frames = self.frame[[key for key in self.frame.columns if str(key) in columns]].to_delayed()
        origins = [f"partition {i} of {self.name}" for i in range(len(frames))]
        pairs = zip(origins, frames, strict=True)
        parts = [task(_convert, columns, origin)(frame) for origin, frame in pairs]
        return Partitions(parts, origins, costly=True)


def _convert(columns: tuple[str, ...], origin: str, frame: Any) -> InMemory:
    return InMemory(to_checked_table(frame, columns, origin))
