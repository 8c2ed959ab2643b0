"""A measure in every design of a campaign at once (Rücker and Schwarzer 2014)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustboot._errors import InputError, check_choice
from robustboot._results.plots import style
from robustboot._results.plots.campaigns import Measured, label
from robustboot._results.plots.style import COLOURS, Axes, text

_DASHES = ("-", "--", "-.", ":")
_STRIP = 0.16
"""The height of each axis's staircase and its caption, as a share of that of the results."""
_MAX_VALUES_NAMED = 8


def nested_loop(
    measured: Measured, of_analyses: set[str], order: Sequence[str] | None, ax: Axes | None
) -> Axes:
    """The axes ``of_analyses`` make the lines, and all others the loops."""
    series = [name for name in measured.labels if name in of_analyses]
    loops = _loops([name for name in measured.labels if name not in series], order)
    levels = {name: _levels(measured.labels[name]) for name in loops}
    ranks = np.column_stack([levels[name].get_indexer(measured.labels[name]) for name in loops])
    designs, places = np.unique(ranks, axis=0, return_inverse=True)
    edges, lines = np.arange(len(designs) + 1), measured.lines(series)
    ax = style.axes_or_new(ax, 3.6 + 0.45 * len(loops), 8)
    for i, (name, rows) in enumerate(lines.items()):
        y = np.full(len(designs), np.nan)
        y[places[rows]] = measured.values[rows]
        look = {"color": COLOURS[i], "linestyle": _DASHES[i % len(_DASHES)], "label": text(name)}
        ax.stairs(y, edges, baseline=None, linewidth=1.3, **look)
    measured.finish(ax, series)
    low, high = ax.get_ylim()
    ticks, strip = [t for t in ax.get_yticks() if low <= t <= high], _STRIP * (high - low)
    for j, (name, values) in enumerate(levels.items()):
        floor = low - (j + 1) * strip
        steps = floor + 0.4 * strip * designs[:, j] / max(len(values) - 1, 1)
        ax.stairs(steps, edges, baseline=None, color="0.3", linewidth=0.8)
        ax.text(0, floor + 0.5 * strip, text(f" {name}: {_named(values)}"), fontsize="x-small")
    ax.set(xticks=[], yticks=ticks, xlim=edges[[0, -1]], xlabel=f"{len(designs)} designs")
    ax.set_ylim(low - (len(loops) + 0.2) * strip, high)
    ax.spines["left"].set_bounds(low, high)
    ax.spines["bottom"].set_visible(False)
    return ax


def _loops(axes: list[str], order: Sequence[str] | None) -> list[str]:
    if not axes:
        raise InputError("a nested-loop plot needs several designs; see cube.rb.summary()")
    first = [order] if isinstance(order, str) else list(order or ())
    for name in first:
        check_choice("axis", name, axes)
    return list(dict.fromkeys([*first, *axes]))


def _levels(values: pd.Series) -> pd.Index:
    levels = pd.Index(values.unique())
    return levels.sort_values() if values.dtype.kind in "if" else levels


def _named(values: pd.Index) -> str:
    names = ["none" if pd.isna(value) else label(value) for value in values]
    return ", ".join(names if len(names) <= _MAX_VALUES_NAMED else [*names[:2], "...", names[-1]])
