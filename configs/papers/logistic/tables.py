"""Schot (2021), Tables 1 to 6. ``printed.csv`` holds the figures of the thesis."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr
from reporting import Campaign, markdown

LEVEL = 0.9
OUTLIERS = {0.0: "clean", 1.5: "I", 5.0: "II"}
TABLES = {
    1: (100, 2, "by", "by"),
    2: (20, 2, "by", "by"),
    3: (100, 10, "by", "by"),
    4: (100, 2, "wby", "wby"),
    5: (20, 2, "wby", "wby_fewer_runs"),
    6: (100, 10, "wby", "wby_fewer_runs"),
}
"""n, p, the original estimator and its campaign."""
INTERVALS = ("original", "asymptotic", "bootstrap")
ROWS = ["outliers", "coefficient"]


def pooled(table: pd.DataFrame) -> pd.DataFrame:
    """The designs treat the slopes alike, or nearly so."""
    coefficient = table["parameter"].map(lambda name: "slopes" if name[0] == "x" else "intercept")
    groups = table.assign(coefficient=coefficient).groupby(ROWS, sort=False)
    return groups.mean(numeric_only=True)


def measured(cube: xr.Dataset, kind: str, n: int, p: int, analysis: str) -> pd.DataFrame:
    chosen = (cube["n"] == n) & (cube["p"] == p) & (cube["analysis"] == analysis)
    cube = cube.isel(scenario=chosen.values).compute()
    ends = cube.rb.intervals(LEVEL, kind)
    results = cube.rb.performance(LEVEL, kind)[["coverage", "length"]]
    results["median"] = (
        (ends["upper"] - ends["lower"])
        .to_series()
        .groupby(["parameter", "scenario"])
        .median()
        .to_xarray()
    )
    table = results.to_dataframe().dropna(subset="coverage").reset_index()
    return pooled(table.assign(outliers=table["delta"].map(OUTLIERS)))


def comparison(campaign: Campaign, number: int, printed: pd.DataFrame) -> Iterator[str]:
    n, p, original, config = TABLES[number]
    smooth = f"s{original}"
    ours = {
        "original": measured(campaign(config), "asymptotic", n, p, original),
        "asymptotic": measured(campaign("smooth"), "asymptotic", n, p, smooth),
        "bootstrap": measured(campaign("smooth"), "percentile", n, p, smooth),
    }

    def cells(row: tuple[str, str]) -> Iterator[str]:
        for measure, form in {"coverage": ".3f", "length": "#.3g"}.items():
            for name in INTERVALS:
                theirs = printed.loc[row, f"{measure}_{name}"]
                yield f"{ours[name].loc[row, measure]:{form}} ({theirs:{form}})"
        yield f"{ours['bootstrap'].loc[row, 'median']:#.3g}"

    names = [original.upper(), smooth.upper(), f"{smooth.upper()} FRB"]
    header = [f"{name} {measure}" for measure in ("coverage", "length") for name in names]
    yield f"### Table {number}: n = {n}, p = {p}"
    if (runs := campaign(config).sizes["run"]) != campaign("smooth").sizes["run"]:
        yield f"{names[0]} is from the first {runs} runs."
    yield markdown(
        [*ROWS, *header, "median FRB length"], ([*row, *cells(row)] for row in printed.index)
    )


def cross_term(campaign: Campaign) -> Iterator[str]:
    cube, runs = campaign("cross_term"), campaign("cross_term").sizes["run"]
    default = campaign("smooth").isel(run=slice(runs))
    rows = []
    for p in (2, 10):
        asymptotic = measured(default, "asymptotic", 100, p, "swby")["length"]
        both = [measured(each, "percentile", 100, p, "swby") for each in (default, cube)]
        for row in [(outliers, "slopes") for outliers in OUTLIERS.values()]:
            coverages = [f"{each.loc[row, 'coverage']:.3f}" for each in both]
            lengths = [f"{each.loc[row, 'length'] / asymptotic[row]:.3f}" for each in both]
            rows.append([p, row[0], *coverages, *lengths])
    yield "### The cross term"
    yield (
        f"SWBY's FRB intervals for the slopes, on the first {runs} data sets with n = 100. Lengths "
        "are relative to the asymptotic interval without the cross term."
    )
    yield markdown(["p", "outliers", "coverage", "with it", "length", "with it"], rows)


def section(campaign: Campaign) -> Iterator[str]:
    printed = pd.read_csv(Path(__file__).with_name("printed.csv"))
    yield "## Logistic regression: Schot (2021)"
    yield (
        f"Coverage and mean length of {LEVEL:.0%} intervals in {campaign('smooth').sizes['run']:,}"
        " runs, with the figures of the thesis in brackets. Intervals are asymptotic unless marked "
        "FRB, and slopes are averaged. A coverage has a Monte Carlo error of 0.01 to 0.016. "
        "Separated data sets are drawn again. With n = 20 a few nearly separated ones decide the "
        "mean length, so it depends on which of them an algorithm gives up on."
    )
    for number, table in printed.groupby("table"):
        yield from comparison(campaign, number, pooled(table))
    yield from cross_term(campaign)
