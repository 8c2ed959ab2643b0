"""The resampling schemes side by side: the figures behind the advice in docs/methods.md."""

from collections.abc import Iterator

from reporting import Campaign, markdown

REGRESSION = ("clean", "skewed", "heteroscedastic", "10% outliers in y", "10% bad leverage points")
LOCATION = ("clean", "slash", "10% outliers")


def side_by_side(cube, parameter: str, designs: tuple[str, ...]) -> str:
    """``designs`` names those of the config, in its order."""
    results = cube.rb.performance().sel(parameter=parameter).to_dataframe()
    rows = [
        [name, *(f"{run.coverage:.3f} ({run.length:.2f})" for run in group.itertuples())]
        for name, group in results.groupby("analysis", sort=False)
    ]
    return markdown([f"{cube.sizes['run']} runs", *designs], rows)


def section(campaign: Campaign) -> Iterator[str]:
    yield "## The schemes compared"
    yield "Coverage of 95% percentile intervals, and their mean length in brackets."
    yield "### A slope, n = 100"
    yield side_by_side(campaign("regression"), "x1", REGRESSION)
    yield side_by_side(campaign("refit"), "x1", REGRESSION)
    yield "### The intercept of the same fits"
    yield "With skewed errors of mean zero, a robust intercept does not estimate the mean."
    yield side_by_side(campaign("regression"), "Intercept", REGRESSION)
    yield "### A location, n = 50"
    yield side_by_side(campaign("location"), "location[x]", LOCATION)
