"""S-based PCA beside R: warm, one thread, medians.

python benchmarks/multivariate.py [--rows N] [--replicates B]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import robustboot as rb
from harness import median_seconds, r_seconds, versus


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000, metavar="N")
    parser.add_argument("--replicates", type=int, default=2000, metavar="B")
    options = parser.parse_args()
    n, count = options.rows, options.replicates

    values = np.random.default_rng(0).standard_normal((n, 6)) * np.arange(6, 0, -1)
    values[: n // 10] += 20
    data = pd.DataFrame(values, columns=list("abcdef"))
    model = rb.PCA(list(data), estimator="s")
    both, alone = median_seconds(
        partial(rb.bootstrap, data, model, replicates=count), partial(rb.fit, data, model)
    )
    print("| job | robustboot | against | its time | ratio |\n|---|---|---|---|---|")
    frb = r_seconds(f"FRBpcaS(data, R = {count})", data, "FRB")
    print(versus(f"S-PCA, fit and {count:,} replicates, n={n:,}, p=6", both, "FRBpcaS", frb))
    rrcov = r_seconds("CovSest(data)", data, "rrcov")
    print(versus("the fit alone", alone, "rrcov's CovSest", rrcov))


if __name__ == "__main__":
    main()
