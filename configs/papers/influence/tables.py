"""Amado, Bianco, Boente and Pires (2014), Tables 1 to 7."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from reporting import Campaign, coverage_gap, markdown

RUNS = 1000

# The analysis and the kind of interval behind each of the paper's methods.
LOCATION = {
    "t": ("classical", "t"),
    "classical": ("classical", "percentile"),
    "IFB": ("ifb", "percentile"),
    "winsorized": ("winsorized", "percentile"),
}
LOGISTIC = {
    "ML, asymptotic": ("ml", "asymptotic"),
    "WBY, asymptotic": ("wby", "asymptotic"),
    "ML, bootstrap": ("ml", "percentile"),
    "IFB": ("ifb", "percentile"),
}

# A printed cell is a coverage and a mean length. A row has one for each method.
TABLE_1 = {
    "C0, n = 20": [(0.899, 0.765), (0.874, 0.707), (0.871, 0.706), (0.764, 0.557)],
    "C0, n = 50": [(0.901, 0.473), (0.895, 0.458), (0.892, 0.458), (0.805, 0.376)],
    "C1, n = 20": [(0.917, 1.280), (0.873, 1.181), (0.888, 1.077), (0.766, 0.791)],
    "C1, n = 50": [(0.903, 0.807), (0.883, 0.781), (0.900, 0.711), (0.765, 0.781)],
    "C2, n = 20": [(0.820, 2.488), (0.598, 2.292), (0.864, 0.830), (0.673, 0.716)],
    "C2, n = 50": [(0.048, 1.505), (0.015, 1.456), (0.890, 0.541), (0.426, 0.494)],
    "C3, n = 20": [(0.951, 22.748), (0.858, 20.093), (0.880, 1.825), (0.698, 1.890)],
    "C3, n = 50": [(0.939, 26.478), (0.829, 24.184), (0.883, 1.178), (0.678, 1.150)],
}
TABLES_2_3 = {
    "Table 2": [(0.883, 0.755), (0.906, 0.899), (0.854, 1.012), (0.885, 0.963)],
    "Table 3": [(0.881, 0.767), (0.905, 0.924), (0.849, 1.043), (0.889, 0.980)],
}
TABLE_4 = {
    "C0, intercept": [(0.902, 1.010), (0.929, 1.072), (0.846, 1.152), (0.908, 1.124)],
    "C0, x1": [(0.890, 1.624), (0.930, 1.810), (0.778, 2.038), (0.827, 1.924)],
    "C0, x2": [(0.901, 1.629), (0.933, 1.827), (0.797, 2.030), (0.860, 1.924)],
    "C1, intercept": [(0.714, 0.903), (0.882, 1.003), (0.819, 1.087), (0.767, 0.976)],
    "C1, x1": [(0.088, 0.882), (0.860, 1.647), (0.280, 1.050), (0.513, 1.377)],
    "C1, x2": [(0.859, 1.352), (0.844, 1.632), (0.716, 1.951), (0.861, 1.633)],
    "C2, intercept": [(0.629, 0.708), (0.881, 1.004), (0.689, 0.725), (0.820, 0.982)],
    "C2, x1": [(0.000, 0.547), (0.860, 1.647), (0.000, 0.553), (0.824, 1.801)],
    "C2, x2": [(0.001, 0.749), (0.843, 1.634), (0.007, 0.779), (0.798, 1.692)],
}
TABLE_6 = {
    "n = 20, 0%": [(0.922, 0.83), (0.915, 0.85)],
    "n = 20, 10%": [(0.944, 1.14), (0.923, 0.95)],
    "n = 20, 20%": [(0.955, 1.54), (0.927, 1.13)],
    "n = 20, 30%": [(0.920, 2.08), (0.890, 1.36)],
    "n = 30, 0%": [(0.939, 0.70), (0.930, 0.70)],
    "n = 30, 10%": [(0.964, 0.93), (0.942, 0.79)],
    "n = 30, 20%": [(0.959, 1.29), (0.934, 0.90)],
    "n = 30, 30%": [(0.961, 1.78), (0.933, 1.08)],
    "n = 50, 0%": [(0.941, 0.55), (0.943, 0.55)],
    "n = 50, 10%": [(0.956, 0.70), (0.954, 0.60)],
    "n = 50, 20%": [(0.974, 0.98), (0.952, 0.71)],
    "n = 50, 30%": [(0.978, 1.41), (0.961, 0.83)],
}

PERCENTS = np.array([2.5, 5, 10, 25, 50, 75, 90, 95, 97.5])
# The column KS, for the distributions IF, 1, 2 and 3.
TABLE_5 = {
    "C0, n = 20": (2.37, 1.10, 1.23, 1.16),
    "C1, n = 20": (4.63, 2.68, 4.74, 4.21),
    "C0, n = 50": (1.12, 0.52, 0.54, 0.52),
    "C1, n = 50": (4.63, 2.65, 1.42, 1.13),
}
TABLE_7 = {"C0": (5.39, 5.46, 5.43, 5.31), "C1": (5.98, 5.47, 5.85, 5.66)}


def of(cube, analysis: str):
    """Its scenarios, which are in the order of the config's designs."""
    return cube.isel(scenario=np.flatnonzero(cube["analysis"] == analysis))


def beside(cubes, methods, level: float, printed, pooled: bool = False) -> str:
    columns = []
    for analysis, kind in methods.values():
        cube = next(each for each in cubes if analysis in each["analysis"])
        results = of(cube, analysis).rb.performance(level, kind)
        results = results.mean("parameter") if pooled else results.transpose("scenario", ...)
        columns.append(
            np.array([results[m].values.ravel() for m in ("coverage", "length", "runs")])
        )
    rows = [
        [label, *(cell(*ours[:, i], *theirs) for ours, theirs in zip(columns, cells, strict=True))]
        for i, (label, cells) in enumerate(printed.items())
    ]
    return markdown([f"{cube.sizes['run']} runs", *methods], rows)


def cell(coverage: float, length: float, runs: int, their_coverage: float, their_length: float):
    mark = "!" if abs(coverage_gap(coverage, runs, their_coverage, RUNS)) > 3 else ""
    return f"{coverage:.3f}{mark} ({their_coverage:.3f}); {length:.3f} ({their_length:.3f})"


def distributions(cube, truth, printed) -> str:
    """How often, on average, replicates lie below the percentiles of the estimator's error."""
    cube, estimates = (
        cube.isel(parameter=0).compute(),
        truth["estimate"].isel(parameter=0).compute(),
    )
    errors = (estimates - estimates.mean("run")).drop_vars(list(estimates.coords))
    percentiles = errors.quantile(PERCENTS / 100, "run")
    pairs = {
        "IF": ("ifb", "ifb"),
        "1": ("corrected", "root"),
        "2": ("corrected", "ifb"),
        "3": ("asymmetry", "ifb"),
    }
    shares = {}
    for name, (scheme, centre) in pairs.items():
        pivots = of(cube, scheme)["replicates"].variable - of(cube, centre)["estimate"].variable
        below = (pivots <= percentiles.variable).sum(["replicate", "run"])
        shares[name] = 100 * below / pivots.notnull().sum(["replicate", "run"])
    rows = []
    for (i, (label, gaps)), (j, name) in product(enumerate(printed.items()), enumerate(pairs)):
        ours = shares[name].isel(scenario=i).values
        worst = f"{np.abs(ours - PERCENTS).max():.2f} ({gaps[j]:.2f})"
        rows.append([label, name, *(f"{share:.1f}" for share in ours), worst])
    return markdown(["design", "R", *(f"{p:g}" for p in PERCENTS), "KS"], rows)


def section(campaign: Campaign) -> Iterator[str]:
    def with_wby(name: str) -> list:
        return [campaign(name), campaign(f"{name}_wby")]

    yield "## The influence-function bootstrap (Amado, Bianco, Boente and Pires 2014)"
    yield (
        "A cell holds the coverage and the mean length, with the printed figures in brackets. "
        "`!` marks coverages over three Monte Carlo errors apart."
    )
    yield "### Table 1: a location, 90%"
    yield (
        "With the normalised MAD, the IFB intervals of C2 and C3 are longer than printed. The "
        "printed winsorized length for C1, n = 50 repeats the classical one."
    )
    yield beside([campaign("table1")], LOCATION, 0.9, TABLE_1)
    yield "### Tables 2 and 3: logistic regression, 90%, means over the 11 coefficients"
    yield beside(with_wby("table2_3"), LOGISTIC, 0.9, TABLES_2_3, pooled=True)
    yield "### Table 4: logistic regression with misclassified rows, 90%"
    yield (
        "The paper places its misclassified rows only as having `x1` around 5; here it is N(5, 1). "
        "C1 and C2 are therefore not its designs exactly, and differ even for maximum likelihood."
    )
    yield beside(with_wby("table4"), LOGISTIC, 0.9, TABLE_4)
    yield "### Table 5: the bootstrap distributions of a location"
    yield (
        "The percentage of replicates below each percentile of the estimator's own error, and the "
        "largest gap, KS. `R` is IFB, then three forms of IFB*: centred on the estimate with "
        "weights `sqrt(w)`, on its own, and with the correction for asymmetry. The contaminated "
        "designs agree with the paper in order of size only."
    )
    yield distributions(campaign("table5"), campaign("table5_truth"), TABLE_5)
    yield "### Table 6: IFB* for a location, 95%"
    methods = {name: (name, "basic") for name in ("c=2", "c=1.5")}
    yield beside([campaign("table6")], methods, 0.95, TABLE_6)
    yield "### Table 7: the bootstrap distributions of a correlation"
    yield distributions(campaign("table7"), campaign("table7_truth"), TABLE_7)
    yield "### Coverage for a correlation, 95%, which the paper does not report"
    cube = campaign("correlation")
    rows = [
        [name, *(f"{v:.3f}" for v in of(cube, name).rb.performance()["coverage"].values.ravel())]
        for name in ("sif", "distance")
    ]
    yield markdown(
        [f"{cube.sizes['run']} runs", "clean", "10% at (-5, 5)", "10% at (8.2, 2.2)"], rows
    )
