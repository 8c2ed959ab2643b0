"""Print the seconds of the MM job of ``out_of_core.py`` on a folder, through the public API alone.

That script runs this one with another version of robustboot on the path.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import dask
from distributed import Client

import robustboot as rb

if __name__ == "__main__":
    folder, setting = Path(sys.argv[1]), "distributed.nanny.pre-spawn-environ"
    malloc = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**22}  # as --workers has
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        dask.config.set({setting: dask.config.get(setting) | malloc}),
        Client(**workers, **quiet),
        tempfile.TemporaryDirectory() as store,
    ):
        rb.bootstrap(folder / "part-[01].parquet", "y ~ .", replicates=100)  # loads the kernels
        started = time.perf_counter()
        rb.bootstrap(folder, "y ~ .", replicates=1000, seed=1, store=store)
        print(time.perf_counter() - started)
