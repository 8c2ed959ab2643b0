"""The estimates of real data, as tables of text: fit by fit, or in brief if there are many."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, counted
from robustboot._results import hypotheses
from robustboot._results.analyses import analysis_names
from robustboot._results.bounds import is_never_negative
from robustboot._results.fits import FitResults
from robustboot._results.job_metadata import grid_dims
from robustboot._results.overview.document import Row, Table
from robustboot._results.overview.numbers import MISSING, decimals_for, p_value, rounded
from robustboot._results.registry import results_of
from robustboot._results.tables import column_of

OF_A_FIT = ("n_obs", "n_outliers", "r_squared")


@dataclass(frozen=True)
class Reading:
    """How the user wants a cube read."""

    level: float = 0.95
    kind: str | None = None
    alternative: str = "two-sided"
    null: float = 0.0

    def caption(self, kind: str) -> str:
        ends = {"two-sided": "intervals", "less": "upper bounds", "greater": "lower bounds"}
        return f"{100 * self.level:g}% {kind} {ends[self.alternative]}"


def estimates(cube: xr.Dataset, reading: Reading) -> Any:
    """The summary, with the columns ``OF_A_FIT`` that the cube has."""
    table = results_of(cube, reading.kind).summary(reading.level, reading.alternative)
    for name in set(OF_A_FIT).intersection(cube):
        table[name] = column_of(cube, cube[name])
    return table


def fit_by_fit(cube: xr.Dataset, reading: Reading) -> tuple[Table, str]:
    """With its caption."""
    table = estimates(cube, reading)
    caption = reading.caption(table.attrs["kind"])
    if (p := _pvalues(results_of(cube, reading.kind), reading)) is not None:
        table["p"] = column_of(cube, p)
        table["at_floor"] = column_of(cube, hypotheses.is_at_floor(cube, p))
        table["untested"] = column_of(cube, is_never_negative(cube) & (reading.null <= 0))
        own = f" {p.attrs['kind']}" * (p.attrs["kind"] != table.attrs["kind"])
        caption += f", and{own} p-values for the value {reading.null:g}"
    sections = [
        (f"{name}: {goodness(rows)}".removesuffix(": ") * (cube["status"].size > 1), _rows(rows))
        for name, rows in by_fit(table)
    ]
    header = ["", "estimate", "se", "lower", "upper", *["p"] * (p is not None)]
    return Table(header, sections), f"{caption}."


def _pvalues(results: FitResults, reading: Reading) -> xr.DataArray | None:
    """Without the replicates, only their standard deviation is left to test with."""
    if "interval_ends" in results.cube and results.kind in hypotheses.COUNTED:
        results = results_of(results.cube, "normal")
    try:
        return results.pvalues(reading.null, reading.alternative).compute()
    except InputError:
        return None


def by_fit(table: Any) -> Iterator[tuple[str, Any]]:
    """The name of each fit in a summary, and its rows by parameter."""
    levels = [name for name in table.index.names if name != "parameter"]
    for key, rows in table.groupby(level=levels if levels[1:] else levels[0], sort=False):
        values = zip(levels, key if levels[1:] else [key], strict=True)
        name = ", ".join(str(v) if level == "scenario" else f"{level}={v}" for level, v in values)
        yield name, rows.droplevel(levels)


def goodness(rows: Any) -> str:
    rows_used, outliers, r_squared = (
        rows[name].iloc[0] if name in rows else np.nan for name in OF_A_FIT
    )
    words = [] if np.isnan(rows_used) else [counted(int(rows_used), "row")]
    words += [] if np.isnan(outliers) else [counted(int(outliers), "outlier")]
    return ", ".join(words + ([] if np.isnan(r_squared) else [f"R-squared {r_squared:.3f}"]))


def _rows(table: Any) -> list[Row]:
    rows: list[Row] = []
    each = zip(table.itertuples(), decimals_for(table["se"], table["estimate"]), strict=True)
    for row, decimals in each:
        cells = [rounded(value, decimals) for value in (row.estimate, row.se, row.lower, row.upper)]
        if "p" in table:
            cells.append("" if row.untested else p_value(row.p, row.at_floor))
        rows.append([str(row.Index), *cells])
    return rows


def in_brief(cube: xr.Dataset, reading: Reading) -> tuple[Table, str]:
    """How the estimates vary over the cells of a grid, or over many groups. With its caption."""
    results = results_of(cube, reading.kind)
    results.check_has_intervals()
    ends = results.intervals(reading.level, reading.alternative)
    found = ends.assign(estimate=cube["estimate"], se=results.standard_error()).compute()
    found = found if "parameter" in found.dims else found.expand_dims("parameter")
    untested = np.ravel(is_never_negative(cube)) & (reading.null <= 0)
    names, sections = analysis_names(cube), []
    for name in dict.fromkeys(np.ravel(names)):
        own = found.where(names == name) if names.ndim else found
        each = (own.isel(parameter=j) for j in range(own.sizes["parameter"]))
        rows = [_spread(one, reading.null, skip) for one, skip in zip(each, untested, strict=True)]
        sections.append((name if names.ndim else "", [row for row in rows if row[1] != "0"]))
    sides = [f"{side} {reading.null:g}" for side in ("below", "above")]
    header = ["", "fits", "5%", "median", "95%", "median se", *sides]
    caption = (
        f"Quantiles of the estimates over the {'cells' if grid_dims(cube) else 'scenarios'}, and "
        f"the shares of {reading.caption(results.kind)} that lie wholly on one side of "
        f"{reading.null:g}. The shares are not adjusted for the number of fits."
    )
    return Table(header, sections), caption


def _spread(found: xr.Dataset, null: float, is_untested: bool) -> Row:
    estimate, se, lower, upper = (np.ravel(found[n]) for n in ("estimate", "se", "lower", "upper"))
    label, fitted = str(found["parameter"].item()), ~np.isnan(estimate)
    if not fitted.any():
        return [label, "0"]
    quantiles = np.quantile(estimate[fitted], [0.05, 0.5, 0.95])
    error = np.nan if np.isnan(se).all() else float(np.nanmedian(se))
    (decimals,), count = decimals_for([error], [quantiles[1]]), (~np.isnan(lower)).sum()
    shares = [
        "" if is_untested else f"{side.sum() / count:.1%}" if count else MISSING
        for side in (upper < null, lower > null)
    ]
    numbers = [rounded(value, decimals) for value in (*quantiles, error)]
    return [label, f"{fitted.sum():,}", *numbers, *shares]
