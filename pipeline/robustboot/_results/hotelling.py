"""Robust Hotelling tests, from the locations and the scatter in a cube."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, listing, real_number
from robustboot._models.parameter_names import diagonal_names, scatter_labels
from robustboot._results.intervals import whole_replicates
from robustboot_kernels.inference.hypotheses import bootstrap_wald, share_beyond
from robustboot_kernels.inference.intervals import quantiles
from robustboot_kernels.multivariate.symmetric import squared_distances
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_indices

_CORE = {
    "statistic": [],
    "p_bootstrap": [],
    "p_wald": [],
    "critical": [],
    "n_used": [],
    "estimate": ["variable"],
    "lower": ["variable"],
    "upper": ["variable"],
}


def hotelling(cube: xr.Dataset, null: Any, level: float) -> xr.Dataset:
    level = real_number("level", level, 0, 1, "()")
    names, labels, samples = _layout(cube["parameter"].values.tolist())
    chosen = cube.sel(parameter=labels)
    firsts = labels[:: len(names)][:samples]
    groups = [label.removeprefix("location[").removesuffix(f"{names[0]}]") for label in firsts]
    size = cube["n_obs"] if groups == [""] else _effective_size(cube, [g[:-1] for g in groups])
    results = xr.apply_ufunc(
        partial(_test, samples, _null_values(null, names), level),
        whole_replicates(chosen, "parameter"),
        chosen["estimate"] if not chosen.chunks else chosen["estimate"].chunk(parameter=-1),
        size,
        input_core_dims=[["replicate", "parameter"], ["parameter"], []],
        output_core_dims=list(_CORE.values()),
        dask="parallelized",
        output_dtypes=[int if name == "n_used" else float for name in _CORE],
        dask_gufunc_kwargs={"output_sizes": {"variable": len(names)}},
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(_CORE, results, strict=True)), {"variable": names}, {"level": level})


def _layout(labels: list[str]) -> tuple[list[str], list[str], int]:
    """The variables, the labels of their locations and packed scatter, and how many samples."""
    names = diagonal_names(labels)
    locations = [label for label in labels if label.startswith("location[")]
    scatters = scatter_labels(names)
    samples = len(locations) // max(len(names), 1)
    ends = [f"{name}]" for name in names] * samples
    if (
        samples not in (1, 2)
        or len(ends) != len(locations)
        or not set(scatters) <= set(labels)
        or not all(map(str.endswith, locations, ends))
    ):
        raise InputError(
            "a Hotelling test needs the parameters of one LocationScatter, or of one linear "
            "Discriminant with two groups"
        )
    return names, locations + scatters, samples


def _null_values(null: Any, names: list[str]) -> Floats:
    if isinstance(null, Mapping) or hasattr(null, "to_dict"):
        named = dict(null)
        if named.keys() != set(names):
            raise InputError(f"null is for {listing(named)}, but the columns are {listing(names)}")
        null = [named[name] for name in names]
    values = list(null) if np.iterable(null) and not isinstance(null, str) else [null] * len(names)
    if len(values) != len(names):
        raise InputError(f"null must be one number, or one for each of {listing(names)}")
    return np.array([real_number("null", value, -np.inf, np.inf, "()") for value in values])


def _effective_size(cube: xr.Dataset, groups: list[str]) -> xr.DataArray:
    """``n1 n2 / (n1 + n2)`` for two groups. Their sizes are stored with the fit."""

    def of(text: str) -> float:
        if not text:
            return np.nan
        record = json.loads(text)
        levels = next(iter(record["design"]["levels"].values()), ())
        sizes = dict(zip(map(str, levels), record["constants"].get("sizes", ()), strict=False))
        return float(1 / sum(1 / sizes.get(group, np.nan) for group in groups))

    if "fit" not in cube:
        raise InputError("a two-sample test needs the cube's variable 'fit'; keep it")
    size: xr.DataArray = xr.apply_ufunc(
        np.vectorize(of, [float]), cube["fit"], dask="parallelized", output_dtypes=[float]
    )
    return size


def _test(
    samples: int, null: Floats, level: float, replicates: Floats, estimate: Floats, size: Floats
) -> tuple[Any, ...]:
    """The replicates are centred at the estimate, and so give the statistic's null distribution."""
    q, size = len(null), np.asarray(size)

    def split(values: Floats) -> tuple[Floats, Floats]:
        last = values[..., (samples - 1) * q : samples * q]
        return last - values[..., :q] if samples == 2 else last, values[..., samples * q :]

    (location, scatter), (locations, scatters) = split(estimate), split(replicates)
    statistic = size * squared_distances(location - null, scatter)
    draws = size[..., None] * squared_distances(locations - location[..., None, :], scatters)
    used = (~np.isnan(draws)).sum(axis=-1)
    pvalue = share_beyond(draws, statistic)
    critical = quantiles(draws, np.array([level]))
    variances = scatter[..., np.equal(*packed_indices(q))]
    margin = np.sqrt(critical * variances / size[..., None])
    *_, wald = bootstrap_wald(locations.swapaxes(-1, -2), location, location - null)
    ends = location - margin, location + margin
    return statistic, pvalue, wald, critical[..., 0], used, location, *ends
