"""What a user must be told about a cube: rows dropped, fits failed, replicates approximated."""

from typing import Any

import dask.base
import numpy as np
import xarray as xr

from robustboot._cube.reading import open_cube
from robustboot._cube.schema import FIT_WARNING, TEXT
from robustboot._errors import counted, listing
from robustboot._paths import Location
from robustboot._results.job_metadata import (
    has_weights,
    ignored_autocorrelation,
    is_grid,
    shares_weights_across_gaps,
)
from robustboot_kernels.status import ReplicateStatus, Status

_SHOWN = 3


def notes(cube: xr.Dataset) -> list[str]:
    """A grid gets one for all its cells."""
    lines = _lines(cube)
    return ["\n".join(lines)] if lines and is_grid(cube) else lines


def _lines(cube: xr.Dataset) -> list[str]:
    parts = cube.variables  # a DataArray of each would slow down a small job
    status = parts["status"]
    if "replicate_status" in parts:
        marks = parts["replicate_status"].data
        linearised = (marks == ReplicateStatus.LINEARISED).sum(axis=0)
        failed = (marks == ReplicateStatus.FAILED).sum(axis=0)
    else:
        linearised, failed = (
            parts[n].data if n in parts else 0 for n in ("n_linearised", "n_failed")
        )
    dropped, used = (parts[n].data if n in parts else 0 for n in ("n_dropped", "n_obs"))
    totals = {
        "dropped": np.sum(dropped),
        "gaps": np.sum((dropped > 0) & (used > 0)),
        "redrawn": parts["redraws"].data.sum() if "redraws" in parts else 0,
        "linearised": np.sum(linearised),
        "failed": (failed * (status.data == Status.OK)).sum(),
        "status": status.data,
        "warned": _has_warning(parts["message"].data),
    }
    found: dict[str, Any] = dask.base.compute(totals)[0] if status.chunks else totals
    lines = []
    if is_grid(cube):
        if count := int(found["gaps"]):
            lines.append(f"{count:,} of {status.size:,} fits leave out gaps; see n_obs")
            if cube.attrs["job"]["replicates"] and not shares_weights_across_gaps(cube):
                lines.append(
                    "with this method they are resampled apart from the other cells, so their "
                    "replicates do not show the dependence between cells"
                )
    elif count := int(found["dropped"]):
        over = "" if status.size == 1 else ", summed over all fits"
        why = "a missing value" + " or a weight of zero" * has_weights(cube)
        lines.append(f"dropped {counted(count, 'row')} with {why}{over}; see n_dropped")
    if count := int(cube.attrs.get("n_unassigned", 0)):
        lines.append(f"dropped {counted(count, 'row')} with no value to group by")
    if count := int(found["redrawn"]):
        lines.append(f"drew {counted(count, 'data set')} again after a failure; see redraws")
    for flag in Status:
        if flag > Status.OK:
            lines += _first_of(cube, found["status"] == flag, f"ended as {flag.name.lower()}")
    lines += _first_of(cube, found["warned"], "need a second look")
    if count := int(found["linearised"]):
        lines.append(
            f"used the linear form for {counted(count, 'replicate')} whose resample does not "
            "determine every parameter, as when it misses a factor level or has few distinct rows"
        )
    if count := int(found["failed"]):
        lines.append(f"left out {counted(count, 'replicate')} that could not be computed")
    if value := ignored_autocorrelation(cube):
        lines.append(
            f"the residuals have an autocorrelation of about {value:.1f} along "
            f"{cube.attrs['job']['dim']!r}, so the intervals are too short; bootstrap with the "
            "method rb.FRB(blocks='auto')"
        )
    return lines


def stored_notes(location: Location) -> list[str]:
    return notes(open_cube(location, partial=True, coarse=True))


def remarks(cube: xr.Dataset) -> list[str]:
    """What the regular fits say of themselves, such as which outcome is the event."""
    units = [f"{name} counts in {unit}" for name, unit in cube.attrs.get("time_units", {}).items()]
    if "message" not in cube or "run" in cube.dims:
        return units
    messages = np.ravel(cube["message"].values)[np.ravel(cube["status"].values) == Status.OK]
    distinct = dict.fromkeys(messages[messages != ""].tolist())
    return [*(each for each in distinct if not each.startswith(FIT_WARNING)), *units]


def _has_warning(messages: Any) -> Any:
    if isinstance(messages, np.ndarray):
        return np.strings.startswith(messages.astype(TEXT), FIT_WARNING)
    return messages.map_blocks(_has_warning, meta=np.empty((0,) * messages.ndim, bool))


def _first_of(cube: xr.Dataset, chosen: Any, fate: str) -> list[str]:
    if not len(cells := np.argwhere(chosen)):
        return []
    reason = str(cube["message"].variable[tuple(cells[0])].values).removeprefix(FIT_WARNING)
    if chosen.size == 1:
        return [reason]
    count = f"{len(cells):,} of {chosen.size:,} fits {fate}"
    if is_grid(cube):
        place = zip(cube["status"].dims, cells[0], strict=True)
        first = ", ".join(f"{dim}={cube[dim].values[i]!s}" for dim, i in place)
        return [f"{count}; the first, at {first}: {reason}"]
    labels = cube["scenario"].broadcast_like(cube["status"]).values[chosen]
    scenarios = listing(dict.fromkeys(labels.tolist()), _SHOWN)
    return [f"{count}, in {scenarios}; the first: {reason}"]
