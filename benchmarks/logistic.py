"""Logistic regression beside R's BYlogreg, and on Parquet files with workers of 1 GB each.

    python benchmarks/logistic.py [ROWS]

It writes ROWS (by default 10 million) rows of 10 predictors to a temporary folder, 88 bytes each.
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import robustboot as rb
from harness import median_seconds, peak_memory, r_seconds, versus, workers
from robustboot._generators.logistic import logistic

BYLOGREG = "suppressMessages(BYlogreg(as.matrix(data[-1]), data$y, initwml = {}))"
FILES = 40
SLOPE = 0.3


def logistic_frame(n: int, p: int, contamination: float, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    columns, _ = logistic(rng, n=n, p=p, slope=SLOPE, contamination=contamination, delta=5.0)
    return pd.DataFrame(columns)


def beside_r() -> None:
    print("| job | robustboot | against | its time | ratio |\n|---|---|---|---|---|")
    model = rb.Logistic("y ~ .", estimator="sby")
    for p in (2, 10):
        frame = logistic_frame(10_000, p, 0.0)
        (ours,) = median_seconds(partial(rb.bootstrap, frame, model, replicates=2000))
        job = f"SBY fit and 2,000 replicates, n=10,000, {p} predictors"
        for start in ("TRUE", "FALSE"):
            theirs = r_seconds(BYLOGREG.format(start), frame, "robustbase")
            print(versus(job, ours, f"BYlogreg(initwml={start}), fit only", theirs), flush=True)


def out_of_core(folder: Path, estimator: str) -> str:
    model = rb.Logistic("y ~ .", estimator=estimator)
    with workers(2) as client, tempfile.TemporaryDirectory() as store:
        rb.bootstrap(folder / "part-[01].parquet", model, replicates=100)  # loads the kernels
        pids = set(client.run(os.getpid).values())
        with peak_memory(*pids) as peaks:
            started = time.perf_counter()
            cube = rb.bootstrap(folder, model, replicates=1000, seed=1, store=store)
            seconds = time.perf_counter() - started
        assert set(client.run(os.getpid).values()) == pids, "a worker ran out of memory"
        rows, error = int(cube["n_obs"][0]), float(abs(cube["estimate"][1:] - SLOPE).max())
    memory = max(peaks.values()) / 1e6
    return f"| {estimator} | {rows:,} | {seconds:.1f} s | {memory:.0f} MB | {error:.4f} |"


def main(rows: int) -> None:
    beside_r()
    print("\n| estimator | rows | time | peak, worker | largest error of a slope |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for i in range(FILES):  # the last holds nothing but bad leverage points
            frame = logistic_frame(rows // FILES, 10, float(i == FILES - 1), seed=i)
            frame.to_parquet(f"{folder}/part-{i}.parquet", compression=None, use_dictionary=False)
        for estimator in ("sby", "swby"):
            print(out_of_core(Path(folder), estimator), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
