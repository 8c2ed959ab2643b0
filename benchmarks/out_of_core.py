"""MM regression with 1,000 replicates on Parquet files, on workers limited to 1 GB each.

    python benchmarks/out_of_core.py [ROWS]

It writes ROWS (by default 50 million) rows of 10 predictors to a temporary folder, 88 bytes each.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from distributed import SchedulerPlugin

import robustboot as rb
from harness import peak_memory, regression_frame, workers

FILE_ROWS = 250_000


def write_rows(folder: Path, rows: int) -> Path:
    """The last tenth of the files hold nothing but outliers."""
    folder.mkdir()
    count = rows // FILE_ROWS
    for i in range(count):
        frame = regression_frame(FILE_ROWS, 11, outliers=float(i >= 0.9 * count), seed=i)
        frame.to_parquet(folder / f"part-{i}.parquet", compression=None, use_dictionary=False)
    return folder


class Reads(SchedulerPlugin):
    """Counts the tasks that read a partition."""

    count = 0

    def transition(self, key, start, finish, *args, **kwargs) -> None:
        self.count += finish == "memory" and str(key).startswith(("count-", "visit-"))


def measure(folder: Path, count: int) -> str:
    files = len(list(folder.iterdir()))
    with workers(count) as client, tempfile.TemporaryDirectory() as store:
        rb.bootstrap(folder / "part-[01].parquet", "y ~ .", replicates=100)  # loads the kernels
        client.cluster.scheduler.add_plugin(reads := Reads())
        pids = client.run(os.getpid).values()
        with peak_memory(os.getpid(), *pids) as peaks:
            started = time.perf_counter()
            cube = rb.bootstrap(folder, "y ~ .", replicates=1000, seed=1, store=store)
            seconds = time.perf_counter() - started
        passes = reads.count / files
        assert set(client.run(os.getpid).values()) == set(pids), "a worker ran out of memory"
        error = float(abs(cube["estimate"][:-1] - 1).max())
    on_client, *on_workers = (peak / 1e6 for peak in peaks.values())
    cells = [f"{files * FILE_ROWS:,}", count, f"{seconds:.1f} s", f"{passes:g}"]
    cells += [f"{max(on_workers):.0f} MB", f"{on_client:.0f} MB", f"{error:.4f}"]
    return f"| {' | '.join(map(str, cells))} |"


def main(rows: int) -> None:
    print("| rows | workers | time | passes | peak, worker | peak, client | largest error |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as root:
        tenth = write_rows(Path(root, "tenth"), rows // 10)
        print(measure(tenth, 1), flush=True)
        print(measure(tenth, 2), flush=True)
        print(measure(write_rows(Path(root, "whole"), rows), 2))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000_000)
