"""Joint tests of several hypotheses."""

import re
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri, fdtrc

from robustboot._errors import InputError, warn
from robustboot._results.adjusted import joint_test
from robustboot._results.derived import derive
from robustboot._results.hypotheses import elementwise
from robustboot._results.intervals import check_parameters, has_bootstrap, whole_replicates
from robustboot_kernels.inference import hypotheses as kernels

_NOMINAL, _TOLERATED = 0.05, 0.08
_NO_STATISTIC = "a hypothesis has no estimate or no variance, or they contradict each other"
_OPTIONS: dict[str, Any] = {
    "dask": "parallelized",
    "dask_gufunc_kwargs": {"allow_rechunk": True},
    "keep_attrs": False,
}


def wald(cube: xr.Dataset, terms: tuple[Any, ...], null: Any) -> xr.Dataset:
    check_parameters(cube)
    labels = cube["parameter"].values.tolist()
    hypotheses = [each for term in terms for each in _spelled_out(term, labels)]
    if not hypotheses:
        raise InputError("give at least one hypothesis, such as 'x' or {'a': 1, 'b': -1}")
    try:
        targets = np.broadcast_to(np.asarray(null, dtype=float), len(hypotheses))
    except (TypeError, ValueError):
        raise InputError(
            f"null must be a number, or one for each hypothesis, not {null!r}"
        ) from None
    tested = derive(cube, {f"hypothesis {i}": each for i, each in enumerate(hypotheses, 1)})
    gaps = tested["estimate"] - xr.DataArray(targets, dims="parameter")
    result = _large_sample_tests(tested, gaps, has_bootstrap(cube))
    reason = xr.where(result["statistic"].isnull(), _NO_STATISTIC, "").astype(object)  # type: ignore[no-untyped-call]
    if "adjustment" in tested:
        adjusted = joint_test(tested, gaps)
        result = result.where(~adjusted["is_hopeless"]).assign(adjusted.drop_vars("is_hopeless"))
        reason = adjusted["message"].where(adjusted["message"] != "", reason)
    result = result.assign(df=result["df"].fillna(len(hypotheses)), message=reason)
    if "run" not in cube.dims and reason.chunks is None:
        _warn(result.where(cube["status"] == 0))
    return result


def _large_sample_tests(tested: xr.Dataset, gaps: xr.DataArray, by_replicates: bool) -> xr.Dataset:
    function: Any = kernels.wald_statistic
    names, inputs = ["statistic", "df"], [tested["asymptotic_cov"], gaps]
    core = [["parameter", "parameter_2"], ["parameter"]]
    if by_replicates:
        function, names = kernels.bootstrap_wald, [*names, "p_bootstrap"]
        inputs = [whole_replicates(tested, "parameter"), tested["estimate"], gaps]
        core = [["parameter", "replicate"], ["parameter"], ["parameter"]]
    found = xr.apply_ufunc(
        function,
        *inputs,
        input_core_dims=core,
        output_core_dims=[[]] * len(names),
        output_dtypes=[float] * len(names),
        **_OPTIONS,
    )
    result = xr.Dataset(dict(zip(names, found, strict=True)))
    return result.assign(p_chi2=elementwise(chdtrc, result["df"], result["statistic"]))


def _warn(result: xr.Dataset) -> None:
    if reasons := [
        each for each in result["message"].values.flat if isinstance(each, str) and each
    ]:
        warn(f"this test has no valid p-value: {reasons[0]}")
    elif "df_adjusted" in result:
        q, df = result["df"].values, result["df_adjusted"].values
        levels = fdtrc(q, df, chdtri(q, _NOMINAL) * df / ((df + q - 1) * q))
        if (worst := np.fmax.reduce(levels, axis=None)) > _TOLERATED:
            warn(
                f"few rows or clusters determine these hypotheses, so p_chi2 would reject "
                f"{worst:.0%} of true ones at {_NOMINAL:.0%}, and p_bootstrap is too small as "
                "well; use p_adjusted"
            )


def _spelled_out(term: Any, labels: list[str]) -> list[Any]:
    """A list stands for its entries, and a term of the formula for its coefficients."""
    if isinstance(term, list | tuple):
        return [each for entry in term for each in _spelled_out(entry, labels)]
    if not isinstance(term, str) or term in labels:
        return [term]
    return labels_of_term(_factors(term), labels) or [term]


def labels_of_term(factors: list[str], labels: list[str]) -> list[str]:
    wanted = [factor.replace(" ", "") for factor in factors]
    return [label for label in labels if _belongs(label, wanted)]


def _belongs(label: str, wanted: list[str]) -> bool:
    """Whether its factors are those ``wanted``, each with or without a level."""
    parts = [part.replace(" ", "") for part in _factors(label)]
    for name in wanted:
        matches = [part for part in parts if re.fullmatch(re.escape(name) + r"(\[.*\])?", part)]
        if not matches:
            return False
        parts.remove(matches[0])
    return not parts


def _factors(label: str) -> list[str]:
    """Cut at the colons outside brackets."""
    parts, depth = [""], 0
    for character in label:
        depth += (character in "([{") - (character in ")]}")
        if character == ":" and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts
