"""The linear model, with outliers, leverage points, and skewed or heteroscedastic errors."""

from typing import Any

import numpy as np

from robustboot._errors import InputError, check_choice, check_flag, real_number, whole_number
from robustboot_kernels.numerics.arrays import Floats

_ERRORS = ("normal", "t", "skewed", "heteroscedastic")


def linear(
    rng: np.random.Generator,
    *,
    n: int = 100,
    p: int = 2,
    slope: float | list[float] = 1.0,
    errors: str = "normal",
    df: float = 3.0,
    contamination: float = 0.0,
    shift: float = 4.0,
    spread: float = 0.1,
    symmetric: bool = False,
    leverage: float = 0.0,
    clusters: int | None = None,
    correlation: float = 0.5,
) -> tuple[dict[str, Any], dict[str, float]]:
    """``y = 1 + x @ slope + e``, with ``p - 1`` standard normal predictors.

    The last ``round(contamination n)`` errors are ``N(shift, spread^2)``, every second one mirrored
    if ``symmetric``. In these rows ``leverage`` is then added to ``x1``, but not to ``y``.
    With ``clusters``, a column ``cluster`` numbers so many groups of rows, within which each
    predictor and the errors have the given ``correlation``.
    """
    whole_number("n", n, 1, 10**8)
    whole_number("p", p, 2 if leverage else 1, 500)
    check_choice("errors", errors, _ERRORS)
    check_flag("symmetric", symmetric)
    real_number("contamination", contamination, 0, 1)
    real_number("df", df, 0, np.inf, "()")
    real_number("spread", spread, 0, np.inf, "[)")
    slopes = slope if isinstance(slope, list) else [slope] * (p - 1)
    if len(slopes) != p - 1:
        raise InputError(f"slope must be a number or a list of p - 1 = {p - 1}, not {slope!r}")
    for name, value in [("shift", shift), ("leverage", leverage), *(("slope", b) for b in slopes)]:
        real_number(name, value, -np.inf, np.inf, "()")

    x = rng.standard_normal((p - 1, n))
    e = _errors(rng, errors, df, x)
    columns: dict[str, Any] = {}
    if clusters is not None:
        columns["cluster"] = np.arange(n) % whole_number("clusters", clusters, 1, n)
        share = real_number("correlation", correlation, 0, 1)
        common = np.sqrt(share) * rng.standard_normal((p, clusters))[:, columns["cluster"]]
        x, e = np.sqrt(1 - share) * x + common[1:], np.sqrt(1 - share) * e + common[0]
    outliers = slice(n - round(contamination * n), n)
    e[outliers] = rng.normal(shift, spread, n - outliers.start)
    if symmetric:
        e[outliers][1::2] *= -1
    y = 1 + (np.array(slopes)[:, None] * x).sum(axis=0) + e
    x[:1, outliers] += leverage

    names = [f"x{j}" for j in range(1, p)]
    truth = {"Intercept": 1.0} | dict(zip(names, map(float, slopes), strict=True))
    if errors == "normal":
        truth["(scale)"] = 1.0
    return {"y": y, **dict(zip(names, x, strict=True)), **columns}, truth


def _errors(rng: np.random.Generator, kind: str, df: float, x: Floats) -> Floats:
    """With mean zero and, but for Student's t, variance one."""
    n = x.shape[1]
    if kind == "t":
        return np.asarray(rng.standard_t(df, n))
    if kind == "skewed":
        return np.asarray((rng.chisquare(df, n) - df) / np.sqrt(2 * df))
    spread = np.exp(x[0] / 2 - 1 / 4) if kind == "heteroscedastic" and len(x) else 1.0
    return np.asarray(spread * rng.standard_normal(n))
