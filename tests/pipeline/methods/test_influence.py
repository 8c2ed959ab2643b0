import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

import robustboot as rb
from robustboot._models.mcd import mcd
from robustboot_kernels.ifb.correlation import CorrelationStart, Distance, ExactInfluence
from robustboot_kernels.ifb.logistic import LogisticStart
from robustboot_kernels.ifb.weighting import Eta
from robustboot_kernels.location.starts import least_trimmed_squares
from robustboot_kernels.logistic.estimators import Unweighted
from robustboot_kernels.logistic.losses import Deviance
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import run
from robustboot_kernels.resampling.unequal_multinomial import Unequal
from support.checks import as_rows, response

MEAN = rb.Location("x", estimator="mean")
X = np.append(np.random.default_rng(0).standard_normal(45), [3.5, 4, 5, 6, 1e200])


def values(cube, name):
    return cube[name].isel(scenario=0).values.squeeze()


def counts(weights, draws, replicates):
    rows, key = as_rows(weights), stream_key("unequal weights", 1, "all", 0)
    return run(Unequal.measured(key, draws, response), rows).dense(range(replicates), rows)


def distances(x):
    return np.minimum(np.abs(x - np.median(x)) / stats.median_abs_deviation(x, scale="normal"), 1e9)


def normal_kernel(u, c):
    return np.exp(-(np.maximum(u - c, 0) ** 2) / (2 * c * c))


def bivariate(n, rho=0.5, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


@pytest.mark.parametrize("gamma", [None, 3.0])
def test_eta_is_students_kernel_and_its_slope_is_right(gamma):
    eta, u = Eta(1.5, 0.8, gamma), np.linspace(0.1, 8, 30)
    law = stats.norm() if gamma is None else stats.t(gamma)
    np.testing.assert_allclose(eta(u), law.pdf(np.maximum(u - 1.5, 0) / 0.8) / law.pdf(0))
    above, below = (v * np.sqrt(eta(v)) for v in (u + 1e-6, u - 1e-6))
    np.testing.assert_allclose(eta.score_slope(u), (above - below) / 2e-6, atol=1e-8)


def test_replicates_are_means_of_weighted_resamples():
    weights = normal_kernel(distances(X), np.sqrt(stats.chi2(1).ppf(0.99)))
    cube = rb.bootstrap({"x": X}, MEAN, "ifb", replicates=50, seed=1)
    assert values(cube, "estimate") == pytest.approx(np.average(X, weights=weights))
    np.testing.assert_allclose(values(cube, "replicates"), counts(weights, 50, 50) @ X / 50)


def test_both_corrections_follow_the_paper():
    u, x = distances(X)[:-1], X[:-1]
    w = normal_kernel(u, 1.5)
    size = round((np.sqrt(w) * (1 - u * np.maximum(u - 1.5, 0) / 4.5)).sum() ** 2 / w.sum())
    centre = np.average(x, weights=w)
    gap = centre - np.average(x, weights=np.sqrt(w))
    factor = 1 + 25 * gap**2 / 50 / (np.average((x - centre) ** 2, weights=w) / size)
    assert size < 45
    assert factor > 1.05
    means = counts(np.append(w, 0), size, 50) @ X / size
    for asymmetry, expected in [
        (False, means),
        (True, centre + np.sqrt(factor) * (means - centre)),
    ]:
        method = rb.IFB(c=1.5, corrected=True, asymmetry=asymmetry)
        cube = rb.bootstrap({"x": X}, MEAN, method, replicates=50, seed=1)
        np.testing.assert_allclose(values(cube, "replicates"), expected)


@pytest.mark.parametrize("n", [3, 4, 20, 21])
def test_lts_is_the_tightest_half(n):
    x = np.append(np.random.default_rng(n).standard_normal(n - 1), -1e200)
    windows = np.lib.stride_tricks.sliding_window_view(np.sort(x)[1:], n // 2 + 1)
    assert least_trimmed_squares(x)[0] == pytest.approx(
        windows[windows.var(axis=1).argmin()].mean()
    )


def test_the_lts_scale_is_consistent():
    x = 3 * stats.norm.ppf(np.linspace(0, 1, 10_002)[1:-1])
    assert least_trimmed_squares(x)[1] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("measure", [Distance, ExactInfluence])
def test_calibration_spares_all_but_one_percent_of_normal_pairs(measure):
    rows = as_rows(5 + [2, 30] * bivariate(100_000, rho=-0.7))
    start = run(CorrelationStart(measure, mcd).locate(len(rows)), rows)
    share = np.mean(start.influence(rows) > run(start.calibrate(len(rows)), rows))
    assert share == pytest.approx(0.01, abs=0.0015)


def test_the_exact_influence_is_the_derivative_of_the_correlation():
    rows = bivariate(50_000)
    start = ExactInfluence(rows.mean(axis=0), rows.std(axis=0), np.corrcoef(rows.T)[0, 1])
    point = np.array([[2.0, -1.0]])
    change = len(rows) * (np.corrcoef(np.vstack([rows, point]).T)[0, 1] - start.rho)
    assert start.influence(as_rows(point))[0] == pytest.approx(
        abs(change) / (1 - start.rho**2), rel=1e-3
    )


@pytest.mark.parametrize("point", [(-8, 8), (16.4, 4.4), (1e200, 1e200)])
def test_outliers_do_not_move_the_correlation(point):
    clean = bivariate(180)
    frame = pd.DataFrame(np.vstack([clean, [point] * 20]), columns=["x", "y"])
    cube = rb.bootstrap(frame, rb.Correlation("x", "y"), "ifb", replicates=500, seed=1)
    rho = np.corrcoef(clean.T)[0, 1]
    assert values(cube, "estimate") == pytest.approx(rho, abs=0.02)
    assert values(cube, "replicates").std() == pytest.approx((1 - rho**2) / np.sqrt(200), rel=0.2)


def logistic_frame(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 2))
    y = rng.random(n) < expit(0.3 + x @ [1.5, -1])
    return pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "y": y.astype(float)})


def likelihood_fit(x, y, weights):
    def loss(beta):
        logits = x @ beta
        return weights @ (np.logaddexp(0, logits) - y * logits), weights * (expit(logits) - y) @ x

    return minimize(loss, np.zeros(3), jac=True, tol=1e-10).x


def test_logistic_replicates_are_full_likelihood_fits():
    frame = logistic_frame(120)
    frame.loc[:3] = [5.0, -3.0, 0.0]
    model = rb.Logistic("y ~ x1 + x2", estimator="sby")
    x, y = np.column_stack([np.ones(120), frame[["x1", "x2"]]]), frame["y"].to_numpy()
    p = expit(x @ values(rb.fit(frame, model), "estimate"))
    information = (x.T * p * (1 - p)) @ x / 120
    influence = np.abs(y - p) * np.sqrt(np.diag(x @ np.linalg.solve(information, x.T)))
    weights = normal_kernel(influence, 4.0)
    assert weights[:4].max() < 0.1
    cube = rb.bootstrap(frame, model, rb.IFB(c=4), replicates=10, seed=1)
    np.testing.assert_allclose(values(cube, "estimate"), likelihood_fit(x, y, weights), atol=1e-6)
    expected = [likelihood_fit(x, y, row) for row in counts(weights, 120, 10)]
    np.testing.assert_allclose(values(cube, "replicates"), expected, atol=1e-6)


def test_logistic_calibration_spares_all_but_one_percent():
    rows = as_rows(np.column_stack([np.ones(20_000), logistic_frame(20_000)]))
    start = LogisticStart(Unweighted(("1", "x1", "x2"), True, (), Deviance()))
    likelihood = run(start.locate(len(rows)), rows)
    share = np.mean(likelihood.influence(rows) > run(likelihood.calibrate(len(rows)), rows))
    assert share == pytest.approx(0.01, abs=0.002)
    terms = likelihood.terms(rows, likelihood.start)
    np.testing.assert_allclose(terms.sum(0), likelihood.moments(rows, likelihood.start), atol=1e-6)


def test_separated_resamples_are_counted_as_failed():
    frame = pd.DataFrame({"x": np.arange(14.0), "y": [0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1]})
    model = rb.Logistic("y ~ x", estimator="sby")
    with pytest.warns(rb.RobustbootWarning, match="could not be computed"):
        cube = rb.bootstrap(frame, model, rb.IFB(c=1e6), replicates=200, seed=1)
    drawn = [frame[row > 0].groupby("y")["x"] for row in counts(np.ones(14), 14, 200)]
    overlaps = [len(x) == 2 and (x.min() < x.max().to_numpy()[::-1]).all() for x in drawn]
    np.testing.assert_array_equal(np.isfinite(values(cube, "replicates")[:, 1]), overlaps)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("y ~ x1", {}, "use one of 'frb', 'refit', 'residual', 'wild'"),
        (rb.Correlation("x1", "x2"), {"start": "lts"}, "'start' of IFB is not for a correlation"),
        (rb.Logistic("y ~ x1"), {"corrected": True}, "'corrected' of IFB is not for a logistic"),
        (rb.Location("x1"), {"asymmetry": True}, "set corrected too"),
        (rb.Location("x1"), {"gamma": 1}, "gamma must be a number"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.bootstrap(logistic_frame(50), model, rb.IFB(**options))
