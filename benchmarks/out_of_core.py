"""Jobs with 1,000 replicates on Parquet files, on two workers limited to 1 GB each.

    python benchmarks/out_of_core.py regression [--rows 50e6] [--release FOLDER]
    python benchmarks/out_of_core.py logistic [--rows 10e6]
    python benchmarks/out_of_core.py billion [--rows 1e9]

The first two write rows of 10 predictors, 88 bytes each, to a temporary folder. ``--release`` names
the checkout of another version, which runs the same job first. The billion rows have two
predictors, and are links to 40 files of 250,000.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import robustboot as rb
from harness import FILE_ROWS, peak_memory, regression_frame, row, table, workers, write_rows
from robustboot._generators.logistic import logistic
from robustboot._scheduling.runner import Runner

LOGISTIC_SLOPE = 0.3
DISTINCT_FILES = 40
DEFAULT_ROWS = {"regression": 50e6, "logistic": 10e6, "billion": 1e9}


@contextmanager
def counted_passes() -> Iterator[list[str]]:
    """Yield the titles of the graphs that have visited every partition."""
    titles, compute = [], Runner.compute

    def counting(runner, values, title, *more):
        if title.startswith(("Pass", "Counting", "Checksumming")):
            titles.append(title)
        return compute(runner, values, title, *more)

    with mock.patch.object(Runner, "compute", counting):
        yield titles


def logistic_frame(n: int, outliers: float, seed: int) -> pd.DataFrame:
    options = {"slope": LOGISTIC_SLOPE, "contamination": outliers, "delta": 5.0}
    return pd.DataFrame(logistic(np.random.default_rng(seed), n=n, p=10, **options)[0])


def measure(name: str, folder: Path, model: object, method: rb.FRB, slope: float) -> int:
    """Print a row of the table, and return the number of passes."""
    with workers(2) as client, tempfile.TemporaryDirectory() as store:
        rb.bootstrap(folder / "part-[01].parquet", model, method, replicates=100)  # loads kernels
        pids = client.run(os.getpid).values()
        with peak_memory(os.getpid(), *pids) as peaks, counted_passes() as passes:
            started = time.perf_counter()
            cube = rb.bootstrap(folder, model, method, replicates=1000, seed=1, store=store)
            seconds = time.perf_counter() - started
        assert set(client.run(os.getpid).values()) == set(pids), "a worker ran out of memory"
        slopes = [label for label in cube["parameter"].values if label.startswith("x")]
        error = float(abs(cube["estimate"].sel(parameter=slopes) - slope).max())
        rows = int(cube["n_obs"].values.item())
    on_client, *on_workers = (peak / 1e6 for peak in peaks.values())
    memory = f"{max(on_workers):.0f} MB", f"{on_client:.0f} MB"
    row(name, f"{rows:,}", f"{seconds:.1f} s", len(passes), *memory, f"{error:.4f}")
    return len(passes)


def regression(folder: Path, rows: int, release: Path | None) -> None:
    write_rows(folder, rows)
    if release:
        path = os.pathsep.join(str(release.absolute() / each) for each in ("kernels", "pipeline"))
        command = [sys.executable, Path(__file__).with_name("other_version.py"), folder]
        seconds = float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))
        row("MM, other version", f"{rows:,}", f"{seconds:.1f} s", "", "", "", "")
    measure("MM", folder, "y ~ .", rb.FRB(), 1.0)
    measure("MM, bundles", folder, "y ~ .", rb.FRB(bundles=True), 1.0)


def billion(folder: Path, rows: int) -> None:
    write_rows(folder, DISTINCT_FILES * FILE_ROWS, lambda n, *rest: regression_frame(n, 3, *rest))
    for i in range(DISTINCT_FILES, rows // FILE_ROWS):
        (folder / f"part-{i}.parquet").hardlink_to(folder / f"part-{i % DISTINCT_FILES}.parquet")
    passes = measure("MM, bundles, 2 predictors", folder, "y ~ .", rb.FRB(bundles=True), 1.0)
    runs = np.array_split(sorted(map(str, folder.iterdir())), 64)
    with workers(2) as client:
        started = time.perf_counter()
        for _ in range(passes):
            read = sum(client.gather(client.map(_read_all, runs, pure=False)))
        seconds = time.perf_counter() - started
    row("only reading the files", f"{read:,}", f"{seconds:.1f} s", passes, "", "", "")


def _read_all(paths: list[str]) -> int:
    return sum(len(pq.ParquetFile(path).read(use_threads=False)) for path in paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=DEFAULT_ROWS)
    parser.add_argument("--rows", type=float)
    parser.add_argument("--release", type=Path)
    given = parser.parse_args()
    rows = int(given.rows or DEFAULT_ROWS[given.job])
    table("job", "rows", "time", "passes", "peak, worker", "peak, client", "worst error of a slope")
    with tempfile.TemporaryDirectory() as name:
        if given.job == "regression":
            regression(Path(name), rows, given.release)
        elif given.job == "billion":
            billion(Path(name), rows)
        else:
            write_rows(Path(name), rows, logistic_frame)
            measure("SWBY", Path(name), rb.Logistic("y ~ ."), rb.FRB(), LOGISTIC_SLOPE)


if __name__ == "__main__":
    main()
