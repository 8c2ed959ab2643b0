"""Robust Poisson regression beside maximum likelihood."""

from collections.abc import Iterator

from reporting import Campaign, markdown

DESIGNS = {
    "dispersion=1": "Poisson counts",
    "dispersion=2": "twice the variance",
    "dispersion=5": "five times the variance",
    "contamination=0.05": "5% of the means ten times too large",
    "contamination=0.05,leverage=6": "5% of `x1` too large by 6",
}
ANALYSES = ("default", "no leverage weights", "quasi-Poisson", "maximum likelihood")


def section(campaign: Campaign) -> Iterator[str]:
    table = campaign("poisson").rb.summary()

    def cell(design: str, analysis: str, parameter: str) -> str:
        own = table.loc[f"{design}/{analysis}", parameter]
        return f"{own['coverage']:.3f} ({own['bias']:+.3f}, {own['length']:.2f})"

    yield "## Robust Poisson regression"
    yield (
        "The model is `log E y = 1 + 0.3 x1 + 0.3 x2`, with 200 rows and 2,000 runs. Overdispersed "
        "counts are negative binomial. A cell gives the coverage of the 95% percentile interval, "
        "whose Monte Carlo error is about 0.005, and then the bias and the mean length."
    )
    yield markdown(
        ["data", "parameter", *ANALYSES],
        (
            [title, parameter, *(cell(design, each, parameter) for each in ANALYSES)]
            for design, title in DESIGNS.items()
            for parameter in ("Intercept", "x1")
        ),
    )
