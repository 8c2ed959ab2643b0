"""CSV files and their kin. A partition is a block of whole rows, parsed once."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from robustboot._data.column_names import resolve
from robustboot._data.partitions import Partitions, Reader, keep_all
from robustboot._data.tables import Table
from robustboot._errors import InputError, listing, warn
from robustboot._io.csv.blocks import Csv, Kinds
from robustboot._io.csv.parse_values import Spelling
from robustboot._io.excel import Sheet
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_SAMPLE_FILES = 16
_SAMPLE_THREADS = 16  # samples from an object store cost latency, not processor time


@dataclass(frozen=True, eq=False)
class CsvFiles:
    files: list[DataFile] | list[Sheet]
    name: str
    options: File

    @cached_property
    def _tables(self) -> list[Csv]:
        with ThreadPoolExecutor(_SAMPLE_THREADS) as pool:
            tables = list(filter(None, pool.map(partial(Csv.of, self.options), self.files)))
        if not tables:
            below = f" from line {self.options.header} on" if self.options.header else ""
            raise InputError(f"{self.name} is empty{below}")
        return tables

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(filter(None, self._tables[0].layout.names))

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        tables, kinds = self._tables, self._kinds(columns)
        self._warn(kinds)
        if any(table.is_large and not table.text.is_seekable for table in tables):
            # No block of such a file can be reached but by reading all those before it.
            blocks = chain.from_iterable(table.read_blocks(kinds) for table in tables)
            return Partitions(keep_all(blocks, runner))
        large = [table for table in tables if table.is_large]
        scans = [task(table.find_spans)() for table in large]
        spans = dict(
            zip(large, runner.compute(scans, "Finding rows") if large else [], strict=True)
        )
        parts: list[Reader] = []
        for table in tables:
            if table in spans:
                parts += [partial(table.read_span, kinds, span) for span in spans[table]]
            else:
                parts.append(partial(table.read_whole, kinds))
        return Partitions(parts, costly=True)

    @property
    def provenance(self) -> str:
        first = self._tables[0]
        return (
            f"the names are from {first.text.place(first.layout.header_lines)}, cut at "
            f"{first.layout.delimiter!r}; if that is wrong, set {option('header')} or delimiter"
        )

    def check_keys(self, keys: Collection[str]) -> None:
        """Refuse to merge groups such as 1.1 and 1.10 by reading them as numbers."""
        if not (columns := tuple(sorted(set(keys) - self._labels))):
            return
        fields, spelling = self._sample(columns)
        for name in columns:
            if pair := spelling.one_number(fields[name]):
                raise InputError(
                    f"column {name!r} has {listing(pair)}, which are one number; correct them, "
                    f"or keep them apart with {option('labels')}"
                )

    @property
    def _labels(self) -> set[str]:
        return {resolve(name, self.columns) for name in self.options.labels or ()}

    def _sample(self, columns: tuple[str, ...]) -> tuple[Table, Spelling]:
        """The first fields of the first few files that have any."""
        samples = filter(len, (table.sample(columns) for table in self._tables))
        found = list(islice(samples, _SAMPLE_FILES)) or [self._tables[0].sample(columns)]
        return pa.concat_tables(found), self._tables[0].layout.spelling

    def _kinds(self, columns: tuple[str, ...]) -> Kinds:
        """The first rows decide for all partitions."""
        labels, (fields, spelling) = self._labels, self._sample(columns)
        kinds: Kinds = {
            n: "labels" if n in labels else spelling.kind_of(fields[n]) for n in columns
        }
        for table in self._tables:
            table.refuse_ambiguous_cells([name for name in columns if kinds[name] == "numbers"])
        for name in columns:
            is_unconfirmed = kinds[name] == "labels" and name not in labels
            if is_unconfirmed and (twins := spelling.twins(fields[name])):
                warn(
                    f"column {name!r} has the labels {listing(twins)}, which count as different; "
                    f"correct them, or confirm it with {option('labels')}"
                )
        return kinds

    def _warn(self, kinds: Kinds) -> None:
        guessed = [table.text for table in self._tables if table.text.is_guess]
        if guessed and not all(name.isascii() and kinds[name] == "numbers" for name in kinds):
            warn(
                f"{guessed[0].file} is not UTF-8 and was read as {guessed[0].encoding}; "
                f"check its labels, and set {option('encoding')} to confirm or change that"
            )
        if totals := [table.text.file for table in self._tables if table.ends_in_total]:
            warn(f"the last row of {totals[0]} looks like a total but was read as data; delete it")
