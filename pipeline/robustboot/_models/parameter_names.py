"""Writing and reading labels such as ``scatter[a,b]``. The names within may hold commas."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from robustboot._errors import InputError, listing


def scatter_labels(names: Sequence[str], prefix: str = "") -> list[str]:
    """In the order of a packed matrix."""
    return [f"scatter[{prefix}{a},{b}]" for j, b in enumerate(names) for a in names[: j + 1]]


def diagonal_names(labels: Sequence[str]) -> list[str]:
    """Each ``x`` that has a ``scatter[x,x]``."""
    pairs = [label[len("scatter[") : -1] for label in labels if label.startswith("scatter[")]
    return [half for pair in pairs if pair == f"{(half := pair[: len(pair) // 2])},{half}"]


def by_labels(values: xr.DataArray, labels: object, *dims: str) -> xr.DataArray:
    """The parameters in a nested list of ``labels``, along ``dims``."""
    wanted = xr.DataArray(np.array(labels, dtype=object), dims=dims)
    if missing := sorted(set(wanted.values.flat) - set(values["parameter"].values)):
        raise InputError(f"predictions need {listing(missing, 4)}; select every parameter")
    return values.sel(parameter=wanted).drop_vars("parameter")


def names_between(values: xr.DataArray, start: str, end: str) -> list[str]:
    """What stands between ``start`` and ``end``, in the parameters that have both."""
    labels = values["parameter"].values.tolist()
    found = [s[len(start) : -len(end)] for s in labels if s.startswith(start) and s.endswith(end)]
    if not found:
        raise InputError(f"predictions need the parameters {start}...{end}; select every one")
    return found
