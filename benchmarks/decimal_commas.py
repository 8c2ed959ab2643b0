"""How much longer a 100 MB text file takes with decimal commas than with points.

python benchmarks/decimal_commas.py [MEGABYTES]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

import robustboot as rb
from harness import duration, median_seconds, regression_frame, row, table
from robustboot._io.open_source import open_source
from robustboot._scheduling.runner import open_runner

BYTES_PER_ROW = 93
FORMS = {
    "1.5,2.5": bytes.maketrans(b"", b""),
    "1,5;2,5": bytes.maketrans(b".,", b",;"),
    "1.5;2.5": bytes.maketrans(b",", b";"),
}


def read(path: Path) -> None:
    source = open_source(path)
    with open_runner() as runner:
        for part in source.partitions(source.columns, runner, whole=False).parts:
            part()


def fit(path: Path) -> None:
    """By least squares, so that reading is most of the work."""
    rb.fit(path, rb.Regression("y ~ .", estimator="ols"))


def main(megabytes: int) -> None:
    frame = regression_frame(megabytes * 10**6 // BYTES_PER_ROW, 10).round(6)
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), sink)
    text = sink.getvalue().to_pybytes()
    print(f"{len(text) / 1e6:.0f} MB, {len(frame):,} rows")
    table("Task", "Form", "Time", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.csv") for i in range(len(FORMS))]
        for path, marks in zip(paths, FORMS.values(), strict=True):
            path.write_bytes(text.translate(marks))
        for job in (read, fit):
            seconds = median_seconds(*(partial(job, path) for path in paths), repeats=3)
            for form, taken in zip(FORMS, seconds, strict=True):
                row(job.__name__, f"`{form}`", duration(taken), f"{taken / seconds[0]:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
