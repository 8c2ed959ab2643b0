"""The public functions."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeAlias

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from robustboot._analyses.registry import as_analysis
from robustboot._analyses.score_test import NULL_METHOD, ScoreTest
from robustboot._analyses.statistic import Statistic
from robustboot._config import Config, load_config
from robustboot._cube.reading import open_cube
from robustboot._data.groups import ALL
from robustboot._engine.datasets.generate import DatasetGenerator
from robustboot._engine.datasets.simulated import scenario_label
from robustboot._engine.dry_run import Forecast, forecast_job
from robustboot._engine.execute import execute
from robustboot._errors import InputError, check_choice, check_flag, real_number, warn, whole_number
from robustboot._job import (
    MAX_REPLICATES,
    MAX_SEED,
    Job,
    Observations,
    Simulation,
    kept_levels,
    real_data,
)
from robustboot._methods.base import Method, Stream
from robustboot._methods.frb_refit import weights_key
from robustboot._models.base import Model
from robustboot._models.registry import as_model
from robustboot._models.regression import Regression
from robustboot._paths import Location
from robustboot._results.messages import notes, stored_notes
from robustboot._results.score_test import ScoreTestResults
from robustboot._scheduling.clusters import queue_cluster
from robustboot._scheduling.runner import active_client, open_runner
from robustboot_kernels.inference import quantile_breakdown as breakdown_kernel
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.rows import BLOCK_ROWS

Place: TypeAlias = str | os.PathLike[str]

_MAX_ROWS = 10**12


def bootstrap(
    data: Any,
    model: str | Model | Statistic,
    method: str | Method = "frb",
    *,
    replicates: int = 2000,
    seed: int | None = None,
    by: str | Sequence[str] | None = None,
    dim: str | None = None,
    keep: str = "replicates",
    levels: float | Sequence[float] | None = None,
    store: Place | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a model and bootstrap it. An active ``distributed.Client`` is used, or else threads.

    Parameters
    ----------
    data
        A pandas, polars, Arrow or Dask frame, an xarray Dataset, a mapping of columns, or the
        path, glob or URL of CSV, Parquet or Zarr data. Rows with a missing value are dropped
        and counted.
    model
        A model such as ``Regression``, a ``Statistic``, or a formula, which is short for
        ``Regression(formula)``.
    method
        ``"frb"``, ``"refit"``, or an object with options such as ``FRB()``.
    replicates
        How many to make.
    seed
        Decides the weights, and never the estimate. By default one is drawn and recorded in
        ``cube.attrs``.
    by
        Columns whose groups are analysed apart, each as a scenario.
    dim
        For xarray, Zarr or NetCDF data: the dimension along which the rows lie. Each cell of the
        other dimensions gets a fit, and these take the place of ``scenario`` in the cube.
    keep
        ``"intervals"`` keeps standard errors and the ends of intervals in place of the replicates.
    levels
        Of the intervals that are kept; by default 0.9, 0.95 and 0.99.
    store
        Where to write the cube, which is then returned lazily. If the same job is there, only
        what is missing or damaged is computed.
    overwrite
        Replace the cube in ``store``. A folder that holds anything else is never replaced.
    progress
        Show progress on standard error.

    Returns
    -------
    The cube; ``cube.rb`` reduces it to tables and intervals.

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> y = 1 + 2 * x + np.sin(1e3 * x) / 10
    >>> y[:20] = 50
    >>> cube = bootstrap({"x": x, "y": y}, "y ~ x", seed=1)
    >>> cube.rb.summary().loc["all", "x"].round(1).to_dict()
    {'estimate': 2.0, 'se': 0.0, 'lower': 2.0, 'upper': 2.0}
    """
    analyses = (as_analysis(None, model, method),)
    job = Job(real_data(data, by, dim), analyses, replicates, seed, kept_levels(keep, levels))
    return _execute(Config(job, None), store, overwrite, progress)


def fit(
    data: Any,
    model: str | Model | Statistic,
    *,
    by: str | Sequence[str] | None = None,
    dim: str | None = None,
) -> xr.Dataset:
    """The cube of ``bootstrap`` without replicates: estimates and their sandwich errors."""
    return bootstrap(data, model, replicates=0, seed=0, by=by, dim=dim)


def score_test(
    data: Any,
    model: str | Regression,
    null: str,
    *,
    replicates: int = 2000,
    seed: int | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Test whether an MM regression needs the terms that the formula ``null`` leaves out.

    Returns a table of ``statistic, df, p_bootstrap, p_chi2`` with a row for each scenario. The
    bootstrap resamples the full model's residuals around the null model's fit.

    Examples
    --------
    >>> x = np.linspace(0, 1, 100)
    >>> data = {"x": x, "y": x**2 + np.sin(1e3 * x) / 20}
    >>> score_test(data, "y ~ x + I(x**2)", "y ~ x", seed=1)["p_bootstrap"].round(4).item()
    0.0005
    """
    full = as_model(model)
    if not isinstance(full, Regression) or full.estimator != "mm":
        raise InputError(f"the score test is for MM regression, not {full}")
    if full._weighs_rows:
        raise InputError(
            "the score test draws residuals alike; with these weights, use cube.rb.wald"
        )
    test = ScoreTest(
        full.formula,
        null=null,
        breakdown=full.breakdown,
        efficiency=full.efficiency,
        loss=full.loss,
        weights=full.weights,
    )
    job = Job(Observations.of(data, by), (as_analysis(None, test, NULL_METHOD),), replicates, seed)
    cube = _execute(Config(job, None), None, False, False)
    table = ScoreTestResults.of(cube).test_table()
    table.attrs["seed"] = cube.attrs["seed"]
    return table


def quantile_breakdown(
    n: int, p: int, quantile: float, method: str = "frb", *, breakdown: float = 0.5
) -> float:
    """The share of outliers that can carry a bootstrap quantile of a coefficient to any value.

    For MM regression on ``n`` rows in general position with ``p`` coefficients. ``method`` is
    ``"frb"`` or ``"refit"``.

    Examples
    --------
    >>> [round(quantile_breakdown(20, 5, 0.025, method), 3) for method in ("frb", "refit")]
    [0.5, 0.154]
    """
    check_choice("method", method, ("frb", "refit"))
    p = whole_number("p", p, 1, _MAX_ROWS)
    n = whole_number("n", n, p + 1, _MAX_ROWS)
    quantile = real_number("quantile", quantile, 0, 1, "()")
    limit = real_number("breakdown", breakdown, 0, 0.5, "(]")
    tail = min(quantile, 1 - quantile)
    return breakdown_kernel.quantile_breakdown(n, p, tail, limit, refits=method == "refit")


def run(
    config: Place | Mapping[str, Any],
    *,
    store: Place | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run the job or campaign in a TOML file or a mapping. The options are those of ``bootstrap``.

    A stored campaign may be given more runs, replicates, designs or analyses: only these are
    computed.
    """
    return _execute(load_config(config), store, overwrite, progress)


def dry_run(
    config: Place | Mapping[str, Any], store: Place | None = None, overwrite: bool = False
) -> Forecast:
    """What ``run`` would take. No cluster is started for it."""
    location = None if store is None else Location.of(store, "store")
    with open_runner() as runner:
        return forecast_job(load_config(config).job, runner, location, overwrite=overwrite)


def _execute(config: Config, store: Place | None, overwrite: bool, progress: bool) -> xr.Dataset:
    check_flag("overwrite", overwrite)
    location = None if store is None else Location.of(store, "store")
    with _cluster(config.cluster):
        with open_runner(progress=progress) as runner:
            cube = execute(config.job, runner, location, overwrite=overwrite)
        for note in notes(cube) if location is None else stored_notes(location):
            warn(note)
    return cube


def _cluster(table: Mapping[str, Any] | None) -> AbstractContextManager[None]:
    """An active client goes before the config's cluster."""
    return nullcontext() if table is None or active_client() else queue_cluster(table)


def open(store: Place, *, partial: bool = False) -> xr.Dataset:
    """Open the cube in a store or a NetCDF file, lazily.

    An unfinished cube is refused unless ``partial`` is true. Values are checked as they are read,
    and damage raises an ``InputError`` that names the array.
    """
    check_flag("partial", partial)
    return open_cube(Location.of(store, "store"), partial=partial)


def generate(
    config: Place | Mapping[str, Any],
    scenario: str | None = None,
    *,
    run: int = 0,
    redraws: int = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """One data set of a campaign, exactly as its worker drew it. A generator's error is raised.

    ``scenario`` is a label from the cube or that of a design, and may be left out if there is one
    design. ``redraws`` is the cube's value for that run. ``seed`` is needed if the config has none.
    """
    job = load_config(config).job
    if not isinstance(job.data, Simulation):
        raise InputError("this config reads its data; only generated data can be drawn again")
    seed = job.seed if seed is None else whole_number("seed", seed, 0, MAX_SEED)
    if seed is None:
        raise InputError("the config has no seed; pass seed=cube.attrs['seed']")
    designs = {
        scenario_label(d, analysis): d for d in job.data.designs for analysis in job.analyses
    }
    designs |= {design: design for design in job.data.designs}
    if scenario is None and len(job.data.designs) == 1:
        scenario = next(iter(designs))
    check_choice("scenario", scenario, designs)
    design = designs[str(scenario)]
    generator = DatasetGenerator(job.data.generator, design, job.data.designs[design], seed)
    number = whole_number("run", run, 0, (job.data.runs or 1) - 1)
    data, _ = generator.generate(number, whole_number("redraws", redraws, 0, job.data.redraw))
    return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)


def weights(n: int, *, replicates: int, seed: int) -> xr.DataArray:
    """The lazy ``(replicate, row)`` counts that ``bootstrap`` gives ``n`` ungrouped, complete rows.

    Examples
    --------
    >>> weights(5, replicates=3, seed=1).sum("row").values
    array([5, 5, 5])
    """
    shape = (
        whole_number("replicates", replicates, 1, MAX_REPLICATES),
        whole_number("n", n, 1, _MAX_ROWS),
    )
    stream = Multinomial(weights_key(Stream(whole_number("seed", seed, 0, MAX_SEED), ALL, 0)), n)
    rows = min(shape[1], 128 * BLOCK_ROWS)
    chunks = dask.array.core.normalize_chunks((max(1, 2**22 // rows), rows), shape)
    counts = dask.array.map_blocks(
        partial(_weight_block, stream), chunks=chunks, meta=np.empty((0, 0), np.int64)
    )
    return xr.DataArray(counts, {"replicate": np.arange(shape[0])}, ("replicate", "row"), "weights")


def _weight_block(stream: Multinomial, block_info: Any = None) -> Ints:
    replicates, rows = (range(*ends) for ends in block_info[None]["array-location"])
    return stream.dense(replicates, rows).astype(np.int64)
