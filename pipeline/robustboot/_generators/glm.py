"""Counts, successes and positive amounts, with overdispersion, outliers and bad leverage points."""

import numpy as np
from scipy.special import expit

from robustboot._errors import InputError, check_choice, real_number, whole_number
from robustboot_kernels.numerics.arrays import Floats


def glm(
    rng: np.random.Generator,
    *,
    family: str = "poisson",
    n: int = 200,
    p: int = 3,
    intercept: float = 1.0,
    slope: float = 0.3,
    trials: int = 10,
    dispersion: float = 1.0,
    contamination: float = 0.0,
    factor: float = 10.0,
    leverage: float = 0.0,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """The linear predictor is ``intercept + slope (x1 + ...)``, of ``p - 1`` standard normals.

    The variance is ``dispersion`` times that of the family: counts are then negative binomial, and
    successes beta-binomial. The binomial family has a column ``trials``.

    In the last ``round(contamination n)`` rows, ``leverage`` is added to ``x1`` after the response
    is drawn. If it is zero, their mean or odds is multiplied by ``factor`` instead.
    """
    check_choice("family", family, ("poisson", "binomial", "gamma"))
    whole_number("n", n, 1, 10**8)
    whole_number("p", p, 2 if leverage else 1, 499)
    whole_number("trials", trials, 1, 10**9)
    real_number("contamination", contamination, 0, 1)
    real_number("factor", factor, 0, np.inf, "()")
    real_number("dispersion", dispersion, 1e-9 if family == "gamma" else 1, np.inf, "[)")
    for name, value in {"intercept": intercept, "slope": slope, "leverage": leverage}.items():
        real_number(name, value, -np.inf, np.inf, "()")

    x, outliers = rng.standard_normal((p - 1, n)), slice(n - round(contamination * n), n)
    eta = intercept + slope * x.sum(axis=0)
    eta[outliers] += 0.0 if leverage else np.log(factor)
    x[:1, outliers] += leverage
    names = [f"x{j}" for j in range(1, p)]
    data = {
        "y": _responses(rng, family, eta, trials, dispersion),
        **dict(zip(names, x, strict=True)),
    }
    truth = {"Intercept": float(intercept)} | dict.fromkeys(names, float(slope))
    if family == "binomial":
        data["trials"] = np.full(n, float(trials))
    if family == "gamma":
        truth["(dispersion)"] = float(dispersion)
    return data, truth


def _responses(
    rng: np.random.Generator, family: str, eta: Floats, trials: int, dispersion: float
) -> Floats:
    if family == "gamma":
        return rng.gamma(1 / dispersion, dispersion * np.exp(eta))
    excess = dispersion - 1
    if family == "poisson":
        means = rng.gamma(np.exp(eta) / excess, excess) if excess else np.exp(eta)
        return rng.poisson(means).astype(float)
    if excess and dispersion >= trials:
        raise InputError(f"with {trials} trials the dispersion must be below {trials}")
    size = (trials - 1) / excess - 1 if excess else 0.0
    chances = rng.beta(size * expit(eta), size * expit(-eta)) if excess else expit(eta)
    return rng.binomial(trials, chances).astype(float)
