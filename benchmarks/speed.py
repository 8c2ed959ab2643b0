"""Regression beside R's lmrob and beside the arithmetic floor: warm, one thread, medians.

python benchmarks/speed.py
"""

import tempfile
from functools import partial

import numpy as np

import robustboot as rb
from harness import median_seconds, r_seconds, regression_frame, versus

LMROB = "lmrob(y ~ ., data)"
TERMS = 78  # for each row, with 11 coefficients


def bare_product(replicates: int, n: int) -> None:
    """The work of one ``replicates x n x 78`` product, on two factors that are used again."""
    left, right = np.ones((replicates, 2048)), np.ones((2048, TERMS))
    for _ in range(round(n / 2048)):
        left @ right


def campaign(runs: int) -> None:
    config = {
        "runs": runs,
        "data": {"generator": "linear", "n": 100, "p": 5, "contamination": 0.1, "shift": 10.0},
        "analysis": [{"model": "y ~ ."}],
    }
    with tempfile.TemporaryDirectory() as folder:
        rb.run(config, store=f"{folder}/cube.zarr")


def main() -> None:
    print("| job | robustboot | against | its time | ratio |\n|---|---|---|---|---|")
    small = regression_frame(2000, 11)
    (ours,) = median_seconds(partial(rb.bootstrap, small, "y ~ .", replicates=5000), repeats=15)
    lmrob = r_seconds(LMROB, small, "robustbase")
    print(versus("fit and 5,000 replicates, n=2,000, p=11", ours, "lmrob, fit only", lmrob))

    (ours,) = median_seconds(partial(campaign, 1000), repeats=3)
    lmrob = r_seconds(LMROB, regression_frame(100, 5), "robustbase")
    print(
        versus("campaign, per data set, n=100, p=5, B=2,000", ours / 1000, "lmrob, fit only", lmrob)
    )

    large = regression_frame(10**6, 11)
    fit, whole, product = median_seconds(
        partial(rb.fit, large, "y ~ ."),
        partial(rb.bootstrap, large, "y ~ .", replicates=1000),
        partial(bare_product, 1000, len(large)),
        repeats=3,
    )
    print(versus("1,000 replicates, n=1,000,000, p=11", whole - fit, "bare product", product))
    print(versus("fit, n=1,000,000, p=11", fit, "lmrob", r_seconds(LMROB, large, "robustbase")))


if __name__ == "__main__":
    main()
