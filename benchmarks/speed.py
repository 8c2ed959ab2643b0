"""robustboot beside its peers and the arithmetic floor, on the same data.

    python benchmarks/speed.py [ROW ...]

All are warm and on one thread, the two sides take turns, and times are medians. A ratio is the
other side's time over ours. The answers of the two sides must agree.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import theilslopes

import peers
import robustboot as rb
from harness import duration, median_seconds, regression_frame, row, table, workers, write_rows
from robustboot._generators.glm import glm
from robustboot._generators.logistic import logistic

TERMS = 78  # for each row, with 11 coefficients
DEPENDENCIES = (
    "dask.array, formulaic, fsspec, numba, numpy, pandas, psutil, pyarrow.csv, pyarrow.parquet, "
    "pydantic, rich, scipy.linalg, scipy.optimize, scipy.special, threadpoolctl, typer, xarray, "
    "zarr"
)


def report(job: str, ours: float, peer: str, theirs: float | None, agreement: str = "") -> None:
    rest = ["not run", ""] if theirs is None else [duration(theirs), f"{theirs / ours:.3g}"]
    row(job, duration(ours), peer, *rest, agreement)


def agreement(cube: xr.Dataset, answer: np.ndarray, prefix: str | tuple[str, ...]) -> str:
    """``answer`` holds the estimates whose names have this prefix, and perhaps their errors."""
    found = cube.rb.summary().loc[cube["scenario"].item()]
    found = found[found.index.str.startswith(prefix)]
    gap = (abs(answer[: len(found)] - found["estimate"]) / found["se"]).max()
    assert gap < 0.1, f"the estimates are {gap:.2f} standard errors apart"
    if len(answer) == len(found):
        return f"{gap:.0e} se"
    spread = abs(answer[len(found) :] / found["se"] - 1).max()
    assert spread < 0.15, f"the standard errors are {spread:.0%} apart"
    return f"{gap:.0e} se; {spread:.0%}"


def race(
    job: str,
    ours: Callable[[], xr.Dataset],
    peer: str,
    theirs: peers.Job | None,
    repeats: int = 5,
    prefix: str | tuple[str, ...] = ("Intercept", "x"),
) -> None:
    if theirs is None:
        return report(job, *median_seconds(ours, repeats=repeats), peer, None)
    answers = []
    mine, other = median_seconds(ours, lambda: answers.append(theirs()), repeats=repeats)
    return report(job, mine, peer, other, agreement(ours(), answers[-1], prefix))


def small(stack: ExitStack) -> None:
    data = regression_frame(2000, 11)
    job = "MM fit + 5,000 replicates, n=2,000, p=11"
    ours = partial(rb.bootstrap, data, "y ~ .", replicates=5000, seed=1)
    frb, linear = peers.lmrob_and_frb(stack, data, 5000), partial(ours, method=rb.FRB(linear=True))
    race(job, ours, "lmrob + frb", frb)
    race(f"{job}, `linear=True`", linear, "lmrob + frb", frb)
    race(job, ours, "lmrob, fit only", peers.lmrob(stack, data), 9)
    race(job, ours, "pylmrob, fit only", peers.pylmrob(data))
    race(job, ours, "statsmodels, fit only", peers.statsmodels(data), 3)


def tiny(stack: ExitStack, fits: int = 100) -> None:
    data = regression_frame(30, 3)
    fit, lmrob = partial(rb.fit, data, "y ~ ."), peers.lmrob(stack, data, fits)
    ours, *theirs = median_seconds(lambda: [fit() for _ in range(fits)], *filter(None, [lmrob]))
    same = agreement(fit(), lmrob(), ("Intercept", "x")) if lmrob else ""
    report("MM fit, n=30, p=3", ours / fits, "lmrob", lmrob and theirs[0] / fits, same)


def large(stack: ExitStack) -> None:
    data = regression_frame(10**6, 11)
    orders = {"shuffled": data.sample(frac=1, random_state=0), "first": data[::-1]}
    for order, rows in orders.items():
        job = f"MM fit, n=1,000,000, p=11, outliers {order}"
        rows = rows.reset_index(drop=True).copy()
        race(job, partial(rb.fit, rows, "y ~ ."), "lmrob", peers.lmrob(stack, rows), 2)
    fit = partial(rb.fit, data, "y ~ .")
    left, right = np.ones((1000, 2048)), np.ones((2048, TERMS))
    fitting, whole, product = median_seconds(
        fit,
        partial(rb.bootstrap, data, "y ~ .", replicates=1000),
        lambda: sum(left @ right for _ in range(round(len(data) / 2048))),
        repeats=3,
    )
    report("1,000 replicates, n=1,000,000, p=11", whole - fitting, "bare product", product)


def theil_sen(cells: xr.DataArray) -> xr.DataArray:
    """With its interval, which ``theilslopes`` always computes."""
    return xr.apply_ufunc(
        lambda y, x: theilslopes(y, x).slope,
        cells,
        cells["x1"],
        input_core_dims=[["x1"], ["x1"]],
        vectorize=True,
    )


def grid(stack: ExitStack, cells: int = 20_000, fits: int = 200) -> None:
    """The whole call, from the array to the cube in memory."""
    rng, steps = np.random.default_rng(0), np.arange(40.0)
    values = 0.1 * steps + rng.standard_normal((cells, 40)) + 10 * (rng.random((cells, 40)) < 0.1)
    data = xr.DataArray(values, {"cell": np.arange(cells), "x1": steps}, name="y")
    first = data[0].to_dataframe().reset_index()[["x1", "y"]]
    call = partial(rb.bootstrap, data, "y ~ x1", dim="x1", replicates=1000, seed=1)
    ours = {
        "": call,
        ', `keep="intervals"`': partial(call, keep="intervals"),
        ", and blocks": partial(call, keep="intervals", method=rb.FRB(blocks="auto")),
    }
    lmrob = peers.lmrob(stack, first, fits)
    jobs = [*ours.values(), partial(theil_sen, data[:1000]), *filter(None, [lmrob])]
    plain, intervals, blocks, sen, *theirs = median_seconds(*jobs, repeats=5)
    cube, same = call()[["estimate", "asymptotic_se"]].sel(parameter="x1"), ""
    if lmrob:
        gap = float(abs(lmrob()[1] - cube["estimate"][0]) / cube["asymptotic_se"][0])
        assert gap < 0.1, f"the estimates are {gap:.2f} standard errors apart"
        same = f"{gap:.0e} se"
    title = "grid, per cell, n=40, p=2, B=1,000"
    for name, seconds in zip(ours, (plain, intervals, blocks), strict=True):
        other = theirs[0] / fits if theirs else None
        report(title + name, seconds / cells, "lmrob, fit only", other, same)
    gap = float((abs(theil_sen(data[:1000]) - cube["estimate"]) / cube["asymptotic_se"]).median())
    report(title, plain / cells, "`theilslopes`", sen / 1000, f"{gap:.1f} se in the median")


def run_campaign(runs: int, keep: str = "replicates") -> xr.Dataset:
    data = {"generator": "linear", "n": 100, "p": 5, "contamination": 0.1, "shift": 10.0}
    config = {"seed": 1, "runs": runs, "keep": keep, "data": data, "analysis": [{"model": "y ~ ."}]}
    with tempfile.TemporaryDirectory() as folder:
        return rb.run(config, store=folder)


def campaign(stack: ExitStack, runs: int = 2000, fits: int = 100) -> None:
    data = regression_frame(100, 5)
    rivals = {
        "lmrob + frb": peers.lmrob_and_frb(stack, data, 2000, fits),
        "lmrob, fit only": peers.lmrob(stack, data, fits),
    }
    present = {name: job for name, job in rivals.items() if job}
    ours = [partial(run_campaign, runs, keep) for keep in ("replicates", "intervals")]
    whole, intervals, *theirs = median_seconds(*ours, *present.values(), repeats=5)
    seconds, cube = dict(zip(present, theirs, strict=True)), rb.bootstrap(data, "y ~ .", seed=1)
    for name, job in rivals.items():
        same = agreement(cube, job(), ("Intercept", "x")) if job else ""
        title = "campaign, per data set, n=100, p=5, B=2,000"
        for option, taken in {"": whole, ', `keep="intervals"`': intervals}.items():
            report(title + option, taken / runs, name, job and seconds[name] / fits, same)


def pca(stack: ExitStack) -> None:
    values = np.random.default_rng(0).standard_normal((2000, 6)) * np.arange(6, 0, -1)
    values[:200] += 20
    data = pd.DataFrame(values, columns=list("abcdef"))
    ours = partial(rb.bootstrap, data, rb.PCA(".", estimator="s"), seed=1)
    theirs = peers.frb_pca(stack, data, 2000)
    race("S-PCA, n=2,000, p=6, B=2,000", ours, "FRBpcaS", theirs, 3, "explained")


def sby(stack: ExitStack) -> None:
    data = pd.DataFrame(logistic(np.random.default_rng(0), n=10_000, p=10, slope=0.3)[0])
    ours = partial(rb.bootstrap, data, rb.Logistic("y ~ .", estimator="sby"), seed=1)
    job = "SBY fit + 2,000 replicates, n=10,000, p=11"
    race(job, ours, "BYlogreg, fit only", peers.bylogreg(stack, data))


def poisson(stack: ExitStack) -> None:
    """``glmrob`` has no leverage weights by default, so only the fit without them must agree."""
    for share in (0.0, 0.1):
        data = pd.DataFrame(glm(np.random.default_rng(0), n=10_000, p=11, contamination=share)[0])
        job = f"Poisson fit + 2,000 replicates, n=10,000, p=11, {share:.0%} outliers"
        plain, default = (
            partial(rb.bootstrap, data, rb.GLM("y ~ .", family="poisson", leverage=each), seed=1)
            for each in (False, True)
        )
        theirs = peers.glmrob(stack, data)
        race(f"{job}, `leverage=False`", plain, "glmrob, fit only", theirs, 9)
        ours, *other = median_seconds(default, *filter(None, [theirs]), repeats=9)
        report(job, ours, "glmrob, fit only", next(iter(other), None))


def two_workers(stack: ExitStack) -> None:
    rows = write_rows(Path(stack.enter_context(tempfile.TemporaryDirectory())), 4_000_000)
    jobs = {
        "two workers, n=4,000,000, B=1,000": partial(
            rb.bootstrap, rows, "y ~ .", replicates=1000, seed=1
        ),
        "two workers, campaign of 5,000": partial(run_campaign, 5000),
    }
    clients = [stack.enter_context(workers(count)) for count in (2, 1)]

    def seconds(client, job: Callable[[], object]) -> float:
        with client.as_current():
            started = time.perf_counter()
            job()
            return time.perf_counter() - started

    for client in clients:  # loads the kernels
        seconds(client, partial(run_campaign, 400))
        seconds(client, partial(rb.bootstrap, rows / "part-[01].parquet", "y ~ .", replicates=100))
    for name, job in jobs.items():
        rounds = [[seconds(client, job) for client in clients] for _ in range(3)]
        two, one = np.median(rounds, axis=0)
        report(name, two, "one worker", one)


def timed_campaign(runs: int) -> float:
    with dask.config.set(num_workers=1):
        run_campaign(20)
        started = time.perf_counter()
        run_campaign(runs)
        return time.perf_counter() - started


def ceiling(stack: ExitStack, runs: int = 1000) -> None:
    """What the machine gives two processes that share nothing."""
    pool = stack.enter_context(ProcessPoolExecutor(2, multiprocessing.get_context("spawn")))
    list(pool.map(timed_campaign, [200, 200]))
    rounds = [
        (max(pool.map(timed_campaign, [runs] * 2)), 2 * pool.submit(timed_campaign, runs).result())
        for _ in range(3)
    ]
    two, one = np.median(rounds, axis=0)
    report("two separate campaigns of 1,000 at once", two, "one after the other", one)


def command(stack: ExitStack) -> None:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rows.csv")
    regression_frame(1000, 5).to_csv(path, index=False)
    environment = os.environ | peers.ONE_THREAD
    run = partial(subprocess.run, check=True, capture_output=True, env=environment)
    ours, imports = median_seconds(
        partial(run, [sys.executable, "-m", "robustboot_cli", "fit", path, "y ~ ."]),
        partial(run, [sys.executable, "-c", f"import {DEPENDENCIES}"]),
        repeats=5,
    )
    report("`robustboot fit`, 1,000 rows of CSV", ours, "importing its dependencies", imports)


def first_run(stack: ExitStack) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    config = Path(__file__).parents[1] / "configs" / "quickstart.toml"

    def quickstart(cache: Path | None = None) -> None:
        own = Path(tempfile.mkdtemp(dir=folder))
        environment = os.environ | peers.ONE_THREAD | {"NUMBA_CACHE_DIR": str(cache or own)}
        line = [sys.executable, "-m", "robustboot_cli", "run", config, "--out", own / "cube.zarr"]
        subprocess.run(line, check=True, capture_output=True, env=environment)

    cold, warm = median_seconds(quickstart, partial(quickstart, folder / "kept"), repeats=3)
    report("the quickstart, with nothing compiled", cold, "its second run", warm)


def main(names: list[str]) -> None:
    against_peers = small, tiny, large, grid, campaign, pca, sby, poisson
    rows = {
        each.__name__: each for each in (*against_peers, two_workers, ceiling, command, first_run)
    }
    warnings.simplefilter("ignore", rb.RobustbootWarning)  # of few rows, and of many outliers
    table("job", "robustboot", "against", "its time", "ratio", "estimates; errors differ by")
    for name in names or rows:
        with ExitStack() as stack:
            rows[name](stack)


if __name__ == "__main__":
    main(sys.argv[1:])
