"""The robust wild bootstrap: the study of its section 5.2."""

from collections.abc import Iterator
from itertools import product

from reporting import Campaign, markdown

METHODS = ("residual", "wu", "liu", "robust wu", "robust liu")
DESIGNS = list(product((20, 60, 100), (0.0, 0.05, 0.1)))
# The rows "Mean" of Tables 2, 3 and 4, in the order of DESIGNS and METHODS.
BIAS = [
    (0.316, 0.293, 0.262, 0.254, 0.231),
    (1.592, 1.788, 1.995, 0.255, 0.278),
    (6.632, 6.392, 6.517, 0.294, 0.298),
    (0.015, 0.034, 0.031, 0.033, 0.019),
    (0.230, 0.231, 0.138, 0.049, 0.035),
    (0.876, 0.935, 0.904, 0.038, 0.028),
    (0.059, 0.056, 0.059, 0.046, 0.047),
    (0.167, 0.211, 0.174, 0.075, 0.060),
    (0.925, 0.819, 1.019, 0.299, 0.287),
]
ERROR = [
    (1.329, 1.283, 1.123, 1.271, 1.180),
    (5.551, 5.850, 4.359, 1.148, 1.291),
    (13.247, 14.833, 12.369, 1.320, 1.102),
    (0.797, 0.796, 0.683, 0.822, 0.722),
    (3.666, 3.278, 2.859, 0.839, 0.774),
    (7.261, 9.131, 7.533, 0.940, 0.860),
    (0.578, 0.605, 0.485, 0.548, 0.467),
    (3.493, 2.763, 2.644, 0.576, 0.505),
    (6.504, 8.172, 6.716, 0.611, 0.543),
]
EFFICIENCY = [
    (100, 105, 119, 99, 115),
    (25, 24, 32, 102, 119),
    (9, 9, 10, 102, 121),
    (100, 100, 117, 97, 110),
    (23, 30, 35, 88, 102),
    (11, 9, 11, 85, 92),
    (100, 96, 120, 99, 126),
    (17, 26, 28, 89, 116),
    (9, 7, 9, 86, 95),
]


def compare(ours, decimals: int, printed=None) -> str:
    def cell(i: int, j: int) -> str:
        theirs = f" ({printed[i][j]:.{decimals}f})" if printed else ""
        return f"{ours[(*DESIGNS[i], METHODS[j])]:.{decimals}f}{theirs}"

    rows = [
        [n, f"{share:.0%}", *(cell(i, j) for j in range(len(METHODS)))]
        for i, (n, share) in enumerate(DESIGNS)
    ]
    return markdown(["n", "outliers", *METHODS], rows)


def section(campaign: Campaign) -> Iterator[str]:
    results = campaign("study").rb.performance().sel(parameter=["Intercept", "x1", "x2"])
    results["bias"] = abs(results["bias"])
    table = results.mean("parameter").to_dataframe().set_index(["n", "contamination", "analysis"])
    clean = table["rmse"].xs((0.0, "residual"), level=["contamination", "analysis"])
    yield "## The robust wild bootstrap"
    yield (
        "Means over the three coefficients, with the printed figures in brackets. The paper does "
        "not say over what its biases and errors are taken, and its errors for clean data are "
        "larger than this design gives least squares, so none of them is a target. Its Liu columns "
        "lie below its Wu columns, though both multipliers have variance 1 and so give the same "
        "standard error."
    )
    yield "### Coverage of 95% percentile intervals, which the paper does not report"
    yield compare(table["coverage"], 3)
    yield "### Table 2: absolute bias"
    yield compare(table["bias"], 2, BIAS)
    yield "### Table 3: bootstrap standard error"
    yield compare(table["model_se"], 2, ERROR)
    yield "### Table 4: RMSE of least squares on clean data, in percent of the method's"
    yield compare(100 * table["rmse"].rdiv(clean, level="n"), 0, EFFICIENCY)
