"""Tell what kind of data the user gave."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import xarray as xr

from robustboot._data.partitions import Source
from robustboot._errors import InputError, listing
from robustboot._io.csv.source import CsvFiles
from robustboot._io.excel import MARKS, read_sheet
from robustboot._io.file_options import OPTIONS, File, given_options
from robustboot._io.files import find_files
from robustboot._io.frames import DaskFrame, MemoryFrame, library_of
from robustboot._io.parquet import ParquetFiles
from robustboot._io.xarray_source import Variables
from robustboot._paths import Location

_PARQUET_MARK = b"PAR1"


def open_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        return _open_files(File(data))
    if isinstance(data, File):
        return _open_files(data)
    if isinstance(data, xr.Dataset):
        return Variables(data)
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


def check_keys(source: Source, keys: Collection[str]) -> None:
    """Only text can spell one number in two ways."""
    if isinstance(source, CsvFiles):
        source.check_keys(keys)


@contextmanager
def explaining_names(source: Source) -> Iterator[None]:
    """If a column is unknown and none is like it, a text's header may have been misjudged."""
    try:
        yield
    except InputError as error:
        is_stranger = str(error).startswith("unknown column") and "did you mean" not in str(error)
        if is_stranger and isinstance(source, CsvFiles):
            raise InputError(f"{error}; {source.provenance}") from None
        raise


def _open_files(options: File) -> Source:
    """By their first bytes, whatever their names."""
    location = Location.of(options.path, "data")
    system, path = location.resolve()
    if any(system.isfile(f"{path}/{mark}") for mark in ("zarr.json", ".zgroup")):
        _refuse_options(options, OPTIONS, "a Zarr store")
        return Variables.from_zarr(location)
    files = find_files(location)
    with files[0].open() as stream:
        mark = stream.read(len(_PARQUET_MARK))
    if mark == _PARQUET_MARK:
        _refuse_options(options, OPTIONS, "Parquet")
        return ParquetFiles(files, str(location))
    if mark in MARKS:
        _refuse_options(options, ("delimiter", "encoding"), "a workbook")
        sheets = [read_sheet(file, options) for file in files]
        return CsvFiles(sheets, str(location), replace(options, delimiter=","))
    _refuse_options(options, ("sheet",), "text")
    return CsvFiles(files, str(location), options)


def _refuse_options(options: File, useless: tuple[str, ...], kind: str) -> None:
    if given := [name for name in given_options(options) if name in useless]:
        location = Location.of(options.path, "data")
        raise InputError(f"{location} is {kind}, which has no use for {listing(given)}")
