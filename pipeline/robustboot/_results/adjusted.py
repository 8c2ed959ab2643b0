"""Adjusted errors and tests for functions of the parameters, from a cube's ``adjustment``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError
from robustboot._results.job_metadata import are_all_surveys, has_blocks
from robustboot._stored_fit import describe_adjustment, read_adjustment
from robustboot_kernels.inference.adjusted import Adjustment, JointTest
from robustboot_kernels.numerics.arrays import Floats

_EAGER_CELLS = 1000  # each takes a millisecond, which few analyses of a campaign need


def check_offered(cube: xr.Dataset) -> None:
    if "df" not in cube:
        raise InputError(
            "this cube has no adjusted errors. They are for Regression, Logistic and GLM, but not "
            "for functions of a grid's parameters; if a cube was stored without them, write its "
            "job to a new store"
        )
    if are_all_surveys(cube) and not has_blocks(cube):
        raise InputError(
            "adjusted errors are for independent rows or clusters, not for strata or sampling "
            "weights; use another kind"
        )


def of_functions(cube: xr.Dataset, gradient: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    """For functions along ``dim``: ``adjusted_se``, ``df`` and ``acceleration``."""
    names = "adjusted_se", "df", "acceleration"
    found = _cell_by_cell(_errors, cube, gradient, dim, [[dim]] * len(names), float)
    return dict(zip(names, found, strict=True))


def of_a_series(cube: xr.Dataset, gradient: xr.DataArray, se: xr.DataArray) -> xr.Dataset:
    """Under blocks the sandwich ``se`` is the adjusted one, so a grid needs no ``adjustment``.

    A function has the fewest degrees of freedom among its parameters.
    """
    involved = cube["df"].drop_attrs().rename(parameter="moved").where(gradient != 0)
    return xr.Dataset({"adjusted_se": se, "df": involved.fillna(np.inf).min("moved")})


def projected(cube: xr.Dataset, gradient: xr.DataArray, dim: str) -> xr.DataArray:
    """The ``adjustment`` of a cube whose parameters are these functions."""
    function = partial(_described, gradient[dim].values.tolist())
    text: xr.DataArray = _cell_by_cell(function, cube, gradient, dim, [[]], object)
    return text


def _cell_by_cell(
    function: Callable[[Adjustment | None, int], Any],
    cube: xr.Dataset,
    gradient: xr.DataArray,
    dim: str,
    outputs: list[list[str]],
    dtype: type,
) -> Any:
    """``gradient`` is in standard errors of the parameters, along ``moved``."""
    se, texts = cube["asymptotic_se"].rename(parameter="moved"), cube["adjustment"]
    if texts.size > _EAGER_CELLS and texts.chunks is None:
        texts = texts.chunk({texts.dims[-1]: _EAGER_CELLS})
    return xr.apply_ufunc(
        partial(_moved, function, se["moved"].values.tolist()),
        texts,
        (gradient / se.where(se > 0)).where(se > 0, 0.0),
        input_core_dims=[[], [dim, "moved"]],
        output_core_dims=outputs,
        vectorize=True,
        dask="parallelized",
        output_dtypes=[dtype] * len(outputs),
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


def _moved(
    function: Callable[[Adjustment | None, int], Any], names: list[str], text: str, gradient: Floats
) -> Any:
    if not text:
        return function(None, len(gradient))
    adjustment, labels = read_adjustment(text)
    return function(adjustment.of(gradient @ _selection(names, labels)), len(gradient))


def _selection(names: list[str], labels: list[str]) -> Floats:
    return np.array([[name == label for label in labels] for name in names], dtype=float)


def _errors(adjustment: Adjustment | None, count: int) -> tuple[Floats, ...]:
    if adjustment is None:
        return (np.full(count, np.nan),) * 3
    return adjustment.se, adjustment.df, adjustment.acceleration


def _described(labels: list[str], adjustment: Adjustment | None, count: int) -> str:
    return "" if adjustment is None else describe_adjustment(adjustment, labels)


def joint_test(tested: xr.Dataset, gaps: xr.DataArray) -> xr.Dataset:
    """That all parameters of a derived cube equal their nulls, from which they are ``gaps`` off."""
    names = "df_adjusted", "p_adjusted", "is_hopeless", "message"
    found = xr.apply_ufunc(
        _joint_test,
        tested["adjustment"],
        gaps,
        input_core_dims=[[], ["parameter"]],
        output_core_dims=[[]] * len(names),
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float, bool, object],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(names, found, strict=True)))


def _joint_test(text: str, gaps: Floats) -> tuple[float, float, bool, str]:
    test = read_adjustment(text)[0].test(gaps) if text else JointTest()
    return test.df, test.p, test.is_hopeless, test.reason
