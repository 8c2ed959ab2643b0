"""A fingerprint of the data, which tells whether a store was computed from them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa

from robustboot._data.tables import CALENDAR_TIMES, Column, Table, kind_of, numbers
from robustboot_kernels.numerics.arrays import Ints, Words
from robustboot_kernels.numerics.checksum import Checksum

_MISSING = np.uint64(0x7FF8_0000_0000_0001)


@dataclass(frozen=True)
class Fingerprint:
    """A checksum for each column. Neither partitions nor file formats change it."""

    columns: dict[str, Checksum] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> "Fingerprint":
        return cls({name: Checksum.of(_words(table[name])) for name in table.column_names})

    def then(self, later: "Fingerprint") -> "Fingerprint":
        if not self.columns:
            return later
        return Fingerprint({name: c.then(later.columns[name]) for name, c in self.columns.items()})

    @property
    def digest(self) -> int:
        """One number for all columns."""
        whole = reduce(Checksum.then, self.columns.values(), Checksum())
        return whole.length << 64 | whole.value

    def describe(self, orders: Mapping[str, object]) -> dict[str, object]:
        """``orders`` are those of levels or columns, on which the parameters depend."""
        rows = max(checksum.length for checksum in self.columns.values())
        columns = {name: f"{checksum.value:016x}" for name, checksum in self.columns.items()}
        digests = {
            name: hashlib.blake2b(repr(order).encode(), digest_size=8).hexdigest()
            for name, order in orders.items()
        }
        return {"rows": rows, "columns": columns, "orders": digests}


def name_numbers(column: Column) -> Ints:
    """A number for each value of a complete column, the same in whichever partition it lies."""
    if kind_of(column) != "numbers":
        return _words(column).view(np.int64)
    values = numbers(column) + 0.0  # so that 2 and 2.0 agree, and so do the two zeros
    if pa.types.is_integer(column.type):  # long IDs differ in digits that a float lacks
        values = np.where(np.abs(values) < 2**53, values.view(np.int64), ~column.to_numpy())
    return np.asarray(values.view(np.int64))


def _words(column: Column) -> Words:
    if column.null_count == len(column):
        return np.full(len(column), _MISSING)
    if column.type == CALENDAR_TIMES:
        return _words(column.flatten()[0])
    if kind_of(column) == "numbers":
        words = numbers(
            column.fill_null(pa.scalar(0).cast(column.type)) if column.null_count else column
        ).view(np.uint64)
    else:
        labels = column.combine_chunks().dictionary_encode()
        names = np.array(list(map(str, labels.dictionary.to_pylist())), dtype=object)
        words = pd.util.hash_array(names, categorize=False)[labels.indices.fill_null(0).to_numpy()]
    if column.null_count:
        words = np.where(column.is_null().to_numpy(), _MISSING, words)
    return np.asarray(words)
