"""``cube.rb.overview``: what was done, what came of it, and what is in doubt."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from robustboot._cube.reading import Completion
from robustboot._errors import InputError, counted, diverted_warnings, real_number
from robustboot._models.base import OUTLIER_LEVEL
from robustboot._results.analyses import analysis_names, descriptions
from robustboot._results.bounds import DERIVED
from robustboot._results.doubts import warn_of_doubts
from robustboot._results.job_metadata import grid_dims, model_kinds
from robustboot._results.messages import notes, remarks
from robustboot._results.overview import words
from robustboot._results.overview.document import Overview, Row, Table
from robustboot._results.overview.estimates import OF_A_FIT, Reading, by_fit, fit_by_fit, in_brief
from robustboot._results.overview.numbers import MISSING, p_value, with_error
from robustboot._results.registry import results_of
from robustboot._results.runs import performance_table
from robustboot._results.score_test import ScoreTestResults, is_test

MOST_LISTED = 50
"""More fits than these are shown in brief."""

_MOST_REMARKS = _MOST_ANALYSES = 12


def overview(cube: xr.Dataset, reading: Reading, most: float = MOST_LISTED) -> Overview:
    doubts = fit_doubts(cube)
    with diverted_warnings(doubts.append):
        plain = plain_overview(cube, reading, most)
    return replace(plain, _doubts=list(dict.fromkeys(doubts)))


def plain_overview(cube: xr.Dataset, reading: Reading, most: float) -> Overview:
    """It leaves out the ``fit_doubts``, and gives those about its intervals as warnings."""
    real_number("null", reading.null, -math.inf, math.inf, "()")
    tables, caption = _tables(cube, reading, most)
    said = [f"Note: {remark}." for remark in remarks(cube)[:_MOST_REMARKS]]
    return Overview(*heading(cube), tables, [caption, *said])


def fit_doubts(cube: xr.Dataset) -> list[str]:
    if cube.attrs.get("complete", True):
        return notes(cube)
    return [f"the cube is unfinished; this is from {Completion.of(cube)}", *notes(cube)]


def heading(cube: xr.Dataset) -> tuple[str, list[tuple[str, str]]]:
    """The title and the facts, neither of which needs the replicates."""
    if "job" not in cube.attrs:
        raise InputError("this cube has lost its attributes, which say how it was made")
    present = set(np.ravel(analysis_names(cube)))
    analyses = {name: each for name, each in descriptions(cube).items() if name in present}
    said = {
        name: (words.model_in_words(each["model"]), words.method_in_words(cube, each["method"]))
        for name, each in analyses.items()
    }
    facts = list(_data_facts(cube))
    if len(said) == 1:
        ((title, method),) = said.values()
        facts.append(("Method", ", ".join(filter(None, [method, words.effort_in_words(cube)]))))
    else:
        title = f"{len(said)} analyses"
        each = [(name, "; ".join(filter(None, parts))) for name, parts in said.items()]
        facts += [("Settings", words.effort_in_words(cube)), *each[:_MOST_ANALYSES]]
        facts += [("...", f"and {len(each) - _MOST_ANALYSES} more")] * (len(each) > _MOST_ANALYSES)
    if cube.attrs.get(DERIVED):
        title = f"Derived from {title}"
    return "Campaign of " * ("run" in cube.dims) + title, [each for each in facts if each[1]]


def _data_facts(cube: xr.Dataset) -> Iterator[tuple[str, str]]:
    job, fits = cube.attrs["job"], cube["status"].size
    if "run" in cube.dims:
        scenarios = counted(fits // cube.sizes["run"], "scenario")
        yield "Data", f"{counted(cube.sizes['run'], 'run')} of {job['generator']} in {scenarios}"
        return
    if "/" in (source := cube.attrs.get("source", "")):
        steps = source.rstrip("/").split("/")
        patterns = (i - 1 for i, step in enumerate(steps) if set(step) & set("*?["))
        yield "Data", "/".join(steps[max(next(patterns, len(steps) - 1), 0) :])
    if cells := " by ".join(f"{cube.sizes[dim]:,} {dim}" for dim in grid_dims(cube)):
        yield "Cells", f"{cells}, each fitted along {job['dim']}"
    if job.get("by"):
        own = "" if fits > 1 or "scenario" not in cube.coords else np.ravel(cube["scenario"])[0]
        yield "Groups", f"by {', '.join(job['by'])}: {own or counted(fits, 'fit')}"
    if "n_obs" not in cube:  # a function of several cells
        return
    found = cube[[name for name in (*OF_A_FIT, "n_dropped") if name in cube]].compute()
    if fits > 1:
        least, most = (f"{int(each):,}" for each in (found["n_obs"].min(), found["n_obs"].max()))
        yield "Rows", f"{most} in each fit" if least == most else f"{least} to {most} in a fit"
        return
    rows, outliers, r_squared = (found[n].item() if n in found else np.nan for n in OF_A_FIT)
    yield "Rows", f"{rows:,} used, {found['n_dropped'].item():,} dropped"
    if not np.isnan(outliers):
        flagged = f"{int(outliers):,} ({outliers / rows:.1%}), flagged at level {OUTLIER_LEVEL}"
        yield "Outliers", flagged
    if not np.isnan(r_squared):
        yield "R-squared", f"{r_squared:.4f}"


def _tables(cube: xr.Dataset, reading: Reading, most: float) -> tuple[list[Table], str]:
    if "run" in cube.dims:
        return _performance(cube, reading)
    if is_test(cube):
        return [_test(cube)], "The p-values are from the bootstrap and the chi-squared law."
    if cube["status"].size > (MOST_LISTED if grid_dims(cube) else most):
        table, caption = in_brief(cube, reading)
        warn_of_doubts(cube, results_of(cube, reading.kind).kind)
        return [table], caption
    table, caption = fit_by_fit(cube, reading)
    return [table, *_error_rates(cube)], caption


def _performance(cube: xr.Dataset, reading: Reading) -> tuple[list[Table], str]:
    options: dict[str, Any] = {"alternative": reading.alternative, "null": reading.null}
    table = performance_table(cube.rb.performance(reading.level, reading.kind, **options))
    names = [name for name in table if not name.endswith("_mcse")]

    def cells(row: Any) -> Iterator[str]:
        for name in names:
            error = row.get(f"{name}_mcse")
            yield f"{int(row[name]):,}" if error is None else with_error(row[name], error)

    sections = [
        (name, [[str(label), *cells(row)] for label, row in rows.iterrows()])
        for name, rows in by_fit(table)
    ]
    caption = (
        f"{reading.caption(table.attrs['kind'])}, and tests of the value {reading.null:g}. "
        "Monte Carlo errors are in brackets."
    )
    return [Table(["", *names], sections)], caption


def _test(cube: xr.Dataset) -> Table:
    table = ScoreTestResults.of(cube if cube["status"].ndim else _listed(cube)).test_table()
    floor = 1.5 / (cube.sizes.get("replicate", 0) + 1)

    def cell(name: str, value: float) -> str:
        if name.startswith("p_"):
            return p_value(value, name == "p_bootstrap" and value < floor)
        return MISSING if np.isnan(value) else f"{value:.{0 if name == 'df' else 2}f}"

    rows: list[Row] = [[str(k), *map(cell, table, row)] for k, row in table.iterrows()]
    return Table(["", *table], [("", rows)])


def _error_rates(cube: xr.Dataset) -> list[Table]:
    has_rates = "parameter" in cube.dims and "error" in cube["parameter"].values.tolist()
    if model_kinds(cube) != {"discriminant"} or not has_rates or grid_dims(cube):
        return []
    own = cube if cube["status"].ndim else _listed(cube)
    table = own.rb.error_rates().reset_coords(drop=True).to_dataframe()
    rows: list[Row] = [[str(k), *(f"{v:.3f}" for v in row)] for k, row in table.iterrows()]
    return [Table(["", *table], [("", rows)], "Error rates")]


def _listed(cube: xr.Dataset) -> xr.Dataset:
    return cube.expand_dims("scenario")
