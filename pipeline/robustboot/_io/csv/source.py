"""CSV files and their kin. A partition is a block of whole rows, parsed once."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from robustboot._data.column_names import resolve
from robustboot._data.partitions import Partitions, Reader, keep_all
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._errors import InputError, warn
from robustboot._io.csv.blocks import Csv, Kinds
from robustboot._io.csv.sample import Sample
from robustboot._io.excel import Sheet
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._io.folder_columns import folder_values, with_constants
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

_SAMPLE_THREADS = 16  # samples from an object store cost latency, not processor time


@dataclass(frozen=True, eq=False)
class CsvFiles(Source):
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
    def variables(self) -> tuple[str, ...]:
        return tuple(filter(None, self._tables[0].layout.names))

    @property
    def index(self) -> tuple[str, ...]:
        """The columns in the names of folders."""
        return tuple(dict(self._tables[0].text.file.labels))

    @property
    def passed_over(self) -> tuple[str, ...]:
        return self.columns[len(self.variables) :]

    @property
    def provenance(self) -> str:
        first = self._tables[0]
        return (
            f"the names are from {first.text.place(first.layout.header_lines)}, cut at "
            f"{first.layout.delimiter!r}; if that is wrong, set {option('header')} or delimiter"
        )

    def spelling_of(self, column: str) -> Callable[[Any], Any]:
        if column in self._labels or column not in self.variables:
            return super().spelling_of(column)
        return Sample.of(self._tables, (column,)).spelling_of(column)

    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        own = tuple(name for name in columns if name in self.variables)
        kinds = self._kinds(own, keys) or {self.variables[0]: "labels"}  # to count the rows
        tables = dict(zip(self._tables, self._constants(columns), strict=True))
        if any(table.is_serial for table in tables):
            return Partitions(keep_all(_in_order(tables, kinds, columns), runner))
        large = [table for table in tables if table.is_large]
        scans = [task(table.find_spans)() for table in large]
        spans = dict(
            zip(large, runner.compute(scans, "Finding rows") if large else [], strict=True)
        )
        parts: list[Reader] = []
        origins = []
        for table, constants in tables.items():
            readers = [partial(table.read_span, kinds, span) for span in spans.get(table, ())]
            for read in readers or [partial(table.read_whole, kinds)]:
                parts.append(partial(_read, read, columns, constants))
                origins.append(str(table.text.file))
        return Partitions(parts, origins, costly=True)

    @property
    def _labels(self) -> set[str]:
        return {resolve(name, self.columns) for name in self.options.labels or ()}

    def _constants(self, columns: tuple[str, ...]) -> list[dict[str, Any]]:
        files = [table.text.file for table in self._tables]
        values = folder_values(files, list(self._labels))
        for name in set(columns) - set(self.variables):
            for file, own in zip(files, values, strict=True):
                if name not in own:
                    raise InputError(f"{file} lies in no folder named {name}=...; move it to one")
        return values

    def _kinds(self, columns: tuple[str, ...], keys: Collection[str]) -> Kinds:
        """The first rows decide for all partitions. Whatever is doubtful is reported here."""
        if not columns:
            return {}
        sample = Sample.of(self._tables, columns)
        kinds = {name: sample.kind(name, self._labels, keys) for name in columns}
        for table in self._tables:
            table.check_cells(kinds)
        for name, kind in kinds.items():
            for doubt in filter(None, sample.doubts(name, kind, self._labels, keys)):
                warn(doubt)
        guessed = [table.text for table in self._tables if table.text.is_guess]
        if guessed and not all(name.isascii() and kinds[name] == "numbers" for name in kinds):
            warn(
                f"{guessed[0].file} is not UTF-8 and was read as {guessed[0].encoding}; "
                f"check its labels, and set {option('encoding')} to confirm or change that"
            )
        with ThreadPoolExecutor(_SAMPLE_THREADS) as pool:
            footers = list(pool.map(lambda table: table.about_footer(kinds), self._tables))
        for doubts in zip(*footers, strict=True):
            if found := list(filter(None, doubts)):
                warn(found[0] + (f" (and likewise in {len(found) - 1} more)" if found[1:] else ""))
        return kinds


def _read(read: Reader, columns: tuple[str, ...], constants: dict[str, Any]) -> Table:
    return with_constants(read(), columns, constants)


def _in_order(
    tables: dict[Csv, dict[str, Any]], kinds: Kinds, columns: tuple[str, ...]
) -> Iterator[Table]:
    """No block of a packed file can be reached but by reading all those before it."""
    for table, constants in tables.items():
        for block in table.blocks():
            if table.is_serial and block.is_last:
                for doubt in filter(None, table.about_footer(kinds, block.rows)):
                    warn(doubt)
            yield with_constants(block.values(kinds), columns, constants)
