"""Which reading a cube gets."""

import xarray as xr

from robustboot._errors import check_choice
from robustboot._results import intervals
from robustboot._results.fits import FitResults
from robustboot._results.fixed_width import FIXED_WIDTH, FixedWidthResults
from robustboot._results.score_test import ScoreTestResults, is_test

KINDS = (*intervals.KINDS, FIXED_WIDTH)
WITHOUT_REPLICATES = (*intervals.WITHOUT_REPLICATES, FIXED_WIDTH)


def results_of(cube: xr.Dataset, kind: str | None = None) -> FitResults:
    if kind is not None:
        check_choice("interval kind", kind, KINDS)
    if (kind or cube.attrs.get("job", {}).get("generator")) == FIXED_WIDTH:
        return FixedWidthResults(cube, FIXED_WIDTH)
    return (ScoreTestResults if is_test(cube) else FitResults).of(cube, kind)
