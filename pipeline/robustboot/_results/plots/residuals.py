"""Residuals against fitted values, and against normal quantiles."""

import dask.array
import numpy as np
import xarray as xr
from scipy.special import ndtri

from robustboot._errors import InputError
from robustboot._results.diagnostics import worst_outliers
from robustboot._results.plots import outliers, style
from robustboot._results.plots.style import COLOURS, Axes

_EDGES = np.sinh(np.linspace(-24, 24, 9601))  # in scales: 0.005 apart at first, and up to 1e10


def against_fitted(rows: xr.Dataset, labels: int, ax: Axes | None) -> Axes:
    if "fitted" not in rows:
        raise InputError("this model has no fitted values; use cube.rb.plot.outliers")
    ax = outliers.scatter(rows, rows["fitted"], labels, style.axes_or_new(ax))
    ax.axhline(0, color=style.GUIDE["color"], linewidth=0.8, zorder=1)
    ax.set_xlabel("fitted value")
    return ax


def normal_quantiles(rows: xr.Dataset, labels: int, ax: Axes | None) -> Axes:
    if "residual" not in rows or "distance" not in rows:
        raise InputError("a normal QQ plot is for a linear regression or a location")
    ax, residuals = style.axes_or_new(ax), outliers.heights(rows)
    if len(residuals) <= outliers.MAX_POINTS:
        ranks = residuals.compute().to_series().rank(method="first")
        outliers.scatter(rows, residuals.copy(data=_quantile(ranks, ranks.count())), labels, ax)
    else:
        _by_counts(ax, rows, residuals, labels)
    x = np.linspace(*ax.get_xlim())
    ax.plot(x, x, scalex=False, scaley=False, **style.GUIDE)
    ax.set_xlabel("normal quantile")
    return ax


def _quantile(rank: object, count: int) -> np.ndarray:
    return np.asarray(ndtri((np.asarray(rank) - 0.5) / count))


def _by_counts(ax: Axes, rows: xr.Dataset, residuals: xr.DataArray, labels: int) -> None:
    """Counts on a fine grid give points of the curve without a sort, and in bounded memory."""
    values = dask.array.asarray(residuals.data).clip(_EDGES[0], _EDGES[-1])
    counts = dask.array.histogram(values, _EDGES)[0].compute()
    used, ends, total = counts > 0, counts.cumsum(), counts.sum()
    middles = (_EDGES[1:] + _EDGES[:-1])[used] / 2
    x = np.column_stack([_quantile(rank[used], total) for rank in (ends - counts + 1, ends)])
    outliers.make_room(ax.set_yscale, np.abs(middles).max())
    ax.plot(x.ravel(), middles.repeat(2), color=COLOURS[0], marker=".", markersize=3, linewidth=1)
    ax.set_ylabel(outliers.height_name(rows))
    worst = outliers.heights(worst_outliers(rows, labels))
    order = np.where(worst > 0, total - (worst > 0).cumsum() + 1, (worst <= 0).cumsum())
    outliers.annotate(ax, worst.copy(data=_quantile(order, total)), worst)
