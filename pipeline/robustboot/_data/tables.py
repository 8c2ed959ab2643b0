"""The one form that every source's rows take: an Arrow table of a few column types.

Numbers are float64, int64 or boolean. Text is dictionary-encoded, in the order of its levels.
Dates stay dates. Every missing value is null, and a column with nothing else has the null type.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustboot._errors import InputError

Table: TypeAlias = Any
"""A ``pyarrow.Table``, which ships no type information."""
Column: TypeAlias = Any

CALENDAR_TIMES = pa.struct({"calendar_year": pa.float64(), "calendar_day": pa.float64()})
"""Dates of cftime, whose calendars Arrow lacks: the decimal year, and the days since 1970."""


def from_columns(columns: Mapping[str, Column], origin: str, first_row: int = 0) -> Table:
    """``origin`` and ``first_row`` say where the rows come from, for messages."""
    arrays = [_normal(column, name, origin, first_row) for name, column in columns.items()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def _normal(column: Column, name: str, origin: str, first_row: int) -> Column:
    kind = column.type
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        column = column if kind == pa.float64() else column.cast(pa.float64(), safe=False)
        values = column.to_numpy(zero_copy_only=False)
        if not np.isfinite(values).all():
            if len(infinite := np.flatnonzero(np.isinf(values))):
                raise InputError(
                    f"column {name!r} is infinite in row {first_row + infinite[0] + 1} of "
                    f"{origin}; correct the value, or make it missing to drop the row"
                )
            column = pa.array(values, from_pandas=True)
    elif kind == pa.uint64() and (pc.max(column).as_py() or 0) >= 2**63:  # IDs, by their size
        column = sorted_levels(column.cast(pa.string()))
    elif pa.types.is_integer(kind):
        column = column.cast(pa.int64())
    elif _is_text(kind):
        column = sorted_levels(column.cast(pa.string()))
    elif pa.types.is_dictionary(kind):
        levels = column.dictionary
        levels = levels.cast(pa.string()) if _is_text(levels.type) else levels
        column = pa.DictionaryArray.from_arrays(column.indices.cast(pa.int32()), levels)
    elif not (pa.types.is_boolean(kind) or kind_of(column) == "dates" or pa.types.is_null(kind)):
        raise InputError(f"column {name!r} of {origin} holds {kind}, not numbers or labels")
    return pa.nulls(len(column)) if column.null_count == len(column) else column


def sorted_levels(values: Column) -> Column:
    levels = values.unique().drop_null().sort()
    return pa.DictionaryArray.from_arrays(pc.index_in(values, levels), levels)


def has_own_order(labels: Column) -> bool:
    """Whether the levels of an unchunked column have an order other than the sorted one."""
    return not labels.dictionary.equals(labels.dictionary.sort())


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def kind_of(column: Column) -> str:
    if pa.types.is_dictionary(column.type):
        return "labels"
    is_time = pa.types.is_temporal(column.type) or column.type == CALENDAR_TIMES
    return "dates" if is_time else "numbers"


def decoded(column: Column) -> Column:
    return column.cast(column.type.value_type) if kind_of(column) == "labels" else column


def plain(value: Any) -> str | int | float | bool:
    """A level or a group's value as JSON can hold it, the same whether read as 2 or as 2.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)


def numbers(column: Column) -> Any:
    """A column of numbers as a float64 array, without a copy if it is one already."""
    return np.asarray(column.to_numpy(), dtype=np.float64)


def complete_rows(table: Table, columns: tuple[str, ...]) -> Table:
    if tuple(table.schema.names) != columns:
        table = table.select(columns)
    return table.drop_null() if any(column.null_count for column in table.columns) else table


def concatenate(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    try:
        joined = pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(f"the partitions disagree on the type of a column: {error}") from None
    columns = [
        sorted_levels(decoded(column.combine_chunks()))
        if kind_of(column) == "labels" and not any(map(has_own_order, column.chunks))
        else column.combine_chunks()
        for column in joined.columns
    ]
    return pa.Table.from_arrays(columns, names=joined.column_names)
