"""The design on which the robust wild bootstrap was first studied."""

import numpy as np

from robustboot._errors import real_number, whole_number
from robustboot_kernels.numerics.arrays import Floats


def heteroscedastic(
    rng: np.random.Generator,
    *,
    n: int = 100,
    growth: float = 0.4,
    contamination: float = 0.0,
    spread: float = 20.0,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """``y = 1 + x1 + x2 + s e``, with uniform predictors and ``s^2 = exp(growth (x1 + x2))``.

    ``e`` is standard normal, but has the deviation ``spread`` in the last
    ``round(contamination n)`` rows.
    """
    whole_number("n", n, 1, 10**8)
    real_number("growth", growth, -100, 100)
    real_number("contamination", contamination, 0, 1)
    real_number("spread", spread, 0, np.inf, "[)")
    x1, x2 = rng.random((2, n))
    e = rng.standard_normal(n)
    e[n - round(contamination * n) :] *= spread
    y = 1 + x1 + x2 + np.exp(growth * (x1 + x2) / 2) * e
    return {"y": y, "x1": x1, "x2": x2}, dict.fromkeys(["Intercept", "x1", "x2"], 1.0)
