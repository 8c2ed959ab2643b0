"""What the job that made a cube says of a selection from it."""

from typing import Any

import numpy as np
import xarray as xr


def is_grid(cube: xr.Dataset) -> bool:
    """Whether it is that of a grid or a selection from one, even of a single cell."""
    return bool(cube.attrs.get("fingerprint", {}).get("grid")) and "dim" in cube.attrs["job"]


def grid_dims(cube: xr.Dataset) -> tuple[str, ...]:
    """The dimensions of its cells, if it is that of a grid."""
    dims = cube["status"].dims if is_grid(cube) else ()
    return tuple(str(dim) for dim in dims if dim != "scenario")


def model_kinds(cube: xr.Dataset) -> set[str]:
    return {analysis["model"]["kind"] for analysis in _analyses(cube)}


def links(cube: xr.Dataset) -> set[str]:
    """Of its models: ``"logit"``, ``"log"``, or ``"identity"`` for all others."""
    return {_link(analysis["model"]) for analysis in _analyses(cube)}


def _link(model: dict[str, Any]) -> str:
    if model["kind"] == "logistic" or model.get("family") == "binomial":
        return "logit"
    return "log" if "family" in model else "identity"


def has_weights(cube: xr.Dataset) -> bool:
    models = [analysis["model"] for analysis in _analyses(cube)]
    return any(model.get("weights") or model.get("trials") for model in models)


def has_units(cube: xr.Dataset) -> bool:
    """Whether any of it was resampled by clusters, within strata or as a survey."""
    options = [analysis["model"] | analysis["method"] for analysis in _analyses(cube)]
    return any(
        any(map(each.get, ("clusters", "strata", "blocks")))
        or each.get("weight_type") == "sampling"
        for each in options
    )


def method_kinds(cube: xr.Dataset) -> set[str]:
    return {analysis["method"]["kind"] for analysis in _analyses(cube)}


def method_option(cube: xr.Dataset, name: str) -> list[Any]:
    """Its value in each analysis, or None."""
    return [analysis["method"].get(name) for analysis in _analyses(cube)]


def has_blocks(cube: xr.Dataset) -> bool:
    """Whether all of it was resampled in blocks of time."""
    lengths = method_option(cube, "blocks")
    return bool(lengths) and all(lengths)


def are_all_surveys(cube: xr.Dataset) -> bool:
    """Whether each of its analyses has strata or sampling weights."""
    options = [analysis["model"] | analysis["method"] for analysis in _analyses(cube)]
    return bool(options) and all(
        each.get("strata") or each.get("weight_type") == "sampling" for each in options
    )


def ignored_autocorrelation(cube: xr.Dataset) -> float | None:
    """That which is plain in the residuals of a linear model whose rows are resampled singly."""
    for name, value in cube.attrs.get("autocorrelation", {}).items():
        analysis = cube.attrs["job"]["analyses"][name]
        model, method = analysis["model"], analysis["method"]
        if model["kind"] in ("regression", "location") and not (
            method.get("blocks") or method.get("clusters")
        ):
            return float(value)
    return None


def shares_weights_across_gaps(cube: xr.Dataset) -> bool:
    """Whether a cell of a grid gets the weights of all others even if it lacks some rows."""
    return all(
        each["method"]["kind"] in ("frb", "refit")
        and each["model"]["kind"] not in ("statistic", "discriminant", "function")
        and each["model"].get("weight_type") not in ("frequency", "sampling")
        and not any(map(each["method"].get, ("clusters", "strata", "bundles")))
        for each in _analyses(cube)
    )


def _analyses(cube: xr.Dataset) -> list[dict[str, Any]]:
    analyses = cube.attrs.get("job", {}).get("analyses", {})
    if "analysis" not in cube.coords:
        return list(analyses.values())
    names = set(np.ravel(cube["analysis"]).tolist())
    return [each for name, each in analyses.items() if each.get("family", name) in names]
