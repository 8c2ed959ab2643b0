"""Time and memory of many small fits on two workers of 1 GB, and their growth with the number.

    python benchmarks/grid_scale.py [SHARE]

``SHARE`` scales all sizes down, as 0.1 does for a quick look. Each job reads its input from disk
and writes a store. The scheduler lives in the client's process.
"""

import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

import robustboot as rb
from harness import duration, peak_memory, row, table, workers

OPTIONS = {"replicates": 1000, "seed": 1}


def noise(shape: tuple[int, ...], chunks: tuple[int, ...]) -> dask.array.Array:
    """With 5% outliers."""
    rng = dask.array.random.default_rng(0)
    return rng.standard_normal(shape, chunks=chunks) + 10 * (
        rng.random(shape, chunks=chunks) < 0.05
    )


def maps(folder: Path, cells: int) -> dict:
    """One chunk for each year, as a model writes them, which is the worst case."""
    shape = (40, max(1, cells // 1000), 1000)
    tas = xr.DataArray(noise(shape, (1, *shape[1:])), dims=("year", "lat", "lon"), name="tas")
    tas.assign_coords(year=1981 + np.arange(40)).to_zarr(folder, consolidated=False)
    return {"data": folder, "model": "tas ~ year", "dim": "year", "keep": "intervals"}


def responses(folder: Path, genes: int) -> dict:
    design = {"age": np.random.default_rng(1).normal(50, 10, 60), "treated": np.arange(60) % 2}
    y = ("sample", "gene"), noise((60, genes), (60, 5000))
    data = xr.Dataset({"y": y, **{name: ("sample", each) for name, each in design.items()}})
    data.to_zarr(folder, consolidated=False)
    return {"data": folder, "model": "y ~ treated + age", "dim": "sample"}


def groups(folder: Path, count: int) -> dict:
    """One file for each year, with a row of every group."""
    folder.mkdir()
    sites, y = [f"site {i}" for i in range(count)], noise((40, count), (40, count)).compute()
    for i, values in enumerate(y):
        frame = pd.DataFrame({"site": sites, "year": 1981 + i, "y": values})
        frame.to_parquet(folder / f"part-{i}.parquet")
    return {"data": folder, "model": "y ~ year", "by": "site", "keep": "intervals"}


JOBS = {
    "cells of 40 steps": (maps, 1_000_000),
    "responses of 60 rows": (responses, 20_000),
    "groups of 40 rows": (groups, 100_000),
}


def measure(name: str, count: int) -> tuple[float, int, int, int]:
    make = JOBS[name][0]
    warnings.simplefilter("ignore", rb.RobustbootWarning)  # a few fits in a million fail
    with tempfile.TemporaryDirectory() as folder:
        small, job = make(Path(folder, "small"), 1000), make(Path(folder, "input"), count)
        with workers(2) as client:
            client.run(lambda: rb.bootstrap.__name__)  # imports the package
            for _ in range(3):  # each worker loads the kernels
                rb.bootstrap(**small, **OPTIONS)
            pids = list(client.run(os.getpid).values())
            with peak_memory(os.getpid(), *pids) as peaks:
                started = time.perf_counter()
                cube = rb.bootstrap(**job, **OPTIONS, store=Path(folder, "cube.zarr"))
                seconds = time.perf_counter() - started
            assert set(client.run(os.getpid).values()) == set(pids), "a worker ran out of memory"
            irregular = int((cube["status"] != 0).sum())
    return seconds, peaks.pop(os.getpid()), max(peaks.values()), irregular


def main(share: float) -> None:
    memory = "peak, client and scheduler", "peak, worker"
    table("job", "time", "each", "growth", *memory, "not `ok`")
    for name, (_, most) in JOBS.items():
        before = None
        for count in (round(share * most / 10), round(share * most)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, *peaks, irregular = fresh.submit(measure, name, count).result()
            growth, before = f"{seconds / before:.1f}" if before else "", seconds
            sizes = (f"{peak / 1e6:.0f} MB" for peak in peaks)
            times = duration(seconds), duration(seconds / count)
            row(f"{count:,} {name}", *times, growth, *sizes, irregular)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
