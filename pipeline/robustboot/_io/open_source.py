"""Tell what kind of data the user gave."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import xarray as xr

from robustboot._data.source import Source
from robustboot._errors import InputError, listing
from robustboot._io.csv.source import CsvFiles
from robustboot._io.excel import read_sheet
from robustboot._io.file_options import File, given_options
from robustboot._io.files import DataFile, Listing, archived
from robustboot._io.formats import Format, format_of
from robustboot._io.frames import DaskFrame, MemoryFrame, library_of
from robustboot._io.labelled_files import CATALOG_SUFFIX, READERS, LabelledFiles
from robustboot._io.netcdf_files import NetCdfFiles
from robustboot._io.table_logs import open_parquet
from robustboot._io.whole_files import FeatherFiles, JsonLines, WholeFiles
from robustboot._io.xarray_source import Variables
from robustboot._paths import Location

_WHOLE_FILES: dict[Format, type[WholeFiles]] = {
    Format.FEATHER: FeatherFiles,
    Format.JSON: JsonLines,
    Format.NETCDF: NetCdfFiles,
}
_ZARR_METADATA = {"zarr.json": "zarr.json", ".zgroup": ".zarray"}
_TABLE_OPTIONS = ("decimal", "header", "missing", "labels")
_USEFUL_OPTIONS = {
    Format.TEXT: (*_TABLE_OPTIONS, "delimiter", "encoding"),
    Format.WORKBOOK: (*_TABLE_OPTIONS, "sheet"),
    **dict.fromkeys(READERS, ("encoding", "missing", "labels")),
}


def open_source(data: Any) -> Source:
    return _open(data)[0]


@contextmanager
def first_reading(data: Any, *, as_table: bool = True) -> Iterator[Source]:
    """The source, for as long as it takes to cut it into partitions and to read each once.

    No file may change meanwhile, or the rows would be those of no version of the data.
    """
    source, files = _open(data)
    try:
        yield source
    except InputError as error:
        if files:
            files.check_unchanged()
        is_stranger = str(error).startswith("unknown column") and "did you mean" not in str(error)
        if is_stranger and as_table and (reason := source.provenance):
            raise InputError(f"{error}; {reason}") from None
        raise
    if files:
        files.check_unchanged()


def _open(data: Any) -> tuple[Source, Listing | None]:
    if not isinstance(data, str | os.PathLike | File):
        return _open_object(data), None
    options = data if isinstance(data, File) else File(data)
    location = Location.of(options.path, "data")
    system, path = location.resolve()
    for of_group, of_array in _ZARR_METADATA.items():
        if system.isfile(f"{path}/{of_group}"):
            _refuse_options(options, (), "a Zarr store")
            metadata = Listing.of_all(location / "*" / of_array)
            return Variables.from_zarr(location), metadata
    files = Listing.of(location)
    return _open_files(files, options, str(location)), files


def _open_object(data: Any) -> Source:
    if isinstance(data, xr.DataArray) and data.name is not None:
        with suppress(ValueError):  # a coordinate has the name of its own coordinate
            return Variables(data.to_dataset())
    if isinstance(data, xr.Dataset):
        return Variables(data)
    if isinstance(data, xr.DataArray) and data.name is None:
        raise InputError("the DataArray has no name for a formula to use; try data.rename('y')")
    libraries = library_of(data)
    if libraries & {"pandas", "polars"} and type(data).__name__ == "Series" and data.name:
        return MemoryFrame(data.to_frame())
    if "polars" in libraries and type(data).__name__ == "LazyFrame":
        raise InputError("data is a polars LazyFrame; collect it, or give the path of its files")
    if isinstance(data, Mapping):
        return MemoryFrame(data)
    if hasattr(data, "columns"):
        if libraries & {"dask", "dask_expr"}:
            return DaskFrame(data)
        if libraries & {"pandas", "polars", "pyarrow"}:
            return MemoryFrame(data)
    raise InputError(
        "data must be a pandas, polars or Dask frame, an xarray Dataset, a mapping of columns "
        f"or a path, not {type(data).__name__}"
    )


def _open_files(found: Listing, options: File, name: str) -> Source:
    """The first file that is not empty decides the format."""
    files = [file for file in found.files if not file.path.endswith(CATALOG_SUFFIX)] or found.files
    if found.members or format_of(_first(files)) is Format.ZIP:
        files = [member for file in files for member in archived(file, found.members)]
    first = _first(files)
    kind = format_of(first)
    _refuse_options(options, _USEFUL_OPTIONS.get(kind, ()), kind.value)
    if kind is Format.TEXT:
        return CsvFiles(files, name, options)
    files = [file for file in files if file.size]
    if first.compression:
        files = [file.unpacked() for file in files]
    if kind is Format.PARQUET:
        return open_parquet(found, files, name)
    if kind is Format.WORKBOOK:
        sheets = [read_sheet(file, options) for file in files]
        return CsvFiles(sheets, name, replace(options, delimiter=","))
    if kind in READERS:
        return LabelledFiles(files, name, kind, options)
    if kind in _WHOLE_FILES:
        return _WHOLE_FILES[kind](files, name, kind)
    raise InputError(f"{first} is {kind.value}, which is no table; give the path of the data")


def _first(files: list[DataFile]) -> DataFile:
    return next((file for file in files if file.size), files[0]).unpacked()


def _refuse_options(options: File, useful: tuple[str, ...], kind: str) -> None:
    if given := [name for name in given_options(options) if name not in useful]:
        location = Location.of(options.path, "data")
        raise InputError(f"{location} is {kind}, which has no use for {listing(given)}")
