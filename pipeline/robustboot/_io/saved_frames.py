"""What pandas and polars note about a frame in the Arrow schema of a Parquet or Feather file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._data.tables import Column, Table, decoded, sorted_levels


@dataclass(frozen=True, eq=False)
class SavedFrame:
    schema: Any
    rows: int | None = None
    """Of the whole file, if known."""

    @cached_property
    def _notes(self) -> dict[str, Any]:
        return self.schema.pandas_metadata or {}

    @property
    def variables(self) -> tuple[str, ...]:
        index = self._notes.get("index_columns", [])
        return tuple(name for name in self.schema.names if name not in index)

    @property
    def index(self) -> tuple[str, ...]:
        stored = [each for each in self._notes.get("index_columns", []) if isinstance(each, str)]
        return (*(name for name in stored if not name.startswith("__index_level_")), *self._ranges)

    @cached_property
    def _ranges(self) -> dict[str, range]:
        """An evenly spaced index is saved as its ends, which are wrong for a part of the frame."""
        ranges = {
            str(each["name"]): range(each["start"], each["stop"], each["step"])
            for each in self._notes.get("index_columns", [])
            if isinstance(each, dict) and each["name"] is not None
        }
        return {name: each for name, each in ranges.items() if self.rows in (None, len(each))}

    def column(self, table: Table, name: str, first_row: int = 0) -> Column:
        """Parquet forgets that numbers were categories, and gives those of polars an order."""
        if name not in table.column_names:
            part = self._ranges[name][first_row : first_row + len(table)]
            return pa.array(np.arange(part.start, part.stop, part.step))
        column, marks = table[name], table.field(name).metadata or {}
        if pa.types.is_dictionary(column.type):
            is_unordered = any(key.startswith(b"_PL_CATEGORICAL") for key in marks)
            return sorted_levels(decoded(column)) if is_unordered else column
        described = self._notes.get("columns", ())
        is_factor = any(c["name"] == name and c["pandas_type"] == "categorical" for c in described)
        return sorted_levels(column) if is_factor else column
