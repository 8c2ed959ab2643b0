"""How the time and memory of an MM bootstrap grow, on one thread.

python benchmarks/scaling.py
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
import psutil

import robustboot as rb
from harness import duration, peak_memory, regression_frame, row, table

JOBS = [  # n, p, replicates, groups
    *((n, 11, 1000, 1) for n in (10**3, 10**4, 10**5, 10**6)),
    *((10**4, p, 1000, 1) for p in (2, 50, 200)),
    *((10**4, 11, count, 1) for count in (10**4, 10**5)),
    *((100, 5, 1000, groups) for groups in (10, 100, 1000)),
]


def measure(n: int, p: int, count: int, groups: int) -> tuple[float, float]:
    """The time, and the memory beyond what the process held with the data loaded."""
    data = regression_frame(n * groups, p, outliers=0).assign(g=np.arange(n * groups) % groups)
    formula, by = "y ~ . - g", "g" if groups > 1 else None
    dask.config.set(num_workers=1)
    rb.bootstrap(regression_frame(3000, 3), "y ~ .", replicates=100)
    before = psutil.Process().memory_info().rss
    with peak_memory(os.getpid()) as peaks:
        started = time.perf_counter()
        rb.bootstrap(data, formula, replicates=count, by=by)
        seconds = time.perf_counter() - started
        peak = max(peaks[os.getpid()], psutil.Process().memory_info().rss)
    return seconds, peak - before


def in_fresh_process(*job: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(measure, *job).result()


def main() -> None:
    table("n", "p", "replicates", "scenarios", "time", "added memory")
    for job in JOBS:
        seconds, memory = in_fresh_process(*job)
        row(*(f"{size:,}" for size in job), duration(seconds), f"{memory / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
