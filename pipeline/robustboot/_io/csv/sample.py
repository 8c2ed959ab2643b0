"""The first rows of text files, which decide what each column holds."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from robustboot._data.tables import Column, Table
from robustboot._errors import InputError, listing
from robustboot._io import doubts
from robustboot._io.csv.blocks import Csv
from robustboot._io.csv.numbers import Amounts, censored
from robustboot._io.csv.parse_values import MISSING, Kind, Spelling
from robustboot._io.file_options import option

_SAMPLE_FILES = 16


@dataclass(frozen=True, eq=False)
class Sample:
    fields: Table
    """As they are spelled, even those that stand for a missing value."""
    spelling: Spelling
    text: bytes

    @classmethod
    def of(cls, tables: list[Csv], columns: tuple[str, ...]) -> "Sample":
        """From the first few files that have any rows."""
        blocks = (table.first_block() for table in tables)
        found = list(islice((b for b in blocks if not b.rows.isspace()), _SAMPLE_FILES))
        found = found or [tables[0].first_block()]
        fields = pa.concat_tables(b.without_notes({}).fields(columns, nulls=[]) for b in found)
        return cls(fields, tables[0].layout.spelling, b"".join(block.rows for block in found))

    def _values(self, name: str, kind: Kind) -> Column:
        return self.spelling.tidy(self.fields[name], kind).drop_null()

    def kind(self, name: str, labels: Collection[str], keys: Collection[str]) -> Kind | None:
        """A key such as ``$10`` stays as it is written, since its size does not matter."""
        if name in labels:
            return "labels"
        kind = self.spelling.kind_of(self.fields[name])
        if name in keys and kind == "numbers":
            self._refuse_to_merge(name)
        if name in keys or kind != "labels":
            return kind
        values = self._values(name, "numbers")
        # As numbers, measurements with a value such as <LOD are refused, with its line.
        return "numbers" if censored(values) else Amounts.of(values) or kind

    def _refuse_to_merge(self, name: str) -> None:
        """Groups such as 1.1 and 1.10 would be one, if they were read as numbers."""
        if pair := self.spelling.one_number(self.fields[name]):
            raise InputError(
                f"column {name!r} has {listing(pair)}, which are one number; correct them, "
                f"or keep them apart with {option('labels')}"
            )

    def doubts(
        self, name: str, kind: Kind | None, labels: Collection[str], keys: Collection[str]
    ) -> Iterator[str]:
        """Warnings about a column, some of them empty."""
        values = self._values(name, kind or "labels").unique()
        if isinstance(kind, Amounts) and kind.is_share:
            yield (
                f"column {name!r} was read as it is printed, so that 5{kind.sign} is 5 and no "
                f"fraction; for a factor, list it in {option('labels')}"
            )
        if kind == "numbers" and name not in keys:
            yield doubts.about_padded_codes(name, values)
        if kind == "labels" and len(values) and self.spelling.has_usual_words:
            for word in sorted(set(MISSING).intersection(self.fields[name].unique().to_pylist())):
                yield doubts.about_lost_label(name, values, word, self.text.decode())
        if kind == "labels" and name not in labels:
            yield doubts.about_twins(name, values, option("labels"))
            yield doubts.about_placeholders(name, values)
            if name not in keys:
                yield doubts.about_dates(name, values) or doubts.about_quantities(name, values)

    def spelling_of(self, name: str) -> Callable[[Any], Any]:
        """What gives a number its leading zeros back, if the column has any."""
        codes = self._values(name, "numbers").unique()
        if not len(doubts.padded_codes(codes)):
            return lambda value: value
        written = {int(code): code for code in codes.to_pylist()}
        width = min(map(len, written.values()))
        return lambda value: written.get(value) or str(value).zfill(width)
