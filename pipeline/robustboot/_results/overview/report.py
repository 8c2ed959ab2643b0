"""One HTML page about a cube. It loads nothing, runs nothing, and escapes every label."""

import base64
import io
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, diverted_warnings, printable
from robustboot._models.base import OUTLIER_LEVEL
from robustboot._results.analyses import analysis_axes
from robustboot._results.bounds import DERIVED
from robustboot._results.diagnostics import diagnostics, worst_outliers
from robustboot._results.grids import as_scenarios
from robustboot._results.job_metadata import grid_dims, is_grid, links, model_kinds
from robustboot._results.overview.document import Row, Table, as_html, tag
from robustboot._results.overview.estimates import Reading, by_fit
from robustboot._results.overview.numbers import decimals_for, rounded
from robustboot._results.overview.overview import overview
from robustboot._results.plots import outliers, residuals
from robustboot._results.plots.campaigns import grid_axes
from robustboot._results.plots.style import pyplot
from robustboot._results.score_test import is_test

_MAX_PLOTS = 12
_MAX_FITS = 500
_MAX_OUTLIERS = 20
_HEAD = """<!doctype html>
<html lang="en">
<meta name="generator" content="robustboot">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0 }
caption { text-align: left; font-weight: bold }
th, td { padding: .15rem .6rem }
thead { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f4f4f4 }
.warnings { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem 2rem }
img { width: 33rem; max-width: 100%; vertical-align: top }
</style>
"""
_OUR_MARK = _HEAD[: _HEAD.index("<meta charset")].encode()

Plot = tuple[str, Callable[..., Any]]
"""What it shows, and the function that draws it and returns the axes."""


def write_report(
    cube: xr.Dataset, place: object, data: Any, reading: Reading, *, overwrite: bool, trust: bool
) -> Path:
    """An earlier report is replaced, and any other file only with ``overwrite``."""
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"the report needs the path of a file, not a {type(place).__name__}")
    path = Path(place).expanduser()
    try:
        if path.exists() and not overwrite:
            with path.open("rb") as file:
                if file.read(len(_OUR_MARK)) != _OUR_MARK:
                    raise InputError(f"{path} exists, and is no report; pass overwrite=True")
        rows = None if data is None else diagnostics(cube, data, OUTLIER_LEVEL, trust)
        path.write_bytes(_page(cube, rows, reading).encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def _page(cube: xr.Dataset, rows: xr.Dataset | None, reading: Reading) -> str:
    shown = overview(cube, reading, _MAX_FITS)
    doubts = list(shown._doubts)
    with diverted_warnings(doubts.append):
        parts = [replace(shown, _title="", _doubts=()).to_html(), *_ratios(cube, reading)]
        parts += [] if rows is None else _outliers(rows)
        parts += ["<h2>Plots</h2>", *_figures(list(_plots(cube, reading.level, reading.kind)))]
    items = "".join(tag("li", line) for line in dict.fromkeys(doubts))
    top = [_HEAD + tag("title", shown._title), tag("h1", shown._title)]
    top += [f'<ul class="warnings">{items}</ul>'] * bool(items)
    return "\n".join([*top, *parts, "<h2>Job</h2>", *_job(cube), "</html>\n"])


def _job(cube: xr.Dataset) -> Iterator[str]:
    """All options, the defaults too, so that the page says how to make it again."""
    job = cube.attrs["job"]
    facts = {"Data": cube.attrs.get("source") or job.get("generator")}
    facts |= {f"Analysis {name}": each for name, each in job["analyses"].items()}
    designs = list(job.get("designs", {}).items())
    facts |= {f"Design {label}": options for label, options in designs[:_MAX_PLOTS]}
    for name, options in facts.items():
        yield f"<p>{tag('b', name)} {tag('code', json.dumps(options, ensure_ascii=False))}</p>"
    more = f"There are {len(designs):,} designs in all. " * (len(designs) > _MAX_PLOTS)
    yield tag("p", f"{more}The cube was made by robustboot {cube.attrs['package_version']}.")


def _ratios(cube: xr.Dataset, reading: Reading) -> Iterator[str]:
    kinds = {
        "log": ("Rate ratios", cube.rb.rate_ratios),
        "logit": ("Odds ratios", cube.rb.odds_ratios),
    }
    is_listed = "run" not in cube.dims and not grid_dims(cube) and cube["status"].size <= _MAX_FITS
    for link, (title, ratios) in kinds.items():
        if is_listed and links(cube) == {link} and not cube.attrs.get(DERIVED):
            table = ratios(reading.level, reading.kind)
            sections = [(n * (cube["status"].size > 1), _ratio_rows(t)) for n, t in by_fit(table)]
            yield from (tag("h2", title), as_html(Table(["", *table], sections)))


def _ratio_rows(table: Any) -> list[Row]:
    decimals = decimals_for((table["estimate"] - table["lower"]) / 2, table["estimate"])
    each = zip(table.iterrows(), decimals, strict=True)
    return [[str(label), *(rounded(v, count) for v in row)] for (label, row), count in each]


def _outliers(rows: xr.Dataset) -> Iterator[str]:
    count, worst = int(rows["outlier"].sum()), worst_outliers(rows, _MAX_OUTLIERS).to_dataframe()
    yield "<h2>Outliers</h2>"
    which = f" These are the worst {len(worst)}." if count > len(worst) else ""
    yield tag("p", f"{count:,} of {rows.sizes['row']:,} rows are flagged.{which}")
    if count:
        worst = worst.drop(columns="outlier").dropna(axis=1, how="all")
        decimals = [decimals_for([np.nan], [worst[name].abs().median()])[0] for name in worst]
        decimals = [3 if name == "weight" else n for name, n in zip(worst, decimals, strict=True)]
        lines: list[Row] = [[str(k), *map(rounded, v, decimals)] for k, v in worst.iterrows()]
        yield as_html(Table(["row", *worst], [("", lines)]))
    plots: list[Plot] = [("outliers", partial(outliers.outlier_map, rows, 3, None))]
    if "fitted" in rows:
        plots.append(("residuals", partial(residuals.against_fitted, rows, 3, None)))
    if "residual" in rows and "distance" in rows:
        plots.append(("normal quantiles", partial(residuals.normal_quantiles, rows, 3, None)))
    yield from _figures(plots)


def _plots(cube: xr.Dataset, level: float, kind: str | None) -> Iterator[Plot]:
    cube = cube if "parameter" in cube.dims else cube.expand_dims("parameter")
    names = cube["parameter"].values.tolist()
    if is_grid(cube) and cube["status"].size > 1:
        yield from ((f"estimates of {name}", partial(_map, cube, name)) for name in names)
        return
    cube = as_scenarios(cube)
    cube = cube if "scenario" in cube.dims else cube.expand_dims("scenario")
    plot, options, kinds = cube.rb.plot, {"level": level, "kind": kind}, model_kinds(cube)
    if "run" in cube.dims:
        measures = ["rejection"] if is_test(cube) else ["coverage", "length"]
        known = cube["truth"].notnull().any("scenario").values
        shown = names[:1] if is_test(cube) else cube["parameter"].values[known]
        of_designs = set(grid_axes(cube)) - analysis_axes(cube)
        draw = plot.nested_loop if len(of_designs) > 2 else plot.performance
        for name in shown if grid_axes(cube) else ():
            for each in measures:
                yield f"{each} for {name}", partial(draw, name, each, **options)
    elif kinds == {"pca"} and cube.sizes["scenario"] == 1:
        yield "explained shares", partial(plot.explained, **options)
        yield "angles", partial(plot.angles, level)
        for k in range(1, sum(name.startswith("angle[") for name in names) + 1):
            yield f"loadings of component {k}", partial(plot.loadings, k, **options)
    elif cube.sizes["scenario"] > 1:
        yield from ((f"intervals for {n}", partial(plot.intervals, n, **options)) for n in names)
    elif not is_test(cube):
        if kinds == {"discriminant"}:
            yield "the rule", plot.boundaries
        yield "intervals", partial(plot.intervals, **options)
        for name in names if "replicates" in cube else ():
            yield f"replicates of {name}", partial(plot.histogram, name, **options)


def _map(cube: xr.Dataset, name: str) -> Any:
    """Of a grid; a histogram, unless it has two dimensions of numbers."""
    values, (_, ax) = cube["estimate"].sel(parameter=name).squeeze(), pyplot().subplots()
    is_map = values.ndim == 2 and all(values[dim].dtype.kind in "iuf" for dim in values.dims)
    (values.plot.pcolormesh if is_map else values.plot.hist)(ax=ax)
    return ax


def _figures(plots: list[Plot]) -> Iterator[str]:
    plt, missing = pyplot(), {}
    for title, draw in plots[:_MAX_PLOTS]:
        try:
            with plt.ioff():
                figure, image = draw().figure, io.BytesIO()
        except InputError as error:
            missing[str(error)] = title
            continue
        figure.savefig(image, format="png", dpi=130)
        plt.close(figure)
        source = base64.b64encode(image.getvalue()).decode()
        yield f'<img alt="{escape(printable(title))}" src="data:image/png;base64,{source}">'
    yield from (tag("p", f"No plot of {title}: {reason}.") for reason, title in missing.items())
    if len(plots) > _MAX_PLOTS:
        yield f"<p>The first {_MAX_PLOTS} of {len(plots):,}; cube.rb.plot draws the others.</p>"
    if not plots:
        yield "<p>None for this kind of job.</p>"
