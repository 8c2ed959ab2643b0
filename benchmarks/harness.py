"""What the benchmarks share: data, timing, peak memory and tables."""

import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
from distributed import Client

from robustboot._scheduling.clusters import local_cluster
from robustboot_kernels.numerics.blas import single_threaded

FILE_ROWS = 250_000


def regression_frame(n: int, p: int, outliers: float = 0.1, seed: int = 0) -> pd.DataFrame:
    """``p`` coefficients, the intercept included, all 1. The last rows are outliers."""
    rng = np.random.default_rng(seed)
    x, errors = rng.standard_normal((p - 1, n)), rng.standard_normal(n)
    errors[n - round(outliers * n) :] += 10
    columns = {f"x{j}": column for j, column in enumerate(x, 1)}
    return pd.DataFrame(columns | {"y": 1 + x.sum(axis=0) + errors})


def write_rows(
    folder: Path, rows: int, make: Callable[[int, float, int], pd.DataFrame] | None = None
) -> Path:
    """Parquet files of ``make(n, outliers, seed)``. The last tenth of the rows are outliers."""
    folder.mkdir(exist_ok=True)
    count = rows // FILE_ROWS
    for i in range(count):
        outliers = min(max(i + 1 - 0.9 * count, 0.0), 1.0)
        frame = (
            make(FILE_ROWS, outliers, i) if make else regression_frame(FILE_ROWS, 11, outliers, i)
        )
        frame.to_parquet(folder / f"part-{i}.parquet", compression=None, use_dictionary=False)
    return folder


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


def workers(count: int) -> AbstractContextManager[Client]:
    """As ``--workers`` starts them. Dask kills one that takes over 1 GB."""
    return local_cluster(count, memory_limit="1GB")


def table(*names: str) -> None:
    """Begin a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def duration(seconds: float) -> str:
    if seconds >= 600:
        return f"{seconds / 60:.3g} min"
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
