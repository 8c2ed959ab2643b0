"""Small regressions, few clusters and time series. The coefficient of interest is ``x1``."""

import numpy as np
from scipy.signal import lfilter


def _errors(rng, kind, n):
    if kind == "skewed":
        return (rng.chisquare(3, n) - 3) / np.sqrt(6)
    return rng.standard_t(3, n) if kind == "t" else rng.standard_normal(n)


def _columns(x, errors):
    return {"y": errors, **{f"x{j}": each for j, each in enumerate(x, 1)}}, {"x1": 0.0}


def rows(rng, *, n, p, predictors="normal", spread="constant", errors="normal", skewed=False):
    """``errors`` are ``"normal"``, ``"t"`` with 3 degrees of freedom, or ``"outliers"``.

    If ``skewed``, a centred chi-square with 3 degrees of freedom stands in for the normal.
    """
    x = rng.standard_normal((p - 1, n))
    if predictors == "lognormal":
        x = np.exp(x)
    elif predictors == "levels":
        x = np.arange(n) % p == np.arange(1, p)[:, None]
    elif predictors == "rare":
        x[0] = np.arange(n) < 4
    e = _errors(rng, "skewed" if skewed else "normal", n)
    if errors == "t":
        e /= np.sqrt(rng.chisquare(3, n) / 3)
    elif errors == "outliers":
        e[: n // 10] = rng.choice([-4, 4], n // 10) + 0.1 * rng.standard_normal(n // 10)
    if spread == "growing":
        e *= np.sqrt(0.2 + x[0] ** 2)
    return _columns(x * 1.0, e)


def clustered(rng, *, clusters, smallest=15, largest=15, p=2, skewed=False):
    """Half the variance of each predictor and of the error is common to a cluster."""
    sizes = np.geomspace(smallest, largest, clusters).round().astype(int)
    cluster, kind = np.repeat(np.arange(clusters), sizes), "skewed" if skewed else "normal"
    x = rng.standard_normal((p - 1, len(cluster)))
    x += rng.standard_normal((p - 1, clusters))[:, cluster]
    columns, truth = _columns(
        x, _errors(rng, kind, len(cluster)) + _errors(rng, kind, clusters)[cluster]
    )
    return columns | {"cluster": cluster}, truth


def trend(rng, *, n, phi):
    """AR(1) errors of variance one. A twentieth of them are moved up or down by 8."""
    e = lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.standard_normal(n + 100))[100:]
    e += (rng.random(n) < 0.05) * rng.choice([-8, 8], n)
    return _columns([np.arange(n) / n], e)
