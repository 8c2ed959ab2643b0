"""NetCDF files, as a table each or all as one grid."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

import numpy as np
import xarray as xr

from robustboot._errors import InputError
from robustboot._io.files import DataFile
from robustboot._io.formats import Format, check_format, library
from robustboot._io.whole_files import ReadColumns, WholeFiles, reporting
from robustboot._io.xarray_source import Variables, decoded_text, in_large_chunks

_NEVER_WRITTEN = 9.969209968386869e36  # what NetCDF fills floats with, if no _FillValue is set


class NetCdfFiles(WholeFiles):
    def _names(self, file: DataFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        with _open_netcdf(file) as found:
            if not found.columns:
                raise InputError(
                    f"{file} is HDF5 or NetCDF, but has no variable of one dimension at its top; "
                    "open it with xarray or pandas.read_hdf, and pass the columns"
                )
            return found.variables, found.index

    @property
    def provenance(self) -> str:
        with _open_netcdf(self.files[0].unpacked()) as found:
            return found.provenance

    def _reader(self, columns: tuple[str, ...], keys: Collection[str]) -> ReadColumns:
        return _read_netcdf

    def open_lazily(self, stack: ExitStack) -> xr.Dataset:
        """All files as one Dataset, joined by their coordinates. Any worker can read from it."""
        datasets = [stack.enter_context(_lazy_netcdf(file.unpacked())) for file in self.files]
        if len(datasets) == 1:
            return datasets[0]
        options: dict[str, Any] = {"coords": "minimal", "data_vars": "minimal", "join": "exact"}
        try:
            joined = xr.combine_by_coords(
                list(map(in_large_chunks, datasets)), "equals", combine_attrs="override", **options
            )
        except ValueError as error:
            raise InputError(f"the files of {self.name} do not form one grid: {error}") from None
        return cast(xr.Dataset, joined)


def _engine(file: DataFile) -> dict[str, Any]:
    if file.read(3) == b"CDF":
        return {"engine": "scipy"}
    library("h5netcdf", "netcdf", file), library("h5py", "netcdf", file)
    return {"engine": "h5netcdf", "phony_dims": "access"}


def _lazy_netcdf(file: DataFile) -> xr.Dataset:
    if not file.is_seekable:
        raise InputError(f"{file} is packed, and a grid is read piece by piece; unpack it")
    check_format(file, Format.NETCDF)
    with reporting(file):
        place = file.path if file.is_local else file.system.open(file.path)
        return xr.open_dataset(place, cache=False, **_engine(file))


@contextmanager
def _open_netcdf(file: DataFile) -> Iterator[Variables]:
    options = _engine(file)
    options |= {"mmap": False} if options["engine"] == "scipy" else {}
    with reporting(file), file.on_disk() as path, xr.open_dataset(path, **options) as dataset:
        yield Variables(dataset, str(file))


def _read_netcdf(file: DataFile, columns: tuple[str, ...]) -> dict[str, Any]:
    with _open_netcdf(file) as found:
        variables = found.select(tuple(name for name in columns if name in found.columns))
        arrays = {name: decoded_text(variable.values) for name, variable in variables.items()}
    return {name: without_fill(values) for name, values in arrays.items()}


def without_fill(values: Any) -> Any:
    """xarray masks only a fill value that the file declares. Text has none, and is left empty."""
    if values.dtype.kind in "OU":
        return np.where(values == "", None, values)
    is_float = values.dtype.kind == "f"
    return np.where(values == _NEVER_WRITTEN, np.nan, values) if is_float else values
