"""Warnings for intervals and p-values that are less sure than they look."""

import xarray as xr

from robustboot._errors import listing, warn
from robustboot._results.bounds import DERIVED
from robustboot._results.job_metadata import method_kinds

FEW_DF = 10
"""With fewer, a 95% interval that takes its error as known covers less than 92%."""
_CURVED = 20.0
_INFLATED = 3.0
_NAMED = 4


def doubts(cube: xr.Dataset, kind: str, se: xr.DataArray | None = None) -> list[str]:
    """A campaign has none, as it is there to measure them. ``se`` is that of the ``kind``."""
    if "df" not in cube or "run" in cube.dims:
        return []
    needed = "df", "curvature", "asymptotic_se", "acceleration"
    cube = cube[[name for name in needed if name in cube]].compute()
    df, methods, found = cube["df"], method_kinds(cube), []
    is_few = (df > 0) & (df < FEW_DF)
    if kind != "adjusted" and methods != {"residual"} and is_few.any():
        found.append(
            f"few rows or clusters determine {_named(is_few)} (as few as "
            f"{float(df.where(is_few).min()):.1f} degrees of freedom), so {kind} intervals are "
            "too short and p-values too small; use kind='adjusted'"
        )
    if cube.attrs.get(DERIVED) and (df == 0).any():
        found.append(f"one row or cluster alone determines {_named(df == 0)}; its error is unknown")
    is_curved = cube["curvature"] > _CURVED if "curvature" in cube else xr.zeros_like(is_few)
    if se is not None and methods == {"frb"} and kind != "adjusted":
        varies = (df > 0) & cube["acceleration"].notnull()
        is_curved |= varies & (se > _INFLATED * cube["asymptotic_se"])
    if is_curved.any() and (methods != {"refit"} or kind in ("asymptotic", "adjusted")):
        found.append(
            f"the estimator is far from linear within the intervals of {_named(is_curved)}, which "
            "may therefore be misplaced; bootstrap with method='refit', and use percentiles"
        )
    return found


def warn_of_doubts(cube: xr.Dataset, kind: str, se: xr.DataArray | None = None) -> None:
    if found := doubts(cube, kind, se):
        warn(". Also, ".join(found))


def warn_if_at_hand(cube: xr.Dataset, kind: str) -> None:
    """A lazy result must not read its cube."""
    if "df" in cube and cube["df"].chunks is None:
        warn_of_doubts(cube, kind)


def _named(chosen: xr.DataArray) -> str:
    cells = [dim for dim in chosen.dims if dim != "parameter"]
    labels = chosen["parameter"].values.reshape(-1)[chosen.any(cells).values.reshape(-1)]
    fits = chosen.any("parameter") if "parameter" in chosen.dims else chosen
    where = f" in {int(fits.sum()):,} of {fits.size:,} fits" if fits.size > 1 else ""
    return listing(labels.tolist(), _NAMED) + where
