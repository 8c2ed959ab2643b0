"""A discriminant rule in the plane of two predictors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from robustboot._errors import InputError, check_choice
from robustboot._models.parameter_names import names_between
from robustboot._results.job_metadata import model_kinds
from robustboot._results.plots import style
from robustboot._results.plots.style import COLOURS, MARKERS, Axes, text
from robustboot._results.prediction import fit_text, new_rows
from robustboot._stored_fit import StoredFit

_GRID = 250


def boundaries(
    cube: xr.Dataset,
    data: Any,
    columns: Sequence[str] | None,
    level: float,
    trust: bool,
    ax: Axes | None,
) -> Axes:
    cube = style.one_scenario(cube)
    if model_kinds(cube) != {"discriminant"}:
        raise InputError("this plot needs the cube of a Discriminant")
    stored = StoredFit.read(fit_text(cube), "_predict", responses=True, trust=trust)
    terms = stored.record["design"]["predictors"]
    estimate = cube["estimate"].compute().dropna("parameter")
    style.check_series(groups := names_between(estimate, "location[", f",{terms[1]}]"), "groups")
    values = estimate.to_series()
    centres = np.array([[values[f"location[{g},{x}]"] for x in terms[1:]] for g in groups])
    if columns is None:  # those in which the groups lie farthest apart
        spreads = [np.mean([_scatter(values, g, x, x) for g in groups]) for x in terms[1:]]
        columns = [terms[1 + j] for j in sorted(np.argsort(centres.var(axis=0) / spreads)[-2:])]
    pair, ax = _pair(terms[1:], columns), style.axes_or_new(ax, 5.0)
    where = [terms.index(name) for name in pair]
    if data is not None:
        table = new_rows(stored, data)
        rows = stored.design(table).rows(table)
    for i, group in enumerate(groups):
        centre = centres[i, [j - 1 for j in where]]
        ellipse = centre[:, None] + _ellipse(values, group, pair, level)
        ax.plot(*ellipse, color=COLOURS[i])
        ax.plot(*centre, MARKERS[i], color=COLOURS[i], mec="black", ms=8, label=text(group))
        if data is not None:
            own = rows.x[rows.y[:, i] == 1][:, where]
            look = {"marker": MARKERS[i], "alpha": 0.6, "linewidths": 0, "rasterized": True}
            ax.scatter(*own.T, 12, COLOURS[i], **look)
    _regions(ax, stored, estimate, np.append(1.0, centres.mean(axis=0)), where)
    rest = "; other predictors at the groups' centre" * (len(terms) > 3)
    ax.set(xlabel=text(pair[0]), ylabel=text(pair[1]))
    ax.set_title(f"{100 * level:g}% tolerance ellipses{rest}", fontsize="small")
    style.legend(ax, "group")
    return ax


def _pair(names: list[str], columns: Sequence[str]) -> list[str]:
    pair = list(columns)
    if len(set(pair)) != 2 or isinstance(columns, str):
        raise InputError(f"this plot needs two different predictors, not {columns!r}")
    for name in pair:
        check_choice("predictor", name, names)
    return pair


def _scatter(values: Any, group: str, a: str, b: str) -> float:
    labels = [f"scatter[{own}{x},{y}]" for own in (f"{group},", "") for x, y in ((a, b), (b, a))]
    return float(next(values[label] for label in labels if label in values))


def _ellipse(values: Any, group: str, pair: list[str], level: float) -> np.ndarray:
    root = np.linalg.cholesky([[_scatter(values, group, a, b) for a in pair] for b in pair])
    turn = np.linspace(0, 2 * np.pi, 200)
    return np.asarray(np.sqrt(chdtri(2, 1 - level)) * root @ [np.cos(turn), np.sin(turn)])


def _regions(
    ax: Axes, stored: StoredFit, estimate: xr.DataArray, centre: np.ndarray, where: list[int]
) -> None:
    """Each group's region is where its posterior exceeds the greatest of the others'."""
    grid = np.meshgrid(*(np.linspace(a, b, _GRID) for a, b in (ax.get_xlim(), ax.get_ylim())))
    x = np.tile(centre, (_GRID * _GRID, 1))
    x[:, where] = np.reshape(grid, (2, -1)).T
    terms = np.array(stored.record["design"]["predictors"], dtype=object)
    found = stored.model._predict(xr.DataArray(x, {"term": terms}, ("row", "term")), estimate)
    posteriors = found.transpose("category", "row").values.reshape(-1, _GRID, _GRID)
    for i, own in enumerate(posteriors):
        lead = own - np.delete(posteriors, i, axis=0).max(axis=0)
        if lead.min() < 0 < lead.max():
            ax.contourf(*grid, lead, [0, 2], colors=COLOURS[i], alpha=0.08, zorder=0)
            ax.contour(*grid, lead, [0], colors="0.2", linewidths=1)
