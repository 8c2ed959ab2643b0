"""A fit with 1,000 replicates on Parquet files, on workers limited to 1 GB each.

    python benchmarks/out_of_core.py [regression] [logistic]

Rows have 10 predictors and take 88 bytes in a temporary folder: 4.4 GB at most.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import SchedulerPlugin

import robustboot as rb
from harness import FILE_ROWS, peak_memory, row, table, workers, write_rows
from robustboot._generators.logistic import logistic

LOGISTIC_SLOPE = 0.3


class Reads(SchedulerPlugin):
    """Counts the tasks that read a partition."""

    count = 0

    def transition(self, key, start, finish, *args, **kwargs) -> None:
        self.count += finish == "memory" and str(key).startswith(("count-", "visit-"))


def logistic_frame(n: int, outliers: float, seed: int) -> pd.DataFrame:
    options = {"slope": LOGISTIC_SLOPE, "contamination": outliers, "delta": 5.0}
    return pd.DataFrame(logistic(np.random.default_rng(seed), n=n, p=10, **options)[0])


def measure(folder: Path, model: rb.Regression | rb.Logistic, slope: float, count: int) -> None:
    files = len(list(folder.iterdir()))
    with workers(count) as client, tempfile.TemporaryDirectory() as store:
        rb.bootstrap(folder / "part-[01].parquet", model, replicates=100)  # loads the kernels
        client.cluster.scheduler.add_plugin(reads := Reads())
        pids = client.run(os.getpid).values()
        with peak_memory(os.getpid(), *pids) as peaks:
            started = time.perf_counter()
            cube = rb.bootstrap(folder, model, replicates=1000, seed=1, store=store)
            seconds = time.perf_counter() - started
        assert set(client.run(os.getpid).values()) == set(pids), "a worker ran out of memory"
        error = float(abs(cube["estimate"][1:11] - slope).max())
    on_client, *on_workers = (peak / 1e6 for peak in peaks.values())
    memory = f"{max(on_workers):.0f} MB", f"{on_client:.0f} MB"
    job = model.estimator.upper(), f"{files * FILE_ROWS:,}", count
    row(*job, f"{seconds:.1f} s", f"{reads.count / files:g}", *memory, f"{error:.4f}")


def main(names: list[str]) -> None:
    measures = "time", "passes", "peak, worker", "peak, client", "largest error of a slope"
    table("fit", "rows", "workers", *measures)
    if "regression" in names:
        for rows, counts in {5_000_000: (1, 2), 50_000_000: (2,)}.items():
            with tempfile.TemporaryDirectory() as folder:
                write_rows(Path(folder), rows)
                for count in counts:
                    measure(Path(folder), rb.Regression("y ~ ."), 1.0, count)
    if "logistic" in names:
        with tempfile.TemporaryDirectory() as folder:
            write_rows(Path(folder), 10_000_000, logistic_frame)
            measure(Path(folder), rb.Logistic("y ~ ."), LOGISTIC_SLOPE, 2)


if __name__ == "__main__":
    main(sys.argv[1:] or ["regression", "logistic"])
