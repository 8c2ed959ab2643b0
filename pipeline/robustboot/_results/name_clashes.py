"""The user's names for groups and axes, which may also be those of results, such as ``length``."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import xarray as xr

_F = TypeVar("_F", bound=Callable[..., Any])
_OURS = {"scenario", "analysis", "parameter", "parameter_2", "run", "replicate"}


def labels_aside(method: _F) -> _F:
    """Run a method of the accessor without them, and give them back to its result."""

    @wraps(method)
    def run(accessor: Any, *arguments: Any, **options: Any) -> Any:
        cube: xr.Dataset = accessor._dataset
        names = [name for name in cube.coords if name not in _OURS and name not in cube.indexes]
        result = method(cube.drop_vars(names).rb if names else accessor, *arguments, **options)
        if not isinstance(result, xr.Dataset | xr.DataArray):
            return result
        own = result.data_vars if isinstance(result, xr.Dataset) else [result.name]
        taken = {*result.coords, *result.dims, *own}
        return result.assign_coords(
            {
                f"scenario_{name}" if name in taken else name: cube[name].variable
                for name in names
                if set(cube[name].dims) <= set(result.dims)
            }
        )

    return cast(_F, run)
