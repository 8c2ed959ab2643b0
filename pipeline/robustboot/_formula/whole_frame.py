"""In place of a formula and its design: the columns as they are, for a user's function."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa

from robustboot._data.column_names import resolve
from robustboot._data.tables import Column, Table, complete_rows, decoded, has_own_order, kind_of
from robustboot._formula.parse import Formula
from robustboot._formula.roles import Roles

_FLOAT = pa.float64()


@dataclass(frozen=True, eq=False)
class WholeFrame(Formula):
    """It has no terms, and only says which columns are read."""

    required: tuple[str, ...] = ()
    """The columns in which a row must have a value. The function may cope with other gaps."""

    def used_rows(self, table: Table) -> Table:
        if self.required == self.columns:
            return complete_rows(table, self.columns)
        for name in self.required:
            table = table.filter(table[name].is_valid()) if table[name].null_count else table
        return table


@lru_cache(maxsize=256)
def whole_frame(
    text: str, available: tuple[str, ...], wanted: tuple[str, ...] | None, roles: Roles
) -> WholeFrame:
    """All ``available`` columns or, if some are ``wanted``, their complete rows."""
    roles = roles.resolved(available)
    named = {*(resolve(name, available) for name in wanted or ()), *roles.columns}
    required = tuple(name for name in dict.fromkeys(available) if name in named)
    return WholeFrame(
        text=text,
        parsed=formulaic.Formula(lhs=[], rhs=[], offset=[]),
        columns=tuple(dict.fromkeys(available)) if wanted is None else required,
        variables=(),
        factors=frozenset(),
        quantities=frozenset(available).difference(roles.units),
        stateful=(),
        non_rowwise_term=None,
        intercept=False,
        bare=((), ()),
        widths={},
        factor_columns={},
        sources={},
        cautions=(),
        roles=roles,
        required=required,
    )


def to_frame(table: Table) -> Any:
    """A pandas frame that shares no memory with the table, since a function may change it."""
    columns, names = table.columns, _index(tuple(table.schema.names)).view()
    if all(column.type == _FLOAT for column in columns):  # a tenth of the time that Arrow takes
        values = np.array([column.to_numpy() for column in columns])
        return pd.DataFrame(values.T, columns=names, copy=False)
    frame = pd.DataFrame(dict(enumerate(map(_values, columns))), copy=False)
    frame.columns = names
    return frame


def label_columns(table: Table) -> list[str]:
    pairs = zip(table.schema.names, table.schema.types, strict=True)
    return [name for name, kind in pairs if isinstance(kind, pa.DictionaryType)]


@lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> Any:
    return pd.Index(names)


def _values(column: Column) -> Any:
    """Text is text again, unless it has an order of its own."""
    kind = kind_of(column)
    if pa.types.is_null(column.type):
        return np.full(len(column), np.nan)
    if kind == "numbers":
        return np.array(column.to_numpy())
    if kind == "dates":
        return column.to_pandas().array.copy()
    labels = column.combine_chunks()
    if labels.type.value_type == pa.string() and not has_own_order(labels):
        return decoded(labels).to_pandas().array
    return labels.to_pandas().array.remove_unused_categories()
