"""Principal components: shares, loadings and angles."""

import numpy as np
import xarray as xr

from robustboot._errors import InputError
from robustboot._results.intervals import whole_replicates
from robustboot._results.plots import style
from robustboot._results.plots.estimates import ends_of
from robustboot._results.plots.style import COLOURS, Axes, text


def _family(cube: xr.Dataset, start: str, end: str = "]") -> tuple[xr.Dataset, list[str]]:
    """The parameters whose labels have these ends, and what stands between."""
    labels = [
        s for s in style.labels_of(cube, "parameter") if s.startswith(start) and s.endswith(end)
    ]
    if not labels or "parameter" not in cube.dims:
        raise InputError(f"this plot needs the parameters {start}...{end} of a PCA")
    inner = [label[len(start) : -len(end)] for label in labels]
    return style.one_scenario(cube).sel(parameter=labels), inner


def _with_bars(ax: Axes, ends: xr.Dataset, names: list[str]) -> None:
    x = np.arange(len(names))
    ax.vlines(x, ends["lower"], ends["upper"], color=COLOURS[0])
    ax.plot(x, ends["estimate"], "o", color=COLOURS[0], markersize=4)
    ax.set_xticks(x, map(text, names))
    ax.set_xlim(-0.5, len(names) - 0.5)


def explained(cube: xr.Dataset, level: float, kind: str, ax: Axes | None) -> Axes:
    shares, numbers = _family(cube, "explained[")
    ends, ax = 100 * ends_of(shares, level, kind), style.axes_or_new(ax)
    _with_bars(ax, ends, numbers)
    ax.plot(ends["estimate"], color=COLOURS[0], linewidth=0.8)
    ax.grid(axis="y", color="0.9")
    ax.set(xlabel="components kept", ylabel="variance explained, %")
    ax.set_title(f"with {style.interval_name(level, kind)}s", fontsize="small")
    return ax


def loadings(cube: xr.Dataset, component: int, level: float, kind: str, ax: Axes | None) -> Axes:
    chosen, names = _family(cube, "loading[", f",{component}]")
    ends, ax = ends_of(chosen, level, kind), style.axes_or_new(ax)
    _with_bars(ax, ends, names)
    ax.axhline(0, **style.GUIDE)
    if sum(map(len, names)) > 50:
        ax.tick_params("x", labelrotation=90)
    ax.set(xlabel="variable", ylabel=f"loading on component {component}")
    ax.set_title(f"with {style.interval_name(level, kind)}s", fontsize="small")
    return ax


def angles(cube: xr.Dataset, level: float, ax: Axes | None) -> Axes:
    chosen, numbers = _family(cube, "angle[")
    chosen = chosen.assign(replicates=whole_replicates(chosen).compute() * 180 / np.pi)
    bounds, ax = ends_of(chosen, level, "percentile", "less")["upper"], style.axes_or_new(ax)
    edges = np.linspace(0, float(chosen["replicates"].fillna(0).max()) or 1.0, 60)
    for x, values in enumerate(chosen["replicates"].transpose("parameter", ...).values):
        counts = np.histogram(values, edges)[0]
        half = 0.4 * np.append(counts, 0) / max(counts.max(), 1)
        ax.fill_betweenx(edges, x - half, x + half, step="post", color=COLOURS[0], alpha=0.4, lw=0)
    name = f"{100 * level:g}% bound"
    ax.plot(bounds, "_", color=COLOURS[1], markersize=22, markeredgewidth=2, label=name)
    ax.set_xticks(range(len(numbers)), numbers)
    ax.set(
        xlabel="component",
        ylabel="angle of the replicates to the estimate, degrees",
        ylim=(0, None),
    )
    style.legend(ax)
    return ax
