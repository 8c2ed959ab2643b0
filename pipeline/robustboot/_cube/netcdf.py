"""A cube as one NetCDF file, which has no nested, true-or-false or very large attributes."""

import functools
import importlib.util
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from robustboot._cube.schema import PACKAGE, TEXT, check_format
from robustboot._data.times import is_cftime
from robustboot._errors import InputError
from robustboot._paths import Location, retrying

_AS_JSON = "json_attributes"
"""The attribute that names those which the file holds as JSON."""

_ENGINES = ("netCDF4", "h5netcdf")
_SIGNATURE = b"\x89HDF"


def teach_xarray_to_write_cubes() -> None:
    """Let ``Dataset.to_netcdf`` encode the attributes of a cube. Any other Dataset is untouched.

    xarray has no hook for this. A subclass would fail xarray's own comparisons, and flat
    attributes would break each program that reads ``cube.attrs["job"]``.
    """
    write: Callable[..., Any] = xr.Dataset.to_netcdf

    @functools.wraps(write)
    def to_netcdf(dataset: xr.Dataset, *arguments: Any, **options: Any) -> Any:
        is_cube = str(dataset.attrs.get("package")) == PACKAGE and _AS_JSON not in dataset.attrs
        return write(_encoded(dataset) if is_cube else dataset, *arguments, **options)

    xr.Dataset.to_netcdf = to_netcdf  # type: ignore[method-assign,assignment]


def _encoded(cube: xr.Dataset) -> xr.Dataset:
    _check_engine()
    texts = {name: json.dumps(value) for name, value in cube.attrs.items() if _needs_json(value)}
    variables = {name: _for_file(variable) for name, variable in cube.variables.items()}
    attrs = cube.attrs | texts | {_AS_JSON: " ".join(texts)}
    return xr.Dataset(variables, attrs=attrs).set_coords(list(cube.coords))


def _for_file(variable: xr.Variable) -> xr.Variable:
    """Numbers get a checksum. Text is loaded, since xarray must see it to know its type."""
    if variable.dtype.kind in "OT":
        return xr.Variable(variable.dims, variable.values.astype(object), variable.attrs)
    encoding = {"fletcher32": True} if variable.ndim and variable.size else {}
    return xr.Variable(variable.dims, variable.data, variable.attrs, encoding)


def _needs_json(value: object) -> bool:
    is_large = isinstance(value, int) and abs(value) >= 2**63
    return value is None or isinstance(value, bool | dict) or is_large


def open_netcdf(location: Location) -> xr.Dataset:
    """A local file is opened lazily. One in an object store is fetched whole."""
    system, path = location.resolve()
    no_cube = InputError(f"there is no robustboot cube at {location}; check the path")
    with _reporting(location, "the file"):
        if retrying(lambda: system.cat_file(path, 0, len(_SIGNATURE))) != _SIGNATURE:
            raise no_cube
        _check_engine()
        source = path if location.is_local else retrying(lambda: system.cat_file(path))
        cube = xr.open_dataset(source, cache=False)
    if cube.attrs.get("package") != PACKAGE or _AS_JSON not in cube.attrs:
        cube.close()
        raise no_cube
    attrs = {name: _plain(value) for name, value in cube.attrs.items()}
    attrs |= {name: json.loads(attrs[name]) for name in attrs.pop(_AS_JSON).split()}
    check_format(location, attrs)
    variables = {name: _decoded(location, str(name), each) for name, each in cube.variables.items()}
    decoded = xr.Dataset(variables, attrs=attrs).set_coords(list(cube.coords))
    decoded.set_close(cube.close)
    return decoded


def _decoded(location: Location, name: str, variable: xr.Variable) -> xr.Variable:
    attrs = {key: _plain(value) for key, value in variable.attrs.items()}
    source = _Source(location, name, variable)
    if variable.ndim < 2 or name == "truth" or variable.dtype.kind in "OUT":
        values = source[...]
        is_text = variable.dtype.kind in "OU" and not is_cftime(values.flat)
        values = values.astype(TEXT) if is_text else values
    else:
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        values = dask.array.from_array(source, "auto", name=False, fancy=False, meta=meta)
    return xr.Variable(variable.dims, values, attrs)


class _Source:
    """A variable of a file, whose damage is reported as that of a store is."""

    def __init__(self, location: Location, name: str, variable: xr.Variable) -> None:
        self._location, self._name, self._variable = location, name, variable
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, index: Any) -> np.ndarray:
        with _reporting(self._location, f"the array {self._name!r}"):
            return np.asarray(self._variable[index].values)


@contextmanager
def _reporting(location: Location, what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, KeyError) as error:  # as the two engines raise them
        raise InputError(
            f"{what} at {location} is damaged or cannot be read: {error}; write the file again"
        ) from None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _check_engine() -> None:
    if not any(map(importlib.util.find_spec, _ENGINES)):
        raise InputError("NetCDF files need an engine: pip install 'robustboot[netcdf]'")
