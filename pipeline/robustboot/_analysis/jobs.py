"""What the job that made a cube says of a selection from it."""

import numpy as np
import xarray as xr


def model_kinds(cube: xr.Dataset) -> set[str]:
    analyses = cube.attrs.get("job", {}).get("analyses", {})
    names = np.ravel(cube["analysis"]).tolist() if "analysis" in cube.coords else analyses
    return {analyses[name]["model"]["kind"] for name in names if name in analyses}
