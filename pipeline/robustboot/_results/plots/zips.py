"""Zip plots (Morris, White and Crowther 2019): every interval of a scenario, the worst on top."""

import math
import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._errors import InputError
from robustboot._results.plots import style
from robustboot._results.plots.campaigns import BAND, grid_axes, label
from robustboot._results.plots.style import COLOURS, Axes, text

_MAX_PANELS = 24
_MAX_DRAWN = 1000
_SHOWN_SHARE = 0.99


def zips(runs: xr.Dataset, truth: xr.DataArray, top: float, ax: Axes | None) -> Axes:
    """``runs`` are the lazy outcomes for one parameter. An array of axes for several scenarios."""
    if truth.size > (most := _MAX_PANELS if ax is None else 1):
        raise InputError(f"{truth.size} scenarios are too many to draw; select at most {most}")
    errors = (runs[["estimate", "lower", "upper"]] - truth).to_dataarray()
    values = errors.transpose(*truth.dims, "variable", "run").values.reshape(truth.size, 3, -1)
    labels, per_design = _titles(truth)
    known = {name: v[:, ~np.isnan(v).any(axis=0)] for name, v in zip(labels, values, strict=True)}
    parameter = runs["parameter"].item()
    if not (known := {name: each for name, each in known.items() if each.size}):
        raise InputError(f"no run has both an interval and a true value for {parameter!r}")
    panels = _panels(len(known), per_design) if ax is None and len(known) > 1 else None
    axes = [style.axes_or_new(ax)] if panels is None else panels.ravel()
    ends = np.concatenate([each[1:].ravel() for each in known.values()])
    reach = 1.1 * float(np.quantile(np.abs(np.append(ends[np.isfinite(ends)], 0)), _SHOWN_SHARE))
    for panel, (name, each) in zip(axes, known.items(), strict=False):
        _zip(panel, name, each, runs.attrs["level"], reach or 1.0)
        panel.set_ylim(100 * (1 - top), 100)
    interval = style.interval_name(runs.attrs["level"], runs.attrs["kind"])
    names = f"{interval}s for {text(parameter)}, less the true value", "centile, by how far off"
    if panels is None:
        axes[0].set(xlabel=names[0], ylabel=names[1])
        return axes[0]
    for unused in axes[len(known) :]:
        unused.set_visible(False)
    axes[0].figure.supxlabel(names[0], fontsize="medium")
    axes[0].figure.supylabel(names[1], fontsize="medium")
    return panels


def _titles(truth: xr.DataArray) -> tuple[list[str], int]:
    """What tells the scenarios apart, and how many analyses there are."""
    titles = [[] for _ in range(truth.size)] if truth.size > 1 else [[truth["scenario"].item()]]
    for name in grid_axes(truth.to_dataset()):
        for title, value in zip(titles, truth[name].broadcast_like(truth).values.flat, strict=True):
            if not pd.isna(value) and value != "":
                title.append(label(value) if name == "analysis" else f"{name}={label(value)}")
    analyses = {str(each).rpartition("/")[2] for each in truth["scenario"].values.flat}
    return [", ".join(title) for title in titles], len(analyses - {""})


def _panels(count: int, per_design: int) -> np.ndarray:
    """A row for each design, if its analyses fit into one."""
    columns = per_design if 1 < per_design <= 6 else min(count, 4)
    rows = math.ceil(count / columns)
    first = style.axes_or_new(None, 0.6 + 2.1 * rows, 0.6 + 2.5 * columns)
    figure = first.figure
    first.remove()
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for panel in panels.flat:
        style.axes_or_new(panel)
    return np.asarray(panels)


def _zip(ax: Axes, name: str, errors: np.ndarray, level: float, reach: float) -> None:
    """Runs are ranked by their error over the interval's reach, as ``|z|`` ranks normal ones."""
    estimate, lower, upper = errors
    misses = (lower > 0) | (upper < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(estimate / np.where(estimate > 0, estimate - lower, upper - estimate))
    order = np.lexsort((np.nan_to_num(distance), misses))
    ranks = np.unique(np.linspace(0, len(order) - 1, _MAX_DRAWN).round().astype(int))
    drawn, centiles = order[ranks], 100 * (ranks + 0.5) / len(order)
    colours = np.where(misses[drawn], COLOURS[1], COLOURS[0])
    ends = np.clip([lower[drawn], upper[drawn]], -2 * reach, 2 * reach)
    ax.hlines(centiles, *ends, colors=colours, linewidth=0.6, alpha=0.7)
    coverage = 1 - misses.mean()
    error = (coverage * (1 - coverage) / len(misses)) ** 0.5
    ax.axhspan(*(100 * (coverage + BAND * error * np.array([-1, 1]))), color="0.85", lw=0, zorder=0)
    ax.axhline(100 * level, **style.GUIDE | {"color": "black", "zorder": 3})
    ax.axvline(0, color="white", linewidth=0.8)
    ax.set_xlim(-reach, reach)
    ax.set_title(
        f"{textwrap.fill(text(name), 36)}\ncovers {coverage:.1%} ± {error:.1%}", fontsize="small"
    )
