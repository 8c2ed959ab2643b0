"""The batch kernel beside the general path, on the same data sets and the same weights.

python benchmarks/batch_search.py [DATA_SETS_PER_DESIGN]
"""

import sys

import numpy as np

from harness import row, table
from robustboot_kernels.fit import fit
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import run
from robustboot_kernels.regression.batch.estimator import BatchRegression
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.replicates import fast_replicates
from robustboot_kernels.rows import Rows

SIZES = (12, 2), (40, 2), (480, 2), (20, 3), (60, 3), (60, 4), (30, 5), (100, 5), (300, 6), (80, 10)
KINDS = "normal", "t(2)", "10% shifted", "30% shifted", "20% leverage", "40% leverage", "a factor"
REPLICATES = range(200)


def data_sets(count: int, n: int, p: int, kind: str, seed: int = 0) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng([seed, n, p, KINDS.index(kind)])
    x, errors = rng.standard_normal((count, n, p)), rng.standard_normal((count, n))
    x[..., 0], bad = 1.0, slice(round(n * int(kind[:2]) / 100) if "%" in kind else n // 10)
    if kind == "t(2)":
        errors = rng.standard_t(2, (count, n))
    if kind == "a factor":
        x[..., 1:] = (np.arange(n) % p)[:, None] == np.arange(1, p)
    y = x.sum(axis=2) + errors
    if kind.endswith(("shifted", "factor")):
        y[:, bad] += 6
    if kind.endswith("leverage"):
        x[:, bad, 1] += 10
        y[:, bad] += 30
    return x, y


def compare(count: int, n: int, p: int, kind: str) -> np.ndarray:
    """For each data set that the kernel takes: the ratio of the scales, and the largest gaps
    between the estimates and between the replicates, in standard errors."""
    x, y = data_sets(count, n, p, kind)
    estimator, key = HighBreakdown(("x",) * p, True, 0.5, 0.95), stream_key("benchmark")
    fits = BatchRegression(estimator).fit(x, y, np.ones(y.shape, dtype=bool))
    made, found = fits.replicates(key, REPLICATES, linear=False), []
    for i, member in enumerate(fits.members):
        rows = Rows(x[member], y[member, :, None])
        general = run(fit(estimator, n), rows)
        values = run(fast_replicates(general, Multinomial(key, n), REPLICATES), rows).values
        se, shifts = general.asymptotic_se, np.abs(values - general.estimate)
        found.append(
            [
                fits.estimate[i, -1] / general.estimate[-1],
                (np.abs(fits.estimate[i] - general.estimate) / se).max(),
                (np.abs(made.values[i] - values) / np.maximum(se, shifts)).max(),
            ]
        )
    return np.array(found)


def report(n: object, p: object, count: int, found: np.ndarray) -> None:
    ratios, estimates, replicates = found.T
    shares = (len(found) / count, (ratios > 1 + 1e-6).mean(), (ratios < 1 - 1e-6).mean())
    gap = replicates[estimates < 1e-6].max()
    row(n, p, f"{count:,}", *(f"{share:.2%}" for share in shares), f"{gap:.0e} se")


def main(count: int) -> None:
    table("n", "p", "data sets", "taken", "its scale is higher", "is lower", "replicates differ by")
    found = []
    for n, p in SIZES:
        found.append(np.vstack([compare(count, n, p, kind) for kind in KINDS]))
        report(n, p, count * len(KINDS), found[-1])
    report("all", "", count * len(KINDS) * len(SIZES), np.vstack(found))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
