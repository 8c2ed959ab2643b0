"""What a run of a user's function costs beyond its own time and the generator's, on one thread.

python benchmarks/function_overhead.py [RUNS]
"""

import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd

import robustboot as rb

N, NAMES = 100, ["x1", "x2", "x3", "x4", "y"]
TABLE = pd.DataFrame(
    {"estimate": 0.0, "se": 1.0, "lower": -2.0, "upper": 2.0, "pvalue": 0.5}, index=NAMES
)
ESTIMATES = dict.fromkeys(NAMES, 0.0)


def generator(rng):
    return dict(zip(NAMES, rng.normal(size=(len(NAMES), N)), strict=True)), ESTIMATES


def gives_a_frame(data):
    """Each of these takes no time of its own."""
    return TABLE


def gives_a_mapping(data):
    return ESTIMATES


def asks_for_rng(data, rng):
    return TABLE


def seconds(action):
    """Of the processor, in all threads."""
    started = time.process_time()
    action()
    return time.process_time() - started


def main(runs):
    rng = np.random.default_rng(1)
    own = seconds(lambda: [generator(rng) and None for _ in range(runs)])
    print(f"{runs:,} runs of {N} rows and {len(NAMES)} columns; ms a run, with the job's set-up")
    print(f"{'the generator':<28}{1e3 * own / runs:.3f}")
    for function in (gives_a_mapping, gives_a_frame, asks_for_rng):
        config = {"seed": 1, "data": {"generator": generator}, "analysis": [{"function": function}]}
        rb.run(config | {"runs": 10})
        with tempfile.TemporaryDirectory() as folder:
            for where, store in {"memory": None, "store": Path(folder, "cube.zarr")}.items():
                total = seconds(lambda c=config, s=store: rb.run(c | {"runs": runs}, store=s))
                print(f"{f'{function.__name__}, {where}':<28}{1e3 * (total - own) / runs:.3f}")


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous", num_workers=1):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
