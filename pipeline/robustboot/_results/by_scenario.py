"""Analyses of a regression's terms, which each scenario makes from its own fit."""

import json
from collections.abc import Iterator

import xarray as xr

from robustboot._errors import InputError
from robustboot._results.intervals import check_parameters
from robustboot._results.prediction import fit_text
from robustboot_kernels.status import Status

_REGRESSIONS = ("regression", "logistic", "glm")


def regressions(cube: xr.Dataset, what: str) -> Iterator[tuple[xr.Dataset, str]]:
    """Each scenario that has a regular fit, without that dimension, and the fit's text."""
    check_parameters(cube)
    if others := [dim for dim in cube["status"].dims if dim != "scenario"]:
        raise InputError(f"{what} need one fit for each scenario; select one {others[0]}")
    cubes = [cube]
    if "scenario" in cube.dims:
        is_regular = cube["status"].values == Status.OK
        cubes = [cube.isel(scenario=i) for i in is_regular.nonzero()[0].tolist() or [0]]
    for each in cubes:
        text = fit_text(each)
        if json.loads(text)["model"]["kind"] not in _REGRESSIONS:
            raise InputError(f"{what} are for Regression, Logistic and GLM")
        yield each, text
