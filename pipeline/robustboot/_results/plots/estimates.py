"""Intervals side by side, and the replicates behind one."""

import numpy as np
import xarray as xr

from robustboot._errors import InputError
from robustboot._results.intervals import whole_replicates
from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, MARKERS, Axes, text
from robustboot._results.registry import results_of

_MAX_INTERVALS = 200
_SHOWN_SHARE = 0.998


def ends_of(
    cube: xr.Dataset, level: float, kind: str | None, alternative: str = "two-sided"
) -> xr.Dataset:
    ends = results_of(cube, kind).intervals(level, alternative)
    return ends.assign(estimate=cube["estimate"]).compute()


def forest(cube: xr.Dataset, level: float, kind: str | None, ax: Axes | None) -> Axes:
    """A row for each parameter and a colour for each scenario; or for one parameter, its rows."""
    style.check_one_run(cube)
    parameters, scenarios = (style.labels_of(cube, dim) for dim in ("parameter", "scenario"))
    if (count := len(parameters) * len(scenarios)) > _MAX_INTERVALS:
        raise InputError(
            f"{count:,} intervals are too many to draw; select {_MAX_INTERVALS} or fewer"
        )
    by_scenario = len(parameters) == 1 < len(scenarios)
    rows, series = (scenarios, parameters) if by_scenario else (parameters, scenarios)
    style.check_series(series, "scenarios")
    ends = ends_of(cube, level, kind).transpose("scenario", ..., missing_dims="ignore")
    estimate, lower, upper = (
        ends[name].values.reshape(len(series), len(rows)) for name in ("estimate", "lower", "upper")
    )
    width = max(6.4, 4.5 + 0.08 * max(map(len, rows)))
    ax = style.axes_or_new(ax, 1.2 + len(rows) * (0.2 + 0.12 * len(series)), width)
    for i, name in enumerate(series):
        y = np.arange(len(rows)) + 0.7 * (i - (len(series) - 1) / 2) / len(series)
        ax.hlines(y, lower[i], upper[i], color=COLOURS[i])
        ax.plot(estimate[i], y, MARKERS[i], color=COLOURS[i], markersize=4, label=text(name))
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, **style.GUIDE)
    ax.set_yticks(range(len(rows)), map(text, rows))
    subject = text(parameters[0]) if by_scenario else "estimate"
    ax.set(
        ylim=(len(rows) - 0.5, -0.5),
        xlabel=f"{subject}, with its {style.interval_name(level, ends.attrs['kind'])}",
        ylabel="scenario" if by_scenario else "parameter",
    )
    if len(series) > 1:
        style.legend(ax, "scenario")
    return ax


def histogram(cube: xr.Dataset, level: float, kind: str | None, ax: Axes | None) -> Axes:
    """``cube`` has one parameter."""
    style.check_one_run(cube)
    style.check_series(scenarios := style.labels_of(cube, "scenario"), "scenarios")
    cube = cube.assign(replicates=whole_replicates(cube).compute())
    replicates = cube["replicates"].transpose(..., "replicate").values.reshape(len(scenarios), -1)
    if np.isnan(replicates).all():
        raise InputError(f"{cube['parameter'].item()!r} has no replicate with a value")
    ends, ax = ends_of(cube, level, kind), style.axes_or_new(ax)
    outside = 0
    for i, name in enumerate(scenarios):
        if not len(values := replicates[i][~np.isnan(replicates[i])]):
            continue
        low, high = _view(values)
        counts, edges = np.histogram(values, min(60, int(len(values) ** 0.5)), (low, high))
        outside += len(values) - counts.sum()
        density = counts / len(values) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color=COLOURS[i], alpha=0.35)
        at = {key: ends[key].values.ravel()[i] for key in ends}
        y = -(0.04 + 0.04 * i)
        place = {"color": COLOURS[i], "transform": ax.get_xaxis_transform()}
        ax.plot([at["lower"], at["upper"]], [1 + y, 1 + y], **place)
        ax.plot(at["estimate"], 1 + y, MARKERS[i], label=text(name), **place)
    hidden = f" ({outside:,} far replicates lie outside)" if outside else ""
    ax.set(
        xlabel=f"{text(cube['parameter'].item())}{hidden}",
        ylabel="density of the replicates",
        ylim=(0, ax.get_ylim()[1] * (1.05 + 0.05 * len(scenarios))),
    )
    name = style.interval_name(level, ends.attrs["kind"])
    ax.set_title(f"above: estimate and {name}", fontsize="small")
    if len(scenarios) > 1:
        style.legend(ax, "scenario")
    return ax


def _view(values: np.ndarray) -> tuple[float, float]:
    """All replicates, but for a few so far out that the others would fill one bar."""
    low, high = np.quantile(values, [0.5 - _SHOWN_SHARE / 2, 0.5 + _SHOWN_SHARE / 2])
    margin = max((high - low) / 2, 1e-9 * max(abs(low), 1e-100))
    is_constant = np.ptp(values) < margin / 10
    if is_constant:
        return low - margin, high + margin
    return max(values.min(), low - margin), min(values.max(), high + margin)
