"""What the job that made a cube says of a selection from it."""

from typing import Any

import numpy as np
import xarray as xr


def model_kinds(cube: xr.Dataset) -> set[str]:
    return {analysis["model"]["kind"] for analysis in _analyses(cube)}


def has_units(cube: xr.Dataset) -> bool:
    """Whether any of it was resampled by clusters or within strata."""
    methods = [analysis["method"] for analysis in _analyses(cube)]
    return any(method.get("clusters") or method.get("strata") for method in methods)


def _analyses(cube: xr.Dataset) -> list[dict[str, Any]]:
    analyses = cube.attrs.get("job", {}).get("analyses", {})
    names = np.ravel(cube["analysis"]).tolist() if "analysis" in cube.coords else analyses
    return [analyses[name] for name in dict.fromkeys(names) if name in analyses]
