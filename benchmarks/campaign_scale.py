"""Whether a campaign's start and the memory of client and scheduler depend on its size.

    python benchmarks/campaign_scale.py

The data sets are tiny, so that a million take minutes. The scheduler lives in the client's process.
"""

import multiprocessing
import os
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import robustboot as rb
from harness import duration, peak_memory, row, table, workers

DESIGNS = 10


def config(data_sets: int, replicates: int) -> dict:
    return {
        "runs": data_sets // DESIGNS,
        "replicates": replicates,
        "data": {"generator": "location", "n": 20},
        "grid": {"contamination": [i / 40 for i in range(DESIGNS)]},
        "analysis": [{"model": {"kind": "location", "column": "x", "estimator": "mean"}}],
    }


def time_to_first_result(store: Path, started: float, found: list[float]) -> None:
    while not (store / "status" / "c").exists():
        time.sleep(0.05)
    found.append(time.perf_counter() - started)


def measure(data_sets: int, replicates: int) -> list[str]:
    with workers(2) as client, tempfile.TemporaryDirectory() as folder:
        rb.run(config(100, replicates))  # loads the kernels
        store, first, pids = Path(folder, "cube.zarr"), [], client.run(os.getpid).values()
        with peak_memory(os.getpid()) as running:
            started = time.perf_counter()
            threading.Thread(target=time_to_first_result, args=(store, started, first)).start()
            cube = rb.run(config(data_sets, replicates), store=store)
            seconds = time.perf_counter() - started
        with peak_memory(*pids) as reducing:
            started = time.perf_counter()
            assert cube.rb.performance(0.9).compute()["runs"][0].sum() == data_sets
            reduction = time.perf_counter() - started
        assert set(client.run(os.getpid).values()) == set(pids), "a worker ran out of memory"
    return [
        f"{data_sets:,}",
        f"{cube['replicates'].nbytes / 1e9:.2f} GB",
        *map(duration, (first[0], seconds)),
        f"{running[os.getpid()] / 1e6:.0f} MB",
        duration(reduction),
        f"{max(reducing.values()) / 1e6:.0f} MB",
    ]


def main() -> None:
    running = "first result", "whole run", "peak, client and scheduler"
    table("data sets", "cube", *running, "`performance()`", "its peak, worker")
    for data_sets in (100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            row(*fresh.submit(measure, data_sets, 300).result())


if __name__ == "__main__":
    main()
