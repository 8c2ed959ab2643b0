"""Hlávka (2000), Tables I to III."""

from collections.abc import Iterator

import numpy as np
from reporting import Campaign, coverage_gap, markdown, with_error
from scipy import stats

RUNS = 1000
CRITICAL = ("normal", "standardised", "studentised")
# By half-width, then by critical point: the mean size, the median size and the coverage.
NORMAL = {
    0.5: [(15.71, 14, 0.923), (18.86, 17, 0.934), (23.94, 21, 0.964)],
    0.3: [(39.95, 37, 0.920), (48.65, 44, 0.932), (55.88, 52, 0.945)],
    0.1: [(392.74, 391.5, 0.927), (485.46, 457, 0.948), (490.42, 465.5, 0.943)],
}
CAUCHY = {
    0.5: [(45.39, 40, 0.944), (51.95, 45, 0.959), (49.68, 43, 0.952)],
    0.3: [(126.54, 123, 0.940), (134.34, 126, 0.950), (133.66, 124, 0.953)],
    0.1: [(1144.9, 1147, 0.955), (1060.2, 1049, 0.946), (1056.2, 1043, 0.948)],
}
# By half-width, then by critical point: the coverage with k = 0.7 and with k = 0.9.
LARGER_K = {
    0.5: [(0.951, 0.961), (0.957, 0.968), (0.965, 0.967)],
    0.3: [(0.960, 0.968), (0.961, 0.975), (0.957, 0.971)],
    0.1: [(0.959, 0.963), (0.948, 0.955), (0.938, 0.956)],
}


def optimal_size(law, half_width: float, h: float = 1.5) -> float:
    squares = law.expect(np.square, lb=-h, ub=h) + 2 * h * h * law.sf(h)
    return (stats.norm.ppf(0.975) / half_width) ** 2 * squares / (1 - 2 * law.sf(h)) ** 2


def by_design(cube, *axes: str):
    results = cube.rb.performance().isel(parameter=0)
    results["median"] = cube["n_obs"].compute().median("run")
    return results.to_dataframe().set_index(list(axes))


def coverage(ours, printed: float) -> list[str]:
    gap = coverage_gap(ours["coverage"], ours["runs"], printed, RUNS)
    return [f"{ours['coverage']:.3f} ({printed:.3f})", f"{gap:+.1f}"]


def sizes(cube, printed, law) -> str:
    table, rows = by_design(cube, "half_width", "critical"), []
    for d, cells in printed.items():
        for critical, (mean, median, covered) in zip(CRITICAL, cells, strict=True):
            ours = table.loc[d, critical]
            rows.append(
                [
                    d,
                    f"{np.ceil(optimal_size(law, d)):.0f}",
                    critical,
                    f"{with_error(ours['size'], ours['size_mcse'], 1)} ({mean:.1f})",
                    f"{ours['median']:g} ({median:g})",
                    *coverage(ours, covered),
                ]
            )
    header = ["d", "optimal size", "critical points", "mean size", "median size", "coverage", "gap"]
    return markdown(header, rows)


def section(campaign: Campaign) -> Iterator[str]:
    yield "## Fixed-width intervals (Hlávka 2000)"
    yield (
        "Printed figures are in brackets. A gap is the difference of the coverages in Monte Carlo "
        "errors of that difference. With bootstrap critical points the sizes tend to the optimum "
        "as `d` falls, as Theorem 2 says and unlike the printed ones."
    )
    yield "### Table I: normal data"
    yield sizes(campaign("table1"), NORMAL, stats.norm())
    yield "### Table II: Cauchy data"
    yield sizes(campaign("table2"), CAUCHY, stats.cauchy())
    yield "### Table III: coverage with a larger second stage"
    table = by_design(campaign("table3"), "half_width", "critical", "k")
    yield markdown(
        ["d", "critical points", "k = 0.7", "gap", "k = 0.9", "gap"],
        [
            [d, name, *coverage(table.loc[d, name, 0.7], a), *coverage(table.loc[d, name, 0.9], b)]
            for d, cells in LARGER_K.items()
            for name, (a, b) in zip(CRITICAL, cells, strict=True)
        ],
    )
    yield "### The defaults, with the scale estimated"
    yield markdown(
        ["data", "d", "mean size", "coverage"],
        [
            [
                *design,
                *(with_error(r[m], r[f"{m}_mcse"], n) for m, n in [("size", 1), ("coverage", 3)]),
            ]
            for design, r in by_design(
                campaign("defaults"), "distribution", "half_width"
            ).iterrows()
        ],
    )
