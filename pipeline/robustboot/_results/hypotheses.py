"""P-values, Wald tests and simultaneous intervals."""

import re
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, ndtr, ndtri, stdtr

from robustboot._errors import InputError, check_choice, real_number
from robustboot._results.derived import derive
from robustboot._results.intervals import (
    ALTERNATIVES,
    check_parameters,
    has_bootstrap,
    standard_error,
    whole_replicates,
)
from robustboot_kernels.inference import hypotheses as kernels


def elementwise(function: Any, *arrays: xr.DataArray) -> xr.DataArray:
    result: xr.DataArray = xr.apply_ufunc(
        function, *arrays, dask="parallelized", output_dtypes=[float]
    )
    return result


def share_of_replicates(events: xr.DataArray, replicates: xr.DataArray) -> xr.DataArray:
    """The data count as one more replicate, so that no p-value is zero."""
    count = replicates.notnull().sum("replicate")
    return (events.sum("replicate") + 1) / (count.where(count > 0) + 1)


def pvalues(cube: xr.Dataset, null: float, kind: str, alternative: str) -> xr.DataArray:
    """Each inverts the interval of its kind: it is the tail at which that reaches ``null``."""
    null = real_number("null", null, -np.inf, np.inf, "()")
    check_choice("alternative", alternative, ALTERNATIVES)
    greater, less = _tails(cube, null, kind)
    both = (2 * elementwise(np.minimum, greater, less)).clip(max=1)
    p = {"two-sided": both, "greater": greater, "less": less}[alternative]
    return p.drop_attrs().rename("p").assign_attrs(null=null, kind=kind, alternative=alternative)


def _tails(cube: xr.Dataset, null: float, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    estimate = cube["estimate"]
    if kind == "t":
        t, df = (null - estimate) / standard_error(cube, kind), cube["n_obs"] - 1
        return elementwise(stdtr, df, t), elementwise(stdtr, df, -t)
    if kind in ("asymptotic", "normal"):
        z = (null - estimate) / standard_error(cube, kind).where(lambda se: se > 0)
        return elementwise(ndtr, z), elementwise(ndtr, -z)
    replicates = whole_replicates(cube)
    values = 2 * estimate - replicates if kind == "basic" else replicates
    below, above = (
        share_of_replicates(values <= null, replicates),
        share_of_replicates(values >= null, replicates),
    )
    if kind in ("percentile", "basic"):
        return below, above
    # Efron (1987), equation 3.9, solved for the nominal quantile.
    under = ((replicates < estimate) + (replicates == estimate) / 2).sum("replicate")
    bias = elementwise(
        ndtri, (under / replicates.notnull().sum("replicate")).where(lambda p: (p > 0) & (p < 1))
    )
    skew = cube["acceleration"] if kind == "bca" else 0.0
    shifted = elementwise(ndtri, below).where(below < above, -elementwise(ndtri, above)) - bias
    z = shifted / (1 + skew * shifted).where(lambda stretch: stretch > 0) - bias
    return elementwise(ndtr, z), elementwise(ndtr, -z)


def _spelled_out(term: Any, cube: xr.Dataset) -> list[Any]:
    """A list stands for its entries, and the name of a factor for its levels."""
    if isinstance(term, list | tuple):
        return [each for entry in term for each in _spelled_out(entry, cube)]
    labels = cube["parameter"].values.tolist()
    if not isinstance(term, str) or term in labels:
        return [term]
    level = re.compile(re.escape(term) + r"\[(?!.*\]:).*\]")  # and no interaction
    return list(filter(level.fullmatch, labels)) or [term]


def _check_independent(hypotheses: list[Any]) -> None:
    linear = [{h: 1} if isinstance(h, str) else h for h in hypotheses if not callable(h)]
    names = {name for each in linear for name in each}
    weights = np.array([[each.get(name, 0) for each in linear] for name in names], dtype=float)
    sizes = np.abs(weights).max(axis=-1, keepdims=True, initial=1e-300)
    if linear and np.linalg.matrix_rank(weights / sizes) < len(linear):
        raise InputError("one of these hypotheses follows from the others; leave it out")


def wald(cube: xr.Dataset, terms: tuple[Any, ...], null: Any) -> xr.Dataset:
    check_parameters(cube)
    hypotheses = [each for term in terms for each in _spelled_out(term, cube)]
    if not hypotheses:
        raise InputError("give at least one hypothesis, such as 'x' or {'a': 1, 'b': -1}")
    try:
        targets = np.broadcast_to(np.asarray(null, dtype=float), len(hypotheses))
    except (TypeError, ValueError):
        raise InputError(
            f"null must be a number, or one for each hypothesis, not {null!r}"
        ) from None
    tested = derive(cube, {f"hypothesis {i}": each for i, each in enumerate(hypotheses, 1)})
    _check_independent(hypotheses)
    gaps = tested["estimate"] - xr.DataArray(targets, dims="parameter")
    options: dict[str, Any] = {
        "dask": "parallelized",
        "dask_gufunc_kwargs": {"allow_rechunk": True},
        "keep_attrs": False,
    }
    if has_bootstrap(cube):
        statistic, p_bootstrap = xr.apply_ufunc(
            kernels.bootstrap_wald,
            whole_replicates(tested, "parameter"),
            tested["estimate"],
            gaps,
            input_core_dims=[["parameter", "replicate"], ["parameter"], ["parameter"]],
            output_core_dims=[[], []],
            output_dtypes=[float, float],
            **options,
        )
        extra = {"p_bootstrap": p_bootstrap}
    else:
        statistic, extra = (
            xr.apply_ufunc(
                kernels.wald_statistic,
                tested["asymptotic_cov"],
                gaps,
                input_core_dims=[["parameter", "parameter_2"], ["parameter"]],
                output_dtypes=[float],
                **options,
            ),
            {},
        )
    df = xr.full_like(statistic, len(hypotheses))
    return xr.Dataset(
        {"statistic": statistic, "df": df, **extra, "p_chi2": elementwise(chdtrc, df, statistic)}
    )


def simultaneous(cube: xr.Dataset, level: float) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    check_parameters(cube)
    critical = xr.apply_ufunc(
        kernels.max_t,
        whole_replicates(cube, "parameter"),
        cube["estimate"],
        input_core_dims=[["parameter", "replicate"], ["parameter"]],
        kwargs={"level": level},
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float],
        keep_attrs=False,
    )
    estimate, reach = cube["estimate"].drop_attrs(), standard_error(cube, "normal") * critical
    ends = {"lower": estimate - reach, "upper": estimate + reach, "critical": critical}
    return xr.Dataset(ends, attrs={"level": level, "kind": "max-t"})
