"""What a job on 10 billion rows and 1,000 workers costs its client and its scheduler.

    python benchmarks/graph_size.py [--partitions 40000] [--workers 1000]

The graphs are those for so many workers, and two real ones run them. Each partition is a stand-in
of one row, so that only the overhead is left. The computing time, and what the client computes
between passes, come from a real job on 5 million rows. All times are those of the processor.
"""

import argparse
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from unittest import mock

import dask
import fsspec

import robustboot as rb
from harness import FILE_ROWS, regression_frame, row, table, workers, write_rows
from out_of_core import counted_passes
from robustboot._data.groups import Groups
from robustboot._data.partitions import Partitions
from robustboot._engine.datasets.scan import scan_groups
from robustboot._engine.run_out_of_core import Passes, ProgramOnRows, drive
from robustboot._formula.parse import parse
from robustboot._io.files import DataFile
from robustboot._io.frames import to_table
from robustboot._scheduling import runner as runners
from robustboot_kernels.passes import Running, total

REAL_PARTITIONS = 20
ONE_ROW = regression_frame(1, 11)
COLUMNS = tuple(ONE_ROW.columns)


def real_job(folder: Path, method: rb.FRB) -> tuple[int, float, float]:
    """The passes, the workers' seconds for one partition, and the client's own seconds."""
    rb.bootstrap(folder / "part-[01].parquet", "y ~ .", method, replicates=100)  # loads kernels
    with (
        dask.config.set(num_workers=1),
        mock.patch.object(runners._Threads, "can_keep", return_value=False),
        counted_passes() as passes,
    ):
        whole, own = time.process_time(), time.thread_time()
        rb.bootstrap(folder, "y ~ .", method, replicates=1000, seed=1)
        whole, own = time.process_time() - whole, time.thread_time() - own
    return len(passes), (whole - own) / REAL_PARTITIONS, own


@cache
def _table():
    return to_table(ONE_ROW, COLUMNS, "the row")


def stand_in(*_where):
    """It is given what the reader of a Parquet file is, so that it is as costly to send."""
    return _table()


def column_sums(passes: int):
    for _ in range(passes):
        sums = yield from total(lambda rows: rows.x.sum(axis=0))
    return sums


def empty_job(count: int, threads: int, passes: int) -> tuple[list[float], int]:
    """The seconds of client and scheduler after each pass, and the tasks of one."""
    from graph_size import stand_in  # by name, as the workers find the package's readers

    system, spent = fsspec.filesystem("file"), []
    files = [DataFile(system, f"/data/rows/part-{i}.parquet", 22_000_000) for i in range(count)]
    readers = [partial(stand_in, file, COLUMNS, {}, range(1), 0) for file in files]
    compute = runners.Runner.compute

    def timed(runner, values, title, *more):
        results = compute(runner, values, title, *more)
        if title != "Reading":
            spent.append(time.process_time() - started)
        return results

    with (
        workers(2) as client,
        mock.patch.object(runners._Cluster, "threads", threads),
        mock.patch.object(runners._Cluster, "can_keep", return_value=False),
        mock.patch.object(runners.Runner, "compute", timed),
        runners.open_runner() as runner,
    ):
        started = time.process_time()
        groups = Groups.of(Partitions(readers, list(map(str, files))), (), runner)
        (scan,) = scan_groups(groups, [parse("y ~ .", COLUMNS)], len(COLUMNS), runner)
        running, before = Running(column_sums(passes - 1)), client.cluster.scheduler.n_tasks
        program = ProgramOnRows(running, scan.samples[0].design, scan.pieces(groups, 0, 0))
        list(drive([Passes(groups.partitions, [program], None)], runner))
        assert running.result()[0] == count
        return spent, (client.cluster.scheduler.n_tasks - before) // (passes - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partitions", type=int, default=40_000)
    parser.add_argument("--workers", type=int, default=1000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = write_rows(Path(name), REAL_PARTITIONS * FILE_ROWS)
        methods = {"rows": rb.FRB(), "bundles": rb.FRB(bundles=True)}
        jobs = {label: real_job(folder, method) for label, method in methods.items()}
    most = max(passes for passes, _, _ in jobs.values())
    spent, tasks = empty_job(given.partitions, given.workers, most)
    times = "computing, a worker", "the empty graphs", "share", "the client between passes"
    table("1,000 replicates of", "passes", "tasks a pass", *times)
    for label, (passes, each, own) in jobs.items():
        computing, overhead = each * given.partitions / given.workers, spent[passes - 1]
        seconds = f"{computing:.1f} s", f"{overhead:.1f} s", f"{overhead / computing:.0%}"
        row(label, passes, f"{tasks:,}", *seconds, f"{own:.1f} s")


if __name__ == "__main__":
    main()
