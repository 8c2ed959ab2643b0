"""The cost to client and scheduler of one pass over 10 billion rows, with no row read.

python benchmarks/graph_size.py
"""

import time

import cloudpickle

from harness import regression_frame, workers
from robustboot._data.partitions import InMemory
from robustboot._engine.datasets.base import Piece, Sample
from robustboot._engine.run_out_of_core import Passes, ProgramOnRows
from robustboot._formula.parse import parse
from robustboot._io.frames import to_table
from robustboot._scheduling.runner import open_runner
from robustboot_kernels.passes import Running, total

PARTITIONS, ROWS = 40_000, 250_000


def column_sums(rows):
    return rows.x.sum(axis=0)


def main() -> None:
    """Each partition is a stand-in that has one row, so that only the overhead is left."""
    row = regression_frame(1, 11)
    table = to_table(row, tuple(row.columns), "the row")
    design = Sample.of(parse("y ~ .", tuple(row.columns)), table).design
    pieces = [Piece(i, 0, ROWS, i * ROWS) for i in range(PARTITIONS)]
    program = ProgramOnRows(Running(total(column_sums)), design, pieces)
    with workers(2) as client, open_runner() as runner:
        shared = client.scatter(InMemory(table), broadcast=True)
        started = time.perf_counter()
        root, milestones = Passes([shared] * PARTITIONS, [program], None).graph()
        graph = dict(root.__dask_graph__())
        print(f"graph of {len(graph):,} tasks built in {time.perf_counter() - started:.1f} s")
        print(f"pickled: {len(cloudpickle.dumps(graph)) / 1e6:.0f} MB")
        started, cpu = time.perf_counter(), time.process_time()
        (result,) = runner.compute([root], "", milestones)
        assert result[0][0][0] == PARTITIONS
        print(f"run in {time.perf_counter() - started:.0f} s, ", end="")
        print(f"of which client and scheduler computed for {time.process_time() - cpu:.0f} s")


if __name__ == "__main__":
    main()
