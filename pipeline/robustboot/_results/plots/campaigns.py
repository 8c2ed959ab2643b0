"""A campaign's performance along one axis of its grid."""

import numpy as np
import xarray as xr

from robustboot._errors import InputError, check_choice
from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, MARKERS, Axes, text

_BAND = 1.96  # Monte Carlo standard errors


def grid_axes(cube: xr.Dataset) -> list[str]:
    """The coordinates in which the scenarios differ; those of the design first."""
    return sorted(
        (
            str(name)
            for name, values in cube.coords.items()
            if values.dims == ("scenario",)
            and name != "scenario"
            and len(set(map(str, values.values))) > 1
        ),
        key=lambda name: (name == "analysis", cube[name].dtype.kind not in "if"),
    )


def along_axis(results: xr.Dataset, measure: str, against: str | None, ax: Axes | None) -> Axes:
    """``results`` is the lazy performance for one parameter."""
    check_choice("measure", measure, [str(n) for n in results if f"{n}_mcse" in results])
    if not (axes := grid_axes(results)):
        raise InputError("the scenarios differ in nothing to plot against; see cube.rb.summary()")
    check_choice("axis", against := against or axes[0], axes)
    table = results[[measure, f"{measure}_mcse"]].compute().to_dataframe()
    others = [name for name in axes if name != against]
    lines = list(table.groupby(others, sort=False, dropna=False)) if others else [((), table)]
    style.check_series(lines, f"combinations of {', '.join(others)}")
    is_ordered, ax = table[against].dtype.kind in "if", style.axes_or_new(ax)
    bounds = (0, 1) if measure in ("coverage", "rejection") else (-np.inf, np.inf)
    places = {value: i for i, value in enumerate(dict.fromkeys(table[against]))}
    for i, (values, line) in enumerate(lines):
        line = line.sort_values(against) if is_ordered else line
        y, reach = line[measure], _BAND * line[f"{measure}_mcse"]
        look = {
            "color": COLOURS[i],
            "marker": MARKERS[i],
            "label": text(", ".join(map(str, values))),
        }
        if is_ordered:
            ax.fill_between(
                line[against],
                *np.clip([y - reach, y + reach], *bounds),
                color=COLOURS[i],
                alpha=0.2,
                lw=0,
            )
            ax.plot(line[against], y, markersize=4, **look)
        else:
            x = line[against].map(places) + 0.5 * (i - (len(lines) - 1) / 2) / len(lines)
            ax.errorbar(x.astype(float), y, reach, linestyle="none", markersize=4, **look)
    if not is_ordered:
        ax.set_xticks(list(places.values()), map(text, places))
    level = results.attrs["level"]
    if (target := {"coverage": level, "bias": 0.0}.get(measure)) is not None:
        ax.axhline(target, **style.GUIDE)
    ax.set(xlabel=text(against), ylabel=f"{measure} for {text(results['parameter'].item())}")
    name = style.interval_name(level, results.attrs["kind"])
    ax.set_title(f"{name}s, with 95% Monte Carlo bands", fontsize="small")
    if others:
        style.legend(ax, text(", ".join(others)))
    return ax
