"""Stata, SPSS and SAS files. Value labels become factors, and missing codes missing values."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.column_names import resolve
from robustboot._data.groups import text_of
from robustboot._data.tables import Column
from robustboot._errors import warn
from robustboot._io.file_options import File, option
from robustboot._io.files import DataFile
from robustboot._io.formats import Format, library
from robustboot._io.whole_files import ReadColumns, WholeFiles

READERS = {
    Format.STATA: "read_dta",
    Format.SPSS: "read_sav",
    Format.SPSS_PORTABLE: "read_por",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
CATALOG_SUFFIX = ".sas7bcat"

ValueLabels: TypeAlias = Mapping[Any, str]


@dataclass(frozen=True, eq=False)
class LabelledFiles(WholeFiles):
    options: File

    @cached_property
    def _read(self) -> "_Reader":
        return _Reader(READERS[self.format], self.options)

    def _names(self, file: DataFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(self._read.metadata(file).column_names), ()

    def _reader(self, columns: tuple[str, ...], keys: Collection[str]) -> ReadColumns:
        first = self.files[0].unpacked()
        factors = {resolve(name, self.columns) for name in self.options.labels or ()}
        labels = self._read.value_labels(first, self._read.metadata(first))
        if open_questions := tuple(n for n in columns if labels.get(n) and n not in factors):
            for name, codes in self._read.codes(first, open_questions)[0].items():
                if _is_factor(name, codes, labels[name], is_key=name in keys):
                    factors.add(name)
        return partial(self._read.columns, factors)


def _is_factor(name: str, codes: Column, labels: ValueLabels, *, is_key: bool) -> bool:
    """If only some values have labels, they may be the ends of a scale, or mean "no answer"."""
    present = sorted(codes.drop_null().unique().to_pylist())
    labelled = [code for code in present if code in labels]
    if labelled and (is_key or len(labelled) == len(present) or isinstance(present[0], str)):
        return True
    if labelled:
        shown = ", ".join(f"{text_of(code)} = {labels[code]!r}" for code in labelled[:4])
        warn(
            f"column {name!r} was read as numbers, since only some of its values have labels "
            f"({shown}); list codes that are no quantities in {option('missing')}, or list the "
            "column in the option labels for a factor"
        )
    return False


@dataclass(frozen=True)
class _Reader:
    function: str
    options: File

    def metadata(self, file: DataFile) -> Any:
        return self._call(self.function, file, metadataonly=True)[1]

    def codes(self, file: DataFile, columns: tuple[str, ...]) -> tuple[dict[str, Column], Any]:
        """The library has already removed the codes that the file declares to be missing."""
        frame, metadata = self._call(self.function, file, usecols=list(columns))
        return {name: self._present(frame[name]) for name in frame}, metadata

    def columns(
        self, factors: Collection[str], file: DataFile, columns: tuple[str, ...]
    ) -> dict[str, Column]:
        codes, metadata = self.codes(file, columns)
        labels = self.value_labels(file, metadata)
        return {
            name: _factor(values, labels.get(name, {})) if name in factors else values
            for name, values in codes.items()
        }

    def value_labels(self, file: DataFile, metadata: Any) -> Mapping[str, ValueLabels]:
        """SAS keeps them in a catalog beside the data."""
        if self.function != READERS[Format.SAS] or file.member:
            return dict(metadata.variable_value_labels)
        folder, _, name = file.path.rpartition("/")
        for stem in (name.partition(".")[0], "formats"):
            if file.system.isfile(path := f"{folder}/{stem}{CATALOG_SUFFIX}"):
                sets = self._call("read_sas7bcat", DataFile(file.system, path, 0))[1].value_labels
                return {n: sets.get(each, {}) for n, each in metadata.variable_to_label.items()}
        return {}

    def _present(self, values: Any) -> Column:
        """These programs write a missing text as an empty one."""
        column = pa.array(values, from_pandas=True)
        if pa.types.is_temporal(column.type):
            return column
        spellings = {"", *map(str, self.options.missing or ())}
        found = column.drop_null().unique().to_pylist()
        missing = [v for v in found if text_of(v) in spellings or str(v) in spellings]
        if not missing:
            return column
        return pc.if_else(pc.is_in(column, pa.array(missing, column.type)), None, column)

    def _call(self, function: str, file: DataFile, **arguments: Any) -> Any:
        pyreadstat = library("pyreadstat", "readstat", file)
        if self.options.encoding and function != READERS[Format.SPSS_PORTABLE]:
            arguments["encoding"] = self.options.encoding
        with file.on_disk() as path:
            try:
                return getattr(pyreadstat, function)(path, **arguments)
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
                raise file.unreadable(error) from None


def _factor(codes: Column, labels: ValueLabels) -> Column:
    """Levels are in the order of their codes. Two codes with one label stay apart."""
    present = codes.drop_null().unique().to_pylist()
    known = [code for code in labels if present and _alike(code, present[0])]
    ordered = sorted({*present, *known})
    names = [labels.get(code) or text_of(code) for code in ordered]
    counts = Counter(names)
    levels = [
        name if counts[name] == 1 else f"{name} ({text_of(code)})"
        for name, code in zip(names, ordered, strict=True)
    ]
    indices = pc.index_in(codes, pa.array(ordered, codes.type))
    return pa.DictionaryArray.from_arrays(indices, pa.array(levels, pa.string()))


def _alike(code: Any, value: Any) -> bool:
    """Whether a labelled code is of the column's type, unlike Stata's missing value ``.a``."""
    if isinstance(value, int | float):
        return isinstance(code, int | float) and code == code and type(value)(code) == code
    return type(code) is type(value)
