"""What the benchmarks share: data, timing, peak memory, and R."""

import logging
import os
import shutil
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from robustboot_kernels.blas import single_threaded

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_R_TIMER = """
data <- read.csv("{path}")
job <- function() {{ {code} }}
once <- system.time(job())[["elapsed"]]
times <- if (once > 5) once else replicate(7, {{
    count <- ceiling(0.2 / max(once, 0.002))
    system.time(for (i in seq_len(count)) job())[["elapsed"]] / count
}})
cat(median(times))
"""


def regression_frame(n: int, p: int, outliers: float = 0.1, seed: int = 0) -> pd.DataFrame:
    """``p`` coefficients, the intercept included, all 1. The last rows are outliers."""
    rng = np.random.default_rng(seed)
    x, errors = rng.standard_normal((p - 1, n)), rng.standard_normal(n)
    errors[n - round(outliers * n) :] += 10
    columns = {f"x{j}": column for j, column in enumerate(x, 1)}
    return pd.DataFrame(columns | {"y": 1 + x.sum(axis=0) + errors})


def median_seconds(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """Warm and on one thread. The jobs take turns, so that a noisy moment hits them all."""
    times: list[list[float]] = [[] for _ in jobs]
    with single_threaded(), dask.config.set(num_workers=1):
        for _ in range(repeats + 1):
            for job, taken in zip(jobs, times, strict=True):
                started = time.perf_counter()
                job()
                taken.append(time.perf_counter() - started)
    return [statistics.median(taken[1:]) for taken in times]


def r_seconds(code: str, data: pd.DataFrame, *packages: str) -> float | None:
    """The time of R ``code`` that reads ``data``; None if R or a package is not installed."""
    load = "".join(f"suppressMessages(library({name}));" for name in packages)
    if not shutil.which("Rscript") or _rscript(load, check=False).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        return float(_rscript(load + _R_TIMER.format(path=path, code=code), check=True).stdout)


def _rscript(code: str, check: bool) -> "subprocess.CompletedProcess[str]":
    options = {"capture_output": True, "text": True, "env": os.environ | _ONE_THREAD}
    return subprocess.run(["Rscript", "-"], input=code, check=check, **options)


@contextmanager
def peak_memory(*pids: int) -> Iterator[dict[int, int]]:
    """Yield the highest resident size of each process so far, sampled 20 times a second."""
    peaks, stop = dict.fromkeys(pids, 0), threading.Event()

    def watch() -> None:
        while not stop.wait(0.05):
            for pid in pids:
                with suppress(psutil.NoSuchProcess):
                    peaks[pid] = max(peaks[pid], psutil.Process(pid).memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        stop.set()
        watcher.join()


@contextmanager
def workers(count: int, memory: str = "1GB") -> Iterator[Client]:
    """Worker processes of one thread, which Dask kills if they exceed ``memory``."""
    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def versus(job: str, ours: float, peer: str, theirs: float | None) -> str:
    """A row of a Markdown table: job, our time, peer, its time, and how many times ours that is."""
    rest = "not run | -" if theirs is None else f"{duration(theirs)} | {theirs / ours:.3g}"
    return f"| {job} | {duration(ours)} | {peer} | {rest} |"


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
