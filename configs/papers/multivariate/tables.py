"""Sections 3 and 4 of Salibian-Barrera, Van Aelst and Willems (2008), and Hotelling tests."""

import runpy
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from reporting import Campaign, markdown, with_error
from scipy.special import ndtr

import robustboot as rb

HERE = Path(__file__).parent
DATA = HERE.parents[3] / "shared" / "data"
SETTINGS = runpy.run_path(str(HERE / "he_fung.py"))["SETTINGS"]

PRINTED = {
    ".632, fast, B = 10": (0.045, 0.047, 0.067, 0.076, 0.094),
    ".632, fast, B = 30": (0.044, 0.045, 0.065, 0.072, 0.093),
    ".632, fast, B = 100": (0.044, 0.045, 0.064, 0.070, 0.093),
    ".632, classical, B = 10": (0.046, 0.055, 0.065, 0.080, 0.091),
    ".632, classical, B = 30": (0.045, 0.051, 0.062, 0.076, 0.089),
    ".632, classical, B = 100": (0.045, 0.049, 0.062, 0.074, 0.088),
    "cross-validation, k = 5": (0.048, 0.053, 0.067, 0.092, 0.094),
    "cross-validation, k = 10": (0.048, 0.051, 0.068, 0.086, 0.096),
    "cross-validation, k = n": (0.048, 0.048, 0.068, 0.085, 0.097),
    "resubstitution": (0.053, 0.050, 0.072, 0.093, 0.117),
    "true error rate": (0.204, 0.205, 0.215, 0.223, 0.290),
}


def section(campaign: Campaign) -> Iterator[str]:
    yield "## Multivariate methods (Salibian-Barrera, Van Aelst and Willems 2008)"
    yield "### Table 4: root mean squared error of estimates of the error rate"
    yield (
        "Ours with its Monte Carlo error, and the printed value in brackets. The true rate of "
        "each fitted rule is exact, for equal shares of the two clean populations."
    )
    yield markdown(["estimate", "runs", *SETTINGS], table_4(campaign))
    yield "### Level of the Hotelling tests at 0.05, with 100 normal rows of 3 columns"
    header = [
        "test",
        "runs",
        "`p_bootstrap`",
        "`p_wald`",
        "`p_bootstrap` with the scatter held fixed",
    ]
    yield markdown(header, levels(campaign("hotelling").compute()))
    if not DATA.is_dir():
        yield "The examples need the bank notes and the haemophilia data, which are not here."
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RobustbootWarning)
        yield "### Section 4.1: forged bank notes (Flury and Riedwyl 1988)"
        yield markdown(["k", "eigenvalue", "explained", "95% BCa interval"], bank_notes())
        yield "### Section 4.2: haemophilia (Habbema et al. 1974), with added outliers"
        yield (
            "Error rates from 500 replicates. Without outliers the paper has .162 for both. The "
            "resubstitution rate leaves out flagged rows; of all 75 it is 11, or .147."
        )
        header = ["outliers", "resubstitution", ".632, fast", ".632, classical"]
        yield markdown(header, haemophilia())


def true_rates(cube: xr.Dataset) -> np.ndarray:
    """Settings by runs. A linear rule's log odds are normal in each clean population."""
    labels = [f"coef[2,{x}]" for x in ("Intercept", "x1", "x2", "x3")]
    level, *slopes = cube["estimate"].sel(parameter=labels).values
    clean = np.array([[parts[0][1:] for parts in SETTINGS[s]] for s in cube["setting"].values])
    mean, sd = clean.T[..., None]
    z = (level + mean * np.sum(slopes, axis=0)) / (sd * np.linalg.norm(slopes, axis=0))
    return (ndtr(z[0]) + ndtr(-z[1])) / 2


def table_4(campaign: Campaign) -> Iterator[list[object]]:
    fast, classical, folds = (campaign(name).compute() for name in ("fast", "classical", "folds"))
    estimates = {
        f".632, {name}, B = {count}": (cube.isel(replicate=slice(count)), "point632")
        for name, cube in {"fast": fast, "classical": classical}.items()
        for count in (10, 30, 100)
    }
    for k in ("5", "10", "n"):
        chosen = folds.isel(scenario=folds["analysis"].values == k)
        estimates[f"cross-validation, k = {k}"] = chosen, "cross_validation"
    estimates["resubstitution"] = fast, "resubstitution"
    for name, (cube, rate) in estimates.items():
        squares = (cube.rb.error_rates()[rate].values - true_rates(cube)) ** 2
        mean, error = mean_and_error(squares)
        yield row(name, squares, np.sqrt(mean), error / (2 * np.sqrt(mean)))
    yield row("true error rate", true_rates(fast), *mean_and_error(true_rates(fast)))


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = np.isfinite(values).sum(axis=-1)
    return np.nanmean(values, axis=-1), np.nanstd(values, axis=-1, ddof=1) / np.sqrt(count)


def row(name: str, runs: np.ndarray, values: np.ndarray, errors: np.ndarray) -> list[object]:
    cells = zip(values, errors, PRINTED[name], strict=True)
    fewest = np.isfinite(runs).sum(axis=1).min()
    return [name, fewest, *(f"{with_error(v, e)} ({printed:.3f})" for v, e, printed in cells)]


def levels(cube: xr.Dataset) -> Iterator[list[object]]:
    for scenario in cube["scenario"].values:
        own = cube.sel(scenario=scenario).dropna("parameter", how="all", subset=["estimate"])
        is_scatter = own["parameter"].str.startswith("scatter[")
        held = own.assign(replicates=own["replicates"].where(~is_scatter, own["estimate"]))
        pvalues = own.rb.hotelling()[["p_bootstrap", "p_wald"]]
        pvalues = pvalues.assign(held=held.rb.hotelling()["p_bootstrap"]).dropna("run")
        rates = (mean_and_error(1.0 * (p.values <= 0.05)) for p in pvalues.values())
        yield [scenario, pvalues.sizes["run"], *(with_error(*rate) for rate in rates)]


def bank_notes() -> Iterator[list[object]]:
    notes = pd.read_csv(DATA / "forged_banknotes.csv")
    cube = rb.bootstrap(notes, rb.PCA(list(notes), estimator="s"), replicates=10_000, seed=1)
    table = cube.rb.summary(kind="bca").loc["all"]
    values, shares = (1.38, 0.24, 0.14, 0.07, 0.06), (72.0, 84.5, 91.6, 95.2, 98.4)
    for k, (value, share) in enumerate(zip(values, shares, strict=True), 1):
        ours = 100 * table.loc[f"explained[{k}]"]
        yield [
            k,
            f"{table.loc[f'eigenvalue[{k}]', 'estimate']:.3f} ({value})",
            f"{ours['estimate']:.1f}% ({share}%)",
            f"{ours['lower']:.1f}% to {ours['upper']:.1f}%",
        ]


def haemophilia() -> Iterator[list[object]]:
    women = pd.read_csv(DATA / "hemophilia.csv")
    points = np.random.default_rng(1).normal([-1, 0.8], np.sqrt(0.1), (20, 2))
    outliers = pd.DataFrame(points, columns=women.columns[:2]).assign(gr="normal")
    model = rb.Discriminant("gr ~ .", estimator="s", breakdown=0.25)
    for count in (0, 10, 15, 17, 19, 20):
        data = pd.concat([women, outliers[:count]])
        fast, classical = (
            rb.bootstrap(data, model, method, replicates=500, seed=1).rb.error_rates()
            for method in ("frb", "refit")
        )
        rates = fast["resubstitution"], fast["point632"], classical["point632"]
        yield [count, *(f"{rate.item():.3f}" for rate in rates)]
