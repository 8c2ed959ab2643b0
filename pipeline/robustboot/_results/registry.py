"""Which reading a cube gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from robustboot._analyses.function import FUNCTION
from robustboot._errors import check_choice
from robustboot._results import intervals
from robustboot._results.analyses import analysis_names, descriptions
from robustboot._results.fits import FitResults
from robustboot._results.fixed_width import FIXED_WIDTH, FixedWidthResults
from robustboot._results.mixed import MixedResults, narrowed
from robustboot._results.reported import REPORTED, ReportedResults
from robustboot._results.score_test import ScoreTestResults, is_test

KINDS = (*intervals.KINDS, FIXED_WIDTH)
WITHOUT_REPLICATES = (*intervals.WITHOUT_REPLICATES, FIXED_WIDTH)


def results_of(cube: xr.Dataset, kind: str | None = None) -> FitResults:
    """``kind`` goes before that which an analysis names, but a function keeps its own intervals."""
    if kind is not None:
        check_choice("interval kind", kind, KINDS)
    readings = {name: _reading(each, kind) for name, each in descriptions(cube).items()}
    if len(distinct := set(readings.values())) < 2:
        return _read(cube, *next(iter(distinct), (kind, None)))
    names, parts = analysis_names(cube), []
    for reading in dict.fromkeys(readings.values()):
        own = [name for name in readings if readings[name] == reading]
        if (mask := names.copy(data=np.isin(names.values, own))).any():
            parts.append((mask, _read(narrowed(cube, mask), *reading)))
    if len(parts) < 2:
        return _read(cube, *readings.get(max(np.ravel(names.values)), (kind, None)))
    *others, last = dict.fromkeys(part.kind for _, part in parts)
    return MixedResults(cube, " and ".join(filter(None, [", ".join(others), last])), parts)


def _reading(analysis: Mapping[str, Any], kind: str | None) -> tuple[str | None, float | None]:
    """A kind and, for a function, the level of its intervals."""
    if analysis["model"]["kind"] == FUNCTION:
        return analysis.get("kind", REPORTED), analysis["model"]["level"]
    usual = "adjusted" if analysis["method"].get("blocks") else None
    return kind or analysis.get("kind", usual), None


def _read(cube: xr.Dataset, kind: str | None, level: float | None) -> FitResults:
    if level is not None:
        return ReportedResults(cube, str(kind), level)
    if (kind or cube.attrs.get("job", {}).get("generator")) == FIXED_WIDTH:
        return FixedWidthResults(cube, FIXED_WIDTH)
    return (ScoreTestResults if is_test(cube) else FitResults).of(cube, kind)
