"""The logistic model with bad leverage points; Schot (2021), section 3.1."""

import numpy as np
from scipy.special import expit

from robustboot._errors import real_number, whole_number
from robustboot_kernels.numerics.arrays import Floats


def logistic(
    rng: np.random.Generator,
    *,
    n: int = 100,
    p: int = 2,
    intercept: float = 0.0,
    slope: float = 2.0,
    contamination: float = 0.0,
    delta: float = 1.5,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """``logit P(y = 1) = intercept + slope (x1 + ... + xp)``, with standard normal predictors.

    The last ``round(contamination n)`` rows have ``y = 0``, and lie in the plane where the mean of
    the predictors is ``delta``: at the distance ``delta sqrt(p)`` from the origin.
    """
    whole_number("n", n, 1, 10**8)
    whole_number("p", p, 1, 498)
    real_number("contamination", contamination, 0, 1)
    for name, value in {"intercept": intercept, "slope": slope, "delta": delta}.items():
        real_number(name, value, -np.inf, np.inf, "()")

    x = rng.standard_normal((p, n))
    y = (rng.random(n) < expit(intercept + slope * x.sum(axis=0))).astype(float)
    outliers = slice(n - round(contamination * n), n)
    x[-1, outliers] = -x[:-1, outliers].sum(axis=0)
    x[:, outliers] += delta
    y[outliers] = 0.0

    names = [f"x{j}" for j in range(1, p + 1)]
    truth = {"Intercept": float(intercept)} | dict.fromkeys(names, float(slope))
    return {"y": y, **dict(zip(names, x, strict=True))}, truth
