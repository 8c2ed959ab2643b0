"""Plots of rows: a point for each or, for many rows, counts on a grid."""

from collections.abc import Callable
from typing import Any

import dask.array
import dask.base
import numpy as np
import xarray as xr
from scipy.special import ndtri

from robustboot._results.diagnostics import worst_outliers
from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, Axes

MAX_POINTS = 5000
_BINS = (160, 110)
_LABEL = 45, 9  # its width and height in points
_LINEAR = 10.0  # beyond it an axis is logarithmic, so that gross outliers leave room for the rest


def outlier_map(rows: xr.Dataset, labels: int, ax: Axes | None) -> Axes:
    """``rows`` are the diagnostics."""
    ax = style.axes_or_new(ax)
    reach = float(_greatest(_lazy(rows["leverage"]))) if "leverage" in rows else -np.inf
    if reach > -np.inf:
        make_room(ax.set_xscale, reach)
        x, name = rows["leverage"], "leverage: distance of the predictors"
    else:
        y = _lazy(rows["outlier"])
        x, name = rows["outlier"].copy(data=dask.array.arange(len(y), chunks=y.chunks)), "row"
    scatter(rows, x, labels, ax).set_xlabel(name)
    return ax


def scatter(rows: xr.Dataset, places: xr.DataArray, labels: int, ax: Axes) -> Axes:
    """The ``heights`` of the rows against their ``places``, with the worst outliers labelled."""
    x, y, is_flagged = map(_lazy, (places, heights(rows), rows["outlier"]))
    extremes = [f(v) for v in (x, y) for f in (_least, _greatest)]
    *limits, flagged, count = dask.base.compute(*extremes, is_flagged.sum(), (~np.isnan(y)).sum())
    make_room(ax.set_yscale, max(map(abs, limits[2:])))
    if len(y) <= MAX_POINTS:
        _points(ax, *dask.base.compute(x, y, is_flagged))
    else:
        _counts(ax, x.rechunk(y.chunks), y, limits)
    level = rows.attrs["level"]
    if "residual" in rows and "distance" in rows:
        for side in (-1, 1):
            ax.axhline(side * ndtri((1 + level) / 2), **style.GUIDE)
    named = worst_outliers(rows.assign(place=places), labels)
    annotate(ax, named["place"], heights(named))
    ax.set_ylabel(height_name(rows))
    ax.set_title(f"{flagged:,} of {count:,} rows flagged at level {level:g}", fontsize="medium")
    return ax


def make_room(set_scale: Callable[..., None], reach: float) -> None:
    if reach > 3 * _LINEAR:
        set_scale("symlog", linthresh=_LINEAR, linscale=2)


def annotate(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    """Write each row's label beside its point, on the side with more room, and below any other."""
    middle, taken = np.mean(ax.get_xlim()), list[tuple[float, float]]()
    for i in np.argsort(-y.values, kind="stable"):
        point = x.values[i], y.values[i]
        side, shift = ("left", 5) if point[0] < middle else ("right", -5)
        across, up = ax.transData.transform(point) * 72 / ax.figure.dpi
        height = min([up, *(h - _LABEL[1] for a, h in taken if abs(a - across) < _LABEL[0])])
        taken.append((across, height))
        place = {"textcoords": "offset points", "ha": side, "va": "center", "fontsize": "small"}
        ax.annotate(style.text(y["row"].values[i]), point, (shift, height - up), **place)


def _lazy(values: xr.DataArray) -> Any:
    return dask.array.asarray(values.data)


def _least(values: Any) -> Any:
    return dask.array.where(np.isfinite(values), values, np.inf).min()


def _greatest(values: Any) -> Any:
    return -_least(-values)


def heights(rows: xr.Dataset) -> xr.DataArray:
    if "residual" in rows and "distance" in rows:
        return rows["distance"].copy(data=np.copysign(rows["distance"].data, rows["residual"].data))
    return rows["residual" if "residual" in rows else "distance"]


def height_name(rows: xr.Dataset) -> str:
    if "residual" not in rows:
        return "robust distance"
    return "residual, in scales" if "distance" in rows else rows["residual"].attrs["long_name"]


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
