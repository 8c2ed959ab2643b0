"""Correlated normal responses, with predictors or groups, and a cluster of outliers."""

from typing import Any

import numpy as np

from robustboot._errors import real_number, whole_number
from robustboot_kernels.numerics.arrays import Floats


def multivariate(
    rng: np.random.Generator,
    *,
    n: int = 100,
    q: int = 3,
    p: int = 1,
    groups: int = 1,
    separation: float = 1.0,
    correlation: float = 0.5,
    contamination: float = 0.0,
    shift: float = 5.0,
    spread: float = 0.25,
) -> tuple[dict[str, Any], dict[str, float]]:
    """``y[j] = x1 + ... + x[p-1] + separation (group - 1) + e[j]``, for ``j`` from 1 to ``q``.

    The predictors are standard normal, and the rows take turns among the groups. The errors have
    variance one and correlations ``correlation ** |j - k|``, but in the last
    ``round(contamination n)`` rows they are independent ``N(shift, spread^2)``.
    """
    whole_number("n", n, 1, 10**8)
    for name, count in {"q": q, "p": p, "groups": groups}.items():
        whole_number(name, count, 1, 100)
    real_number("correlation", correlation, -1, 1, "()")
    real_number("contamination", contamination, 0, 1)
    real_number("spread", spread, 0, np.inf, "[)")
    for name, value in {"separation": separation, "shift": shift}.items():
        real_number(name, value, -np.inf, np.inf, "()")

    scatter = float(correlation) ** np.abs(np.subtract.outer(range(q), range(q)))
    x, e = (
        rng.standard_normal((p - 1, n)),
        np.linalg.cholesky(scatter) @ rng.standard_normal((q, n)),
    )
    outliers = round(contamination * n)
    e[:, n - outliers :] = rng.normal(shift, spread, (q, outliers))
    group = np.arange(n) % groups
    ys, xs = [f"y{j + 1}" for j in range(q)], [f"x{j}" for j in range(1, p)]
    data = dict(zip(ys + xs, [*(x.sum(axis=0) + separation * group + e), *x], strict=True))

    truth = {f"scatter[{ys[j]},{ys[k]}]": scatter[j, k] for k in range(q) for j in range(k + 1)}
    if groups > 1:
        data["group"] = group + 1
        truth |= {f"location[{g + 1},{y}]": separation * g for g in range(groups) for y in ys}
    else:
        truth |= {f"coef[{y},{x}]": float(x in xs) for y in ys for x in ["Intercept", *xs]}
        truth |= {f"location[{y}]": 0.0 for y in ys} | _components(scatter)
    return data, truth


def _components(scatter: Floats) -> dict[str, float]:
    """Rounded, since a stored truth must not depend on the processor."""
    values = np.linalg.eigvalsh(scatter)[::-1]
    shares = values.cumsum()[:-1] / values.sum()
    return {
        f"{name}[{k}]": round(float(value), 12)
        for name, each in {"eigenvalue": values, "explained": shares}.items()
        for k, value in enumerate(each, 1)
    }
