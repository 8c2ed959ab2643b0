"""How often the search finds the good minimum among bad leverage points, beside lmrob.

python benchmarks/search.py [DATA_SETS]
"""

import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd

import robustboot as rb
from harness import row, table
from peers import r_job

ROWS = 100
LMROB = """
sapply(split(data[-1], data$set), function(part) {
    fit <- suppressWarnings(lmrob(y ~ ., part))
    if (!is.null(fit$init.S)) fit <- fit$init.S  # it has none if the S-estimate did not converge
    c(fit$coefficients[["x1"]], fit$scale)
})
"""


def data_sets(count: int, p: int, share: float) -> pd.DataFrame:
    """All slopes are 0. The bad rows lie around x1 = 10 and y = 100, so they suggest 10."""
    rng = np.random.default_rng([p, round(100 * share)])
    values = rng.standard_normal((count, ROWS, p))
    values[:, : round(share * ROWS), 0] += 10
    values[:, : round(share * ROWS), -1] += 100
    frame = pd.DataFrame(values.reshape(-1, p), columns=[*(f"x{j}" for j in range(1, p)), "y"])
    return pd.concat([pd.Series(np.arange(count).repeat(ROWS), name="set"), frame], axis=1)


def main(count: int) -> None:
    table("p", "bad rows", "good minimum", "lmrob's", "our scale is lower", "is higher")
    for p in (5, 10):
        for share in (0.3, 0.4):
            data = data_sets(count, p, share)
            fits = rb.fit(data, rb.Regression("y ~ .", estimator="s"), by="set")["estimate"]
            slope, scale = fits.sel(parameter=["x1", "(scale)"]).values
            rates = [abs(slope) < 5]
            with ExitStack() as stack:
                job = r_job(stack, LMROB, data, lmrob="robustbase")
                found = job and job()
            if found is not None:
                ratio = scale / found[1::2]
                rates += [abs(found[::2]) < 5, ratio < 0.9999, ratio > 1.0001]
            cells = [f"{rate.mean():.1%}" for rate in rates] + ["not run"] * (4 - len(rates))
            row(p, f"{share:.0%}", *cells)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
