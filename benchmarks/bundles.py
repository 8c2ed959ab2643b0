"""Bundles beside rows: the time and the errors at a million rows, a rare level, and coverage.

python benchmarks/bundles.py [time] [errors] [coverage] [--runs 1000]
"""

import argparse

import numpy as np

import robustboot as rb
from harness import duration, median_seconds, regression_frame, row, table

ROWS, REPLICATES = 10**6, 2000
BUNDLED = rb.FRB(bundles=True)


def times() -> None:
    frame = regression_frame(ROWS, 11)
    fit, bundled = median_seconds(
        lambda: rb.fit(frame, "y ~ ."),
        lambda: rb.bootstrap(frame, "y ~ .", BUNDLED, replicates=REPLICATES, seed=1),
    )
    table("fit", "fit and 2,000 replicates of bundles", "ratio")
    row(duration(fit), duration(bundled), f"{bundled / fit:.2f}")


def errors() -> None:
    """Two sets of 2,000 replicates differ by 2.2% in a standard error, by chance alone."""
    frame = regression_frame(ROWS, 11)
    is_rare = np.arange(ROWS) % 30_000 == 7
    is_rare[30 * 30_000 :] = False
    rare = regression_frame(ROWS, 3).assign(level=np.where(is_rare, "rare", "common"))
    table("data", "parameters", "bundles over rows", "bundles over sandwich", "rows over sandwich")
    for name, data, chosen in [
        ("p=11", frame, slice(None)),
        ("a level of 30 rows", rare, ["level[T.rare]"]),
    ]:
        cubes = [
            rb.bootstrap(data, "y ~ .", method, replicates=REPLICATES, seed=1).sel(parameter=chosen)
            for method in (BUNDLED, "frb")
        ]
        bundled, rows = (cube["replicates"].std("replicate", ddof=1) for cube in cubes)
        sandwich = cubes[0]["asymptotic_se"]
        ratios = bundled / rows, bundled / sandwich, rows / sandwich
        row(name, len(rows), *(f"{each.min():.3f} to {each.max():.3f}" for each in ratios))


def skewed(rng: np.random.Generator, n: int) -> tuple[dict, dict]:
    """Exponential errors, whose spread grows with ``|x|``. By symmetry the slope is still 1."""
    x = rng.standard_normal(n)
    return {"x": x, "y": x + (0.3 + np.abs(x)) * rng.exponential(size=n)}, {"x": 1.0}


def coverage(runs: int) -> None:
    methods = {"rows": False, "8,192 bundles": True, "500 bundles": 500}
    cube = rb.run(
        {
            "seed": 1,
            "runs": runs,
            "replicates": 1000,
            "keep": "intervals",
            "data": {"generator": skewed, "n": 20_000},
            "analysis": [
                {"name": name, "model": "y ~ x", "method": {"kind": "frb", "bundles": bundles}}
                for name, bundles in methods.items()
            ],
        }
    )
    results = cube.rb.performance().sel(parameter="x").compute()
    table("resampling 20,000 rows as", "coverage of 95%", "its standard error", "mean length")
    for i in range(len(methods)):
        own = results.isel(scenario=i)
        measures = (f"{own[name]:.4f}" for name in ("coverage", "coverage_mcse", "length"))
        row(own["analysis"].item(), *measures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["time", "errors", "coverage"])
    parser.add_argument("--runs", type=int, default=1000)
    given = parser.parse_args()
    for part in given.parts:
        {"time": times, "errors": errors, "coverage": lambda: coverage(given.runs)}[part]()
