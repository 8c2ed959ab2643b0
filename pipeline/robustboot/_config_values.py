"""The values of a config's options and grids, in the form in which a cube keeps them."""

import json
from typing import Any

import numpy as np

from robustboot._errors import InputError

MAX_DESIGNS = 100_000


def listed(values: Any) -> Any:
    """Arrays are rounded, so that the fourth of ``np.linspace(0, 1, 11)`` is 0.3."""
    if hasattr(values, "__array__") and np.ndim(values):
        array = np.asarray(values)
        return _rounded(array).tolist() if array.dtype.kind == "f" else array.tolist()
    is_sequence = isinstance(values, range | tuple) and len(values) <= MAX_DESIGNS
    return list(values) if is_sequence else values


def _rounded(array: np.ndarray) -> np.ndarray:
    digits = min(np.finfo(array.dtype).precision, 12)
    if (
        array.ndim == 1
        and len(array) > 2
        and np.allclose(steps := np.diff(array), steps[0], atol=0)
    ):
        array = np.where(
            abs(array) < 1e-12 * abs(array).max(), 0, array
        )  # even steps may miss zero
    return np.array([float(f"{value:.{digits}g}") for value in array.flat]).reshape(array.shape)


def checked_grid(grid: dict[str, list[Any]]) -> dict[str, list[Any]]:
    for axis, values in grid.items():
        if not values:
            raise InputError(f"grid.{axis} is an empty list")
    return storable(grid)


def storable(options: dict[str, Any]) -> dict[str, Any]:
    """Options are stored in the cube, and must come back from there unchanged."""
    plain = {}
    for name, value in options.items():
        try:
            plain[name] = json.loads(
                json.dumps(value, allow_nan=False, default=lambda v: v.tolist())
            )
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"the option {name!r} must be text, a finite number or a list, not {value!r}"
            ) from None
    return plain
