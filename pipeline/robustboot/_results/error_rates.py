"""Estimates of a discriminant rule's error rate."""

import xarray as xr

from robustboot._errors import InputError
from robustboot._results.job_metadata import model_kinds

_IN_BAG = 0.632  # the chance that a resample holds a given row; Efron (1983)


def error_rates(cube: xr.Dataset) -> xr.Dataset:
    kinds = model_kinds(cube) or {"discriminant"}
    if "error" not in cube["parameter"].values.tolist() or "discriminant" not in kinds:
        raise InputError("error rates need the cube of a Discriminant")
    errors = cube.sel(parameter="error", drop=True)
    rates = {"resubstitution": errors["estimate"]}
    if "replicates" in errors:
        values = errors["replicates"]
        count = values.notnull().sum("replicate")
        held_out, by_folds = values.sum("replicate") / count.where(count > 0), _by_folds(cube)
        if not by_folds.all():
            rates["out_of_bag"] = out_of_bag = held_out.where(~by_folds)
            rates["point632"] = _IN_BAG * out_of_bag + (1 - _IN_BAG) * errors["estimate"]
        if by_folds.any():
            rates["cross_validation"] = held_out.where(by_folds)
    return xr.Dataset({name: rate.drop_attrs() for name, rate in rates.items()})


def _by_folds(cube: xr.Dataset) -> xr.DataArray:
    """Which scenarios were cross-validated."""
    if "job" not in cube.attrs:
        raise InputError("this cube has lost its attributes, which say how it was resampled")
    analyses = cube.attrs["job"]["analyses"]
    names = [name for name, each in analyses.items() if each["method"]["kind"] == "cv"]
    if len(names) in (0, len(analyses)):
        return xr.DataArray(bool(names))
    return cube["analysis"].compute().astype(object).isin(names)
