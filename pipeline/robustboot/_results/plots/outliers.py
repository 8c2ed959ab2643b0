"""The outlier map: a point for each row or, for many rows, counts on a grid."""

from typing import Any

import dask.array
import dask.base
import numpy as np
import xarray as xr
from scipy.special import ndtri

from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, Axes

_MAX_POINTS = 5000
_BINS = (160, 110)
_LINEAR = 10.0  # beyond it an axis is logarithmic, so that gross outliers leave room for the rest


def outlier_map(rows: xr.Dataset, ax: Axes | None) -> Axes:
    """``rows`` are the lazy diagnostics."""
    ax = style.axes_or_new(ax)
    x, y = _coordinates(rows)
    number = dask.array.arange(len(y), chunks=y.chunks, dtype=float)
    extremes = [f(v) for v in (x, y) for f in (_least, _greatest)]
    *limits, flagged, count = dask.base.compute(
        *extremes, rows["outlier"].data.sum(), (~np.isnan(y)).sum()
    )
    has_leverage = np.isfinite(limits[0])
    if not has_leverage:
        x, limits[:2] = number, (0, len(y))
    for set_scale, reach in (
        (ax.set_xscale, has_leverage * limits[1]),
        (ax.set_yscale, max(map(abs, limits[2:]))),
    ):
        if reach > 3 * _LINEAR:
            set_scale("symlog", linthresh=_LINEAR, linscale=2)
    if len(y) <= _MAX_POINTS:
        _points(ax, *dask.base.compute(x, y, rows["outlier"].data))
    else:
        _counts(ax, x, y, limits)
    level = rows.attrs["level"]
    if "residual" in rows and "distance" in rows:
        for side in (-1, 1):
            ax.axhline(side * ndtri((1 + level) / 2), **style.GUIDE)
    ax.set(
        xlabel="leverage: distance of the predictors" if has_leverage else "row", ylabel=_name(rows)
    )
    ax.set_title(f"{flagged:,} of {count:,} rows flagged at level {level:g}", fontsize="medium")
    return ax


def _least(values: Any) -> Any:
    return dask.array.where(np.isfinite(values), values, np.inf).min()


def _greatest(values: Any) -> Any:
    return -_least(-values)


def _coordinates(rows: xr.Dataset) -> tuple[Any, Any]:
    if "residual" not in rows:
        return np.nan * rows["distance"].data, rows["distance"].data
    residual = rows["residual"].data
    y = np.copysign(rows["distance"].data, residual) if "distance" in rows else residual
    return rows["leverage"].data, y


def _name(rows: xr.Dataset) -> str:
    if "residual" not in rows:
        return "robust distance"
    return "residual, in scales" if "distance" in rows else "deviance residual"


def _points(ax: Axes, x: Any, y: Any, flagged: Any) -> None:
    ax.scatter(x[~flagged], y[~flagged], 10, COLOURS[0], alpha=0.6, linewidths=0, label="regular")
    ax.scatter(x[flagged], y[flagged], 18, COLOURS[1], marker="x", linewidths=1, label="flagged")
    style.legend(ax)


def _counts(ax: Axes, x: Any, y: Any, limits: list[float]) -> None:
    """On a logarithmic colour scale, on which a cell with one row stands out as well as any."""
    edges = []
    for axis, ends, bins in zip(
        (ax.xaxis, ax.yaxis), np.reshape(limits, (2, 2)), _BINS, strict=True
    ):
        scale = axis.get_transform()
        low, high = scale.transform(ends)
        margin = 0.03 * (high - low) or 1.0
        edges.append(scale.inverted().transform(np.linspace(low - margin, high + margin, bins + 1)))
    counts = dask.array.histogram2d(x, y, edges)[0].compute()
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(counts.T, 0), cmap="viridis", norm="log")
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label="rows in a cell")
