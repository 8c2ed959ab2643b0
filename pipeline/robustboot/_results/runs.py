"""What became of each run of a campaign, before any mean is taken."""

from typing import Any

import numpy as np
import xarray as xr

from robustboot._analyses.score_test import SCORE, SCORE_DF
from robustboot._errors import real_number
from robustboot._results.fits import FitResults
from robustboot._results.mixed import MixedResults
from robustboot._results.performance import check_is_campaign
from robustboot._results.reported import ReportedResults, excludes, in_any_run
from robustboot._results.score_test import ScoreTestResults
from robustboot._results.tables import to_table
from robustboot_kernels.status import Status


def outcomes(results: FitResults, level: float, alternative: str, null: float) -> xr.Dataset:
    """``estimate, se, lower, upper``, and ``covered`` and ``rejected`` as one or zero; lazy.

    Each is NaN in the runs that ``performance`` leaves out.
    """
    cube = results.cube
    check_is_campaign(cube)
    null = real_number("null", null, -np.inf, np.inf, "()")
    if isinstance(results, MixedResults):
        return results.joined(lambda part: outcomes(part, level, alternative, null))
    ends = results.intervals(level, alternative)
    used, rejected = ends["lower"].notnull() & ends["upper"].notnull(), excludes(ends, null)
    if isinstance(results, ReportedResults):
        used, rejected = (
            used | ~in_any_run(ends["lower"]),
            results.rejections(level, alternative, null),
        )
    if isinstance(results, ScoreTestResults):
        p, is_own = results.pvalues(null, alternative), cube["parameter"].isin([SCORE, SCORE_DF])
        by_test = (p <= round(1 - level, 12)).where(p.notnull())
        used, rejected = used & ~is_own, rejected.where(~is_own, by_test)
    values = {"estimate": cube["estimate"], "se": results.standard_error(), **ends.data_vars}
    runs = xr.Dataset(values | {"covered": 1 - excludes(ends, cube["truth"])}).where(used)
    runs = runs.assign(rejected=rejected).where(cube["status"] == Status.OK)
    return runs.drop_attrs().assign_attrs(ends.attrs, null=null)


def performance_table(results: xr.Dataset) -> Any:
    """A scenario shows the parameters that it estimated, or all if it has none."""
    counted = results["runs"].where(results["runs"] > 0)
    seen = results["rejection"].fillna(counted.where(results["parameter"] != SCORE_DF))
    table = to_table(results.assign(seen=seen), "seen").drop(columns="seen")
    table.attrs = dict(results.attrs)
    return table
