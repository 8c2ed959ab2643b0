"""A campaign's performance along one axis of its grid, or through all of its designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._errors import InputError, check_choice, listing
from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, MARKERS, Axes, text

BAND = 1.96
"""In Monte Carlo standard errors."""

_OF_CELLS = {"parameter", "parameter_2", "run", "replicate", "kind", "probability"}


def grid_axes(cube: xr.Dataset) -> list[str]:
    """The coordinates in which the scenarios differ; numbers that every scenario has first."""
    names = [
        str(name)
        for name, values in cube.coords.items()
        if values.dims
        and _OF_CELLS.isdisjoint(values.dims)
        and name != "scenario"
        and len(set(map(str, values.values.flat))) > 1
    ]

    def rank(name: str) -> tuple[bool, ...]:
        values = cube[name]
        return name == "analysis", bool(values.isnull().any()), values.dtype.kind not in "if"

    return sorted(names, key=rank)


@dataclass(frozen=True, eq=False)
class Measured:
    """One measure for one parameter, with a row for each scenario."""

    labels: Any
    """A frame with a column for each axis. An analysis that lacks an option has NaN."""
    values: np.ndarray
    errors: np.ndarray
    results: xr.Dataset
    measure: str

    @classmethod
    def of(cls, results: xr.Dataset, measure: str) -> "Measured":
        check_choice("measure", measure, [str(n) for n in results if f"{n}_mcse" in results])
        if not (axes := grid_axes(results)):
            raise InputError("the scenarios differ in nothing to plot; see cube.rb.summary()")
        found = results[[measure, f"{measure}_mcse"]].compute()

        def flat(name: str) -> np.ndarray:
            return found[name].broadcast_like(found[measure]).values.ravel()

        labels = pd.DataFrame({name: flat(name).tolist() for name in axes}).replace("", np.nan)
        shown = ~np.isnan(flat(measure))
        if "analysis" in labels:  # a gap in a line stays, but an analysis without a value goes
            shown = labels["analysis"].isin(labels["analysis"][shown]).to_numpy()
        if not shown.any():
            raise InputError(f"no scenario has a {measure} for {results['parameter'].item()!r}")
        values, errors = flat(measure)[shown], flat(f"{measure}_mcse")[shown]
        return cls(labels[shown].reset_index(drop=True), values, errors, results, measure)

    def lines(self, axes: list[str]) -> dict[str, np.ndarray]:
        """The rows of each combination of these axes, by its label."""
        lines: dict[str, list[int]] = {}
        for i, row in enumerate(self.labels[axes].to_numpy(object)):
            lines.setdefault(", ".join(label(v) for v in row if not pd.isna(v)), []).append(i)
        how = ", as with cube.rb.by_axes().sel(...)"
        style.check_series([*lines], f"combinations of {', '.join(axes)}", how)
        # An analysis that was added later joins the others of its design.
        ranks = [pd.factorize(self.labels[axis])[0] for axis in axes]
        ordered = sorted(lines.items(), key=lambda line: [rank[line[1][0]] for rank in ranks])
        return {name: np.array(rows) for name, rows in ordered}

    def finish(self, ax: Axes, axes: list[str], note: str = "") -> Axes:
        level, measure = self.results.attrs["level"], self.measure
        targets = {"coverage": level, "bias": 0.0, "rejection": 1 - level}
        if measure in targets:
            ax.axhline(targets[measure], **style.GUIDE)
        ax.set_ylabel(f"{measure} for {text(self.results['parameter'].item())}")
        name = style.interval_name(level, self.results.attrs["kind"])
        ax.set_title(f"{name}s{note}", fontsize="small")
        if axes:
            style.legend(ax, text(", ".join(axes)))
        return ax


def label(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def along_axis(measured: Measured, against: str | None, ax: Axes | None) -> Axes:
    axes = list(measured.labels)
    check_choice("axis", against := against or axes[0], axes)
    others, along = [name for name in axes if name != against], measured.labels[against]
    lines, is_ordered = measured.lines(others), along.dtype.kind in "if"
    ax = style.axes_or_new(ax)
    bounds = (0, 1) if measured.measure in ("coverage", "rejection") else (-np.inf, np.inf)
    places = {value: i for i, value in enumerate(along.dropna().unique())}
    positions = (along if is_ordered else along.map(places)).to_numpy(float)
    for i, (name, rows) in enumerate(lines.items()):
        rows = rows[np.argsort(positions[rows])]
        x, look = positions[rows], {"color": COLOURS[i], "marker": MARKERS[i], "label": text(name)}
        if is_level := np.isnan(x).all():  # the analysis does not have this option
            x, rows = np.array([np.nanmin(positions), np.nanmax(positions)]), rows[[0, 0]]
            look["marker"] = ""
        y, reach = measured.values[rows], BAND * measured.errors[rows]
        if is_ordered or is_level:
            band = np.clip([y - reach, y + reach], *bounds)
            ax.fill_between(x, *band, color=COLOURS[i], alpha=0.2, lw=0)
            ax.plot(x, y, markersize=4, **look)
        else:
            x = x + 0.5 * (i - (len(lines) - 1) / 2) / len(lines)
            ax.errorbar(x, y, reach, linestyle="none", markersize=4, **look)
    if not is_ordered:
        ax.set_xticks(list(places.values()), map(text, places))
    ax.set_xlabel(text(against))
    return measured.finish(ax, others, ", with 95% Monte Carlo bands")


def power(results: xr.Dataset, truth: xr.DataArray, against: str | None, ax: Axes | None) -> Axes:
    measured = Measured.of(results, "rejection")
    ax = along_axis(measured, against or _axis_of_effect(truth, list(measured.labels)), ax)
    name, level = text(results["parameter"].item()), results.attrs["level"]
    tests = f"tests of {name} = {results.attrs['null']:g} at the {100 * (1 - level):.3g}% level"
    ax.set_title(f"{tests}, with 95% Monte Carlo bands", fontsize="small")
    ax.set(ylabel="power", ylim=(0, 1.02))
    return ax


def _axis_of_effect(truth: xr.DataArray, axes: list[str]) -> str:
    """The one that decides the true value, unless there is no choice."""
    if len(others := [name for name in axes if name != "analysis"]) == 1:
        return others[0]
    values = pd.Series(truth.values.ravel())
    for name in axes if values.nunique() > 1 else ():
        if values.groupby(truth[name].broadcast_like(truth).values.ravel()).nunique().max() == 1:
            return name
    raise InputError(f"no one axis decides the true value; set against to one of {listing(axes)}")
