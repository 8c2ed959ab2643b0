"""What checksums, and flushing to disk, add to the time of a stored campaign.

    python benchmarks/checksums.py

Each campaign is run into a new store and then summarised, so every chunk is written and read.
The second is the worst case: its fits cost next to nothing, and its replicates are many.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from unittest import mock

import dask
from zarr.codecs import Crc32cCodec

import robustboot as rb
from harness import duration, row, table
from robustboot._cube import arrays

REPEATS = 5
CAMPAIGNS = {
    "MM regression, 400 runs": {
        "runs": 200,
        "data": {"generator": "linear"},
        "grid": {"n": [50, 100]},
        "analysis": [{"model": "y ~ ."}],
    },
    "mean of 20 values, 2,000 runs": {
        "runs": 2000,
        "data": {"generator": "location", "n": 20},
        "analysis": [{"model": {"kind": "location", "column": "x", "estimator": "mean"}}],
    },
}


def cpu_seconds(config: dict) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        rb.run(config | {"seed": 1, "replicates": 2000}, store=f"{folder}/cube.zarr").rb.summary()
        return time.process_time() - started


def timed(function: Callable, spent: list[float]) -> Callable:
    def wrapper(*arguments: object) -> object:
        started = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            spent.append(time.perf_counter() - started)

    return wrapper


@contextmanager
def timing(checksums: list[float], flushes: list[float]) -> Iterator[None]:
    """The time in the codec is below the noise of a whole run, so it is also taken alone."""
    with (
        mock.patch.object(Crc32cCodec, "_encode_sync", timed(Crc32cCodec._encode_sync, checksums)),
        mock.patch.object(Crc32cCodec, "_decode_sync", timed(Crc32cCodec._decode_sync, checksums)),
        mock.patch.object(os, "fsync", timed(os.fsync, flushes)),
    ):
        yield


def measure(config: dict) -> list[str]:
    """The two sides take turns, on one thread."""
    checksums: list[float] = []
    flushes: list[float] = []
    with_them, without = [], []
    cpu_seconds(config | {"runs": 20})  # loads the kernels
    for _ in range(REPEATS):
        with timing(checksums, flushes):
            with_them.append(cpu_seconds(config))
        with mock.patch.object(arrays, "_CHECKSUM", ()):
            without.append(cpu_seconds(config))
    ratio = statistics.median(a / b for a, b in zip(with_them, without, strict=True))
    return [
        *(duration(statistics.median(each)) for each in (without, with_them)),
        f"{ratio - 1:+.1%}",
        *(f"{sum(each) / sum(with_them):.1%}" for each in (checksums, flushes)),
    ]


def main() -> None:
    table("campaign", "CPU without checksums", "with", "change", "in the codec", "waiting for disk")
    with dask.config.set(num_workers=1):
        for name, config in CAMPAIGNS.items():
            row(name, *measure(config))


if __name__ == "__main__":
    main()
