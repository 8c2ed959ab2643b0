"""Predictors whose median deviation says nothing of the rows that the fit keeps.

Adding a multiple of an ordinary predictor to such a one changes the fit in a known way, and gives
the column an ordinary bulk. The fit of that table is the truth here.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import robustboot as rb

N = 600
T, OTHER, NOISE, SECOND = np.random.default_rng(0).standard_normal((4, N))


def spline(pieces):
    knots = np.pad(np.quantile(T, np.linspace(0, 1, pieces + 1)), 3, "edge")
    return BSpline.design_matrix(T, knots, 3).toarray()[:, 1:].T


FEATURES = {
    "spline with a knot at the median": spline(2),
    "spline of eight pieces": spline(8),
    "narrow bumps": np.exp(-50 * (T - np.array([[-1], [0], [1]])) ** 2),
    "wavelet": [(T - 1) * np.exp(-50 * (T - 1) ** 2)],
    "decay to a level": [np.exp(-np.arange(N) / 6) - 0.3],
    "steep sigmoid": [1 / (1 + np.exp(20 - 20 * T))],
}
MODELS = {
    "ols": rb.Regression("y ~ .", estimator="ols"),
    "mm": rb.Regression("y ~ ."),
    "logistic": rb.Logistic("y ~ .", estimator="ml"),
    "poisson": rb.GLM("y ~ .", family="poisson", leverage=False),
    "multivariate": rb.MultivariateRegression("y + second ~ ."),
}


def table(features, model):
    counts = np.random.default_rng(1).poisson(np.exp(1 + OTHER / 4))
    y = {"logistic": NOISE < OTHER / 2, "poisson": counts}.get(model, OTHER + NOISE)
    frame = pd.DataFrame({f"x{j}": each for j, each in enumerate(features)} | {"other": OTHER})
    return frame.assign(y=y * 1.0, **({"second": SECOND} if model == "multivariate" else {}))


def assert_same_slopes(found, expected, count):
    found, expected = (each.isel(parameter=range(1, 1 + count)) for each in (found, expected))
    found, expected = (each.isel(scenario=0, drop=True) for each in (found, expected))
    assert abs((found["estimate"] - expected["estimate"]) / expected["asymptotic_se"]).max() < 0.01
    np.testing.assert_allclose(found["asymptotic_se"], expected["asymptotic_se"], rtol=0.01)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)
def test_a_feature_that_is_nearly_constant_in_half_the_rows_is_fitted_like_any(features, model):
    mixed = [each + each.std() * OTHER for each in features]
    found, expected = (rb.fit(table(each, model), MODELS[model]) for each in (features, mixed))
    assert_same_slopes(found, expected, len(features))


def test_so_it_is_in_many_groups():
    features = spline(8)
    groups = pd.concat([table(features, "mm").assign(g=g) for g in range(32)])
    expected = rb.fit(table([each + each.std() * OTHER for each in features], "mm"), "y ~ .")
    assert_same_slopes(rb.fit(groups, "y ~ .", by="g"), expected, len(features))


@pytest.mark.parametrize("unit", [1, 1e-3, 1e3])
@pytest.mark.parametrize("model", ["mm", "multivariate"])
def test_junk_of_every_size_in_a_dummy_is_not_taken_for_such_a_rise(model, unit):
    dummy = unit * (T > 0.5)
    junk = np.append(unit * np.logspace(1, 20, N // 5), dummy[N // 5 :])
    data = table([junk], model).assign(y=5 * dummy / unit + NOISE)
    slope = rb.fit(data, MODELS[model])["estimate"][1, 0]
    assert float(slope) * unit == pytest.approx(5, abs=0.4)


FAR = np.where(np.arange(N) < 40, 1e7 * (3 + T) / 6, T)


@pytest.mark.parametrize("model", ["ols", "mm", "poisson"])
def test_far_rows_that_the_fit_keeps_leave_its_errors_accurate(model):
    found, expected = (
        rb.fit(table([x], model), MODELS[model]) for x in (FAR, FAR + FAR.std() * OTHER)
    )
    assert_same_slopes(found, expected, 1)


def test_a_model_that_cannot_adapt_to_such_rows_warns():
    with pytest.warns(rb.RobustbootWarning, match="extremely far out in a predictor"):
        rb.fit(table([FAR], "multivariate"), MODELS["multivariate"])
