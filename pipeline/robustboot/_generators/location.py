"""Samples of one or two variables: of a given size, or of the size that a stopping rule decides."""

from functools import partial
from typing import Any

import numpy as np

from robustboot._errors import InputError, check_choice, check_flag, real_number, whole_number
from robustboot._fixed_width import fixed_width as sample_in_stages
from robustboot._options import check_keywords
from robustboot_kernels.numerics.arrays import Floats

_DISTRIBUTIONS = ("normal", "cauchy", "slash")


def location(
    rng: np.random.Generator,
    *,
    n: int = 50,
    distribution: str = "normal",
    contamination: float = 0.0,
    shift: float = 0.0,
    spread: float = 3.0,
    exact: bool = False,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """A column ``x`` around 0. With chance ``contamination`` a value is ``N(shift, spread^2)``.

    If ``exact``, it is the last ``round(contamination n)`` values instead.
    """
    whole_number("n", n, 1, 10**8)
    real_number("contamination", contamination, 0, 1)
    real_number("shift", shift, -np.inf, np.inf, "()")
    real_number("spread", spread, 0, np.inf, "[)")
    check_flag("exact", exact)
    x = _draw(rng, distribution, n)
    bad = np.arange(n) >= n - round(contamination * n) if exact else rng.random(n) < contamination
    x[bad] = rng.normal(shift, spread, bad.sum())
    return {"x": x}, {"location[x]": 0.0}


def fixed_width(
    rng: np.random.Generator, *, half_width: float, distribution: str = "normal", **options: Any
) -> tuple[dict[str, Floats], dict[str, float]]:
    """The column ``x`` with which ``rb.fixed_width``, given these ``options``, ends."""
    if "seed" in options:
        raise InputError("each run draws its own seed; set that of the campaign instead")
    check_keywords("the generator fixed_width", sample_in_stages, options, positional=2)
    sample, seed = partial(_draw, rng, distribution), int(rng.integers(2**63))
    result = sample_in_stages(sample, half_width, seed=seed, **options)
    return {"x": result.data}, {"location[x]": 0.0}


def _draw(rng: np.random.Generator, distribution: str, n: int) -> Floats:
    check_choice("distribution", distribution, _DISTRIBUTIONS)
    if distribution == "cauchy":
        return rng.standard_cauchy(n)
    return rng.standard_normal(n) / (1 - rng.random(n) if distribution == "slash" else 1.0)


def correlation(
    rng: np.random.Generator,
    *,
    n: int = 50,
    rho: float = 0.5,
    contamination: float = 0.0,
    outlier_x: float = -5.0,
    outlier_y: float = 5.0,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Standard normal ``x`` and ``y``. The last ``round(contamination n)`` rows are one point."""
    whole_number("n", n, 1, 10**8)
    real_number("rho", rho, -1, 1, "()")
    real_number("contamination", contamination, 0, 1)
    for name, value in {"outlier_x": outlier_x, "outlier_y": outlier_y}.items():
        real_number(name, value, -np.inf, np.inf, "()")
    x, noise = rng.standard_normal((2, n))
    y = rho * x + np.sqrt(1 - rho * rho) * noise
    outliers = slice(n - round(contamination * n), n)
    x[outliers], y[outliers] = outlier_x, outlier_y
    return {"x": x, "y": y}, {"correlation[x,y]": float(rho)}
