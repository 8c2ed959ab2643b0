"""Data and an independent objective for the tests of logistic regression."""

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import expit


def logistic_frame(n=300, predictors=2, outliers=0.0, delta=5.0, seed=0):
    """The intercept is 0 and the slopes are 1. The last rows are bad leverage points."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, predictors))
    y = (rng.random(n) < expit(x.sum(axis=1))).astype(float)
    bad = slice(n - round(outliers * n), n)
    x[bad], y[bad] = delta + x[bad] / 2, 0
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(predictors)]).assign(y=y)


def bianco_yohai_by_quadrature(margin, c=0.5):
    """The loss of Croux and Haesbroeck (2003), from nothing but the derivative of their rho."""

    def slope(r):
        return np.exp(-np.sqrt(max(r, c)))

    def integral(function, end, kink):
        return integrate.quad(function, 0, end, points=[min(kink, end)], epsabs=1e-12)[0]

    def g(t):
        return integral(lambda u: slope(-np.log(u)), t, np.exp(-c))

    chance = expit(margin)
    return integral(slope, -np.log(chance), c) + g(chance) + g(1 - chance) - g(1)
