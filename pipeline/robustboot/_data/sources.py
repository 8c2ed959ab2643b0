"""Tell what kind of data the user gave."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from robustboot._data.datasets import Variables
from robustboot._data.delimited import CsvFiles
from robustboot._data.files import find_files
from robustboot._data.frames import DaskFrame, MemoryFrame, library_of
from robustboot._data.parquet import ParquetFiles
from robustboot._data.partitions import Source
from robustboot._errors import InputError
from robustboot._locations import Location

_PARQUET_MARK = b"PAR1"


def open_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        return _open_location(Location.of(data, "data"))
    if isinstance(data, xr.Dataset):
        return Variables(data)
    libraries = library_of(data)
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


def _open_location(location: Location) -> Source:
    system, path = location.resolve()
    if any(system.isfile(f"{path}/{mark}") for mark in ("zarr.json", ".zgroup")):
        return Variables.from_zarr(location)
    files = find_files(location)
    with files[0].open() as stream:
        is_parquet = stream.read(len(_PARQUET_MARK)) == _PARQUET_MARK
    return (ParquetFiles if is_parquet else CsvFiles)(files, str(location))
