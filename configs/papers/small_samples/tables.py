"""Adjusted intervals, joint tests, blocks of time and the check for bias."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr
from reporting import Campaign, markdown

import robustboot as rb

HERE = Path(__file__).parent


def _title(label: str) -> str:
    return "`" + label.rpartition("/")[0].replace(",skewed=false", "").replace(",", ", ") + "`"


def _measures(cube: xr.Dataset, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Coverage, and the median length over that of the shortest symmetric interval that covers.

    A run without an interval is left out.
    """
    ends = cube.rb.intervals(kind=kind)
    covers = ((ends["lower"] <= 0) & (ends["upper"] >= 0)).where(ends["lower"].notnull())
    exact = 2 * abs(cube["estimate"]).quantile(0.95, "run")
    return covers.mean("run"), (ends["upper"] - ends["lower"]).median("run") / exact


def _coverage(campaign: Campaign, name: str) -> Iterator[list[str]]:
    cube = campaign(name).sel(parameter="x1").compute()
    usual = [_measures(cube, kind)[0] for kind in ("asymptotic", "percentile")]
    columns = [*usual, *_measures(cube, "adjusted"), cube["df"].median("run")]
    missing = cube["adjusted_se"].isnull().sum("run")
    for i, label in enumerate(cube["scenario"].values):
        cells = [f"{each[i]:.{d}f}" for each, d in zip(columns, (3, 3, 3, 2, 1), strict=True)]
        yield [label, *cells, f"{missing[i]:d}"]


def _joint(cube: xr.Dataset) -> Iterator[list[str]]:
    for label in cube["scenario"].values:
        own = cube.sel(scenario=label)
        slopes = [f"x{j}" for j in range(1, int(own["p"]))]
        test = own.rb.wald(slopes).compute()
        rates = [f"{(test[name] <= 0.05).mean():.3f}" for name in ("p_chi2", "p_adjusted")]
        yield [str(len(slopes)), *rates, f"{test['p_adjusted'].isnull().mean():.3f}"]


def _bias(cube: xr.Dataset) -> Iterator[list[str]]:
    coverage = cube.rb.performance(kind="adjusted")["coverage"].sel(parameter="Intercept").values
    for label, covered in zip(cube["scenario"].values, coverage, strict=True):
        runs = range(cube.sizes["run"])
        data = pd.concat(rb.generate(HERE / "bias.toml", label, run=i).assign(i=i) for i in runs)
        rejected = rb.fit(data, "y ~ .", by="i").rb.bias_check(data)["p_value"] <= 0.05
        yield [_title(label), f"{covered:.3f}", f"{rejected.mean():.3f}"]


def section(campaign: Campaign) -> Iterator[str]:
    header = ["asymptotic", "percentile", "adjusted", "its length", "its `df`", "runs without it"]
    yield "## Small samples, few clusters and time series"
    yield "### Coverage in small designs"
    yield (
        "The table gives the coverage of 95% intervals for one MM coefficient in 2,000 runs, with "
        "a Monte Carlo error of 0.005. The length is a median, over the length that the errors of "
        "the runs show to be needed. `designs.py` defines the options."
    )
    rows = [row for name in ("rows", "clusters") for row in _coverage(campaign, name)]
    yield markdown(["design", *header], ([_title(label), *rest] for label, *rest in rows))
    yield "### Joint tests with 40 clusters"
    yield "These are the shares of 1,000 true hypotheses that were rejected at 0.05, or refused."
    yield markdown(
        ["restrictions", "`p_chi2`", "`p_adjusted`", "refused"], _joint(campaign("joint"))
    )
    yield "### Trends"
    yield "In 4,000 runs, the errors are AR(1) with the coefficient `phi`, and 5% are outliers."
    rows = [[_title(t), t.rpartition("/")[2], *r[1:-1]] for t, *r in _coverage(campaign, "trends")]
    yield markdown(["design", "resampled", *header[1:-1]], rows)
    yield "### The check for bias"
    yield "In 500 runs of the generator `linear`, whose outliers lie 4 scales from the line."
    yield markdown(
        ["design", "the intercept's coverage", "rejected at 0.05"], _bias(campaign("bias"))
    )
    table = campaign("cures").rb.summary(kind="adjusted").xs("Intercept", level="parameter")
    yield "With 10% of such outliers on one side of 2,000 rows, the intercept fares as follows."
    yield markdown(
        ["fit", "bias", "coverage"],
        (
            [label.rpartition("/")[2], f"{row['bias']:+.3f}", f"{row['coverage']:.3f}"]
            for label, row in table.iterrows()
        ),
    )
