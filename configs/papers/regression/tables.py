"""Salibian-Barrera, Van Aelst and Willems (2008), section 2."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from reporting import Campaign, coverage_gap, markdown, with_error
from scipy.special import ndtr

PAPER_RUNS, CHECK_RUNS = 5000, 1000
DESIGNS = ("none", "10% symmetric", "20% symmetric", "10% one-sided", "20% one-sided")
INTERVALS = {
    "quantile": ("percentile", "mean"),
    "normal": ("normal", "mean"),
    "prediction": ("normal", "prediction"),
}

# For each design: coverage and length of each interval, at x0 = (1, 0, ...) and at (1, 3, ...).
PRINTED = np.array(
    [
        [0.985, 0.547, 0.986, 0.547, 0.987, 5.051, 0.987, 3.399, 0.985, 3.357, 0.985, 6.056],
        [0.992, 0.694, 0.993, 0.691, 0.994, 5.952, 0.990, 4.395, 0.987, 4.331, 0.993, 7.359],
        [0.999, 1.037, 0.999, 1.032, 0.999, 7.240, 0.991, 6.580, 0.994, 6.469, 0.998, 9.721],
        [0.970, 0.726, 0.959, 0.723, 0.996, 5.965, 0.988, 4.470, 0.987, 4.411, 0.994, 7.414],
        [0.373, 0.959, 0.327, 0.952, 0.997, 7.230, 0.986, 6.670, 0.985, 6.570, 0.997, 9.780],
    ]
).reshape(5, 2, 3, 2)

# Normal intervals from an independent implementation with the right sign of d, 1,000 runs.
CORRECTED = np.array(
    [
        [0.989, 0.554, 0.993, 3.40],
        [0.994, 0.704, 0.991, 4.47],
        [0.998, 1.039, 0.991, 6.63],
        [0.983, 0.842, 0.989, 4.58],
        [0.774, 1.415, 0.993, 6.89],
    ]
).reshape(5, 2, 2)


def section(campaign: Campaign) -> Iterator[str]:
    yield "## Regression: Salibian-Barrera, Van Aelst and Willems (2008)"
    yield from mean_response(campaign("tables_2_3"))
    yield from score_test(campaign("score_test"))
    yield from clusters(campaign("clusters"))


def measure(cube: xr.Dataset, kind: str, interval: str) -> xr.Dataset:
    at = {f"x{j}": [0.0, 3.0] for j in range(1, 5)}
    ends = cube.rb.predict(at, 0.99, kind, interval=interval)[["lower", "upper"]].compute()
    errors = ends - xr.DataArray([1.0, 13.0], dims="row")
    covered = (errors["lower"] <= 0) & (errors["upper"] >= 0)
    if interval == "prediction":  # the chance that a new, clean response falls inside
        covered = ndtr(errors["upper"]) - ndtr(errors["lower"])
    values = xr.Dataset({"coverage": covered, "length": ends["upper"] - ends["lower"]})
    errors = (values.std("run") / np.sqrt(cube.sizes["run"])).rename(
        coverage="coverage_mcse", length="length_mcse"
    )
    return values.mean("run").merge(errors, compat="override")


def mean_response(cube: xr.Dataset) -> Iterator[str]:
    runs = cube.sizes["run"]
    found = {name: measure(cube, *each) for name, each in INTERVALS.items()}

    def compared(design: int, row: int, name: str, theirs: np.ndarray, their_runs: int) -> list:
        ours = found[name].isel(scenario=design, row=row)
        gap = coverage_gap(float(ours["coverage"]), runs, theirs[0], their_runs)
        return [
            *(DESIGNS[design], 3 * row, name),
            *(
                with_error(ours["coverage"], ours["coverage_mcse"]),
                f"{theirs[0]:.3f}",
                f"{gap:+.1f}",
            ),
            *(with_error(ours["length"], ours["length_mcse"]), f"{theirs[1]:.3f}"),
            f"{float(ours['length']) / theirs[1] - 1:+.1%}",
        ]

    def header(other: str) -> list[str]:
        return ["outliers", "d", "interval", "coverage", other, "gap", "length", other, "gap"]

    yield (
        f"### Tables 2 and 3\n\n99% intervals at `x0 = (1, d, d, d, d)`, n = 100, {runs:,} runs. "
        "The printed Table 3 (one-sided outliers) was made with the wrong sign in equation 22, "
        "and its intervals at `d = 0` are too short."
    )
    cells = [(design, row) for design in range(5) for row in range(2)]
    yield markdown(
        header("printed"),
        (
            compared(*cell, name, PRINTED[*cell, k], PAPER_RUNS)
            for cell in cells
            for k, name in enumerate(INTERVALS)
        ),
    )
    yield (
        f"Beside an independent implementation with the right sign ({CHECK_RUNS:,} runs). What is "
        "still missing with 20% one-sided outliers is the estimator's bias, unseen by a bootstrap."
    )
    yield markdown(
        header("other"), (compared(*cell, "normal", CORRECTED[cell], CHECK_RUNS) for cell in cells)
    )


def score_test(cube: xr.Dataset) -> Iterator[str]:
    yield (
        "### The scores-type test\n\nRejections of `x3 = x4 = 0` at a nominal 0.05, n = 100, "
        f"{cube.sizes['run']:,} runs. Outliers are one-sided, N(4, 0.1^2). The paper has no table."
    )
    kinds = [
        cube.rb.performance(kind=kind).sel(parameter="(score)").compute()
        for kind in (None, "asymptotic")
    ]
    rows = (
        [f"{float(cube['contamination'][i]):.0%}", f"`{cube['slope'].values[i]}`"]
        + [with_error(each["rejection"][i], each["rejection_mcse"][i]) for each in kinds]
        for i in range(cube.sizes["scenario"])
    )
    yield markdown(["outliers", "slopes", "bootstrap", "chi-squared"], rows)


def clusters(cube: xr.Dataset) -> Iterator[str]:
    yield (
        "### Clustered rows\n\nCoverage of 95% percentile intervals; 100 clusters of 10 rows with "
        f"a correlation of 0.5 within them, {cube.sizes['run']:,} runs. This is not in the paper."
    )
    found = cube.rb.summary()
    names = ["Intercept", "x1", "(scale)"]
    rows = (
        [
            each,
            *(with_error(*found.loc[each, name][["coverage", "coverage_mcse"]]) for name in names),
        ]
        for each in ("clusters", "rows")
    )
    yield markdown(["resampling", *names], rows)
