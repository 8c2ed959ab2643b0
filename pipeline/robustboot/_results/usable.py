"""Whether a Dataset is a cube, or a selection from one, that can be analysed."""

import xarray as xr

from robustboot._cube.reading import check_usable
from robustboot._errors import InputError


def usable(dataset: xr.Dataset) -> xr.Dataset:
    if not {"estimate", "status"} <= dataset.data_vars.keys():
        raise InputError("this Dataset is no robustboot cube: it lacks estimate or status")
    check_usable(dataset)
    if empty := [dim for dim, size in dataset.sizes.items() if not size]:
        raise InputError(f"this selection is empty: it has no {empty[0]}")
    if "replicates" in dataset and "replicate" not in dataset.dims:
        raise InputError("one replicate has been selected, and an analysis needs many")
    return dataset
