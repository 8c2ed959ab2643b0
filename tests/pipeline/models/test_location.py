import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import robustboot as rb
from robustboot._analyses.registry import describe_model
from robustboot._models.registry import as_model
from robustboot_kernels.correlation import SampleCorrelation
from robustboot_kernels.location.estimators import HuberLocation, SampleMean
from support.checks import assert_jacobian_is_right, fitted, rms_gap

MEAN = rb.Location("x", estimator="mean")


@pytest.fixture(scope="module")
def frame():
    x, noise = np.random.default_rng(0).standard_normal((2, 205))
    return pd.DataFrame({"x": x + 9.0 * (np.arange(205) < 15), "y": x + noise})


def first(cube, name):
    return cube[name].isel(scenario=0, parameter=0).values


def resamples(values, replicates, seed=1):
    counts = rb.weights(len(values), replicates=replicates, seed=seed).values
    return [np.repeat(values, row, axis=0) for row in counts]


def test_the_t_interval_is_the_classical_one(frame):
    ends = rb.fit(frame, MEAN).rb.intervals(0.9, "t")
    expected = stats.ttest_1samp(frame["x"], 0).confidence_interval(0.9)
    np.testing.assert_allclose([first(ends, "lower"), first(ends, "upper")], expected)


def test_t_intervals_of_a_stored_cube_stay_lazy(frame, store):
    ends = rb.bootstrap(frame, MEAN, replicates=10, seed=1, store=store).rb.intervals(kind="t")
    assert ends["lower"].chunks
    np.testing.assert_allclose(ends["lower"], rb.fit(frame, MEAN).rb.intervals(kind="t")["lower"])


def test_other_models_have_no_t_interval(frame):
    with pytest.raises(rb.InputError, match=r"rb\.Location only"):
        rb.fit(frame, "y ~ x").rb.intervals(kind="t")


def test_replicates_of_the_mean_and_the_correlation_are_exact(frame):
    samples = resamples(frame.to_numpy(), 40)
    means = rb.bootstrap(frame, MEAN, replicates=40, seed=1)
    np.testing.assert_allclose(first(means, "replicates"), [s[:, 0].mean() for s in samples])
    cube = rb.bootstrap(frame + 1e6, rb.Correlation("x", "y"), replicates=40, seed=1)
    expected = [np.corrcoef(s.T)[0, 1] for s in samples]
    np.testing.assert_allclose(first(cube, "replicates"), expected, atol=1e-9)
    assert first(cube, "estimate") == pytest.approx(frame["x"].corr(frame["y"]))


@pytest.mark.parametrize("scale", [None, 0.7])
def test_huber_solves_its_equation(frame, scale):
    x = frame["x"].to_numpy()
    limit = 1.5 * (scale or stats.median_abs_deviation(x, scale="normal"))
    expected = brentq(lambda t: np.clip(x - t, -limit, limit).sum(), -5, 5)
    cube = rb.fit(frame, rb.Location("x", estimator="huber", scale=scale))
    assert first(cube, "estimate") == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"estimator": "huber", "scale": 1.0}])
def test_fast_replicates_are_near_refits(frame, options):
    fast, refit = (
        first(
            rb.bootstrap(frame, rb.Location("x", **options), m, replicates=60, seed=1), "replicates"
        )
        for m in ("frb", "refit")
    )
    assert rms_gap(fast, refit) < 0.1


def test_mm_location_is_regression_on_a_constant(frame):
    cube = rb.fit(frame, rb.Location("x", efficiency=0.85))
    assert cube["parameter"].values.tolist() == ["location[x]", "(scale)"]
    expected = rb.fit(frame, rb.Regression("x ~ 1", efficiency=0.85))["estimate"]
    np.testing.assert_array_equal(cube["estimate"], expected)


@pytest.mark.parametrize(
    "estimator", [SampleMean(), HuberLocation(1.5, None), SampleCorrelation(("x", "y"))]
)
def test_jacobians(frame, estimator):
    rows = frame[["y", "x"]].to_numpy()
    assert_jacobian_is_right(fitted(estimator, rows), rows)


def test_the_winsorized_bootstrap_resamples_the_winsorized_sample(frame):
    clipped = np.asarray(stats.mstats.winsorize(frame["x"].to_numpy(), (0.1, 0.1)))
    cube = rb.bootstrap(frame, MEAN, "winsorized", replicates=40, seed=1)
    assert first(cube, "estimate") == pytest.approx(clipped.mean())
    np.testing.assert_allclose(first(cube, "replicates"), np.mean(resamples(clipped, 40), axis=1))
    robust = rb.bootstrap(frame, rb.Location("x"), "winsorized", replicates=40, seed=1)
    expected = rb.bootstrap({"x": clipped}, rb.Location("x"), replicates=40, seed=1)
    np.testing.assert_allclose(robust["replicates"], expected["replicates"])


@pytest.mark.parametrize("text", ["a b,y", "a b, y", "a b + y", "a b ~ y"])
def test_one_string_names_both_columns(frame, text):
    cube = rb.fit(
        frame.rename(columns={"x": "a b"}), as_model(describe_model("correlation", text, {}))
    )
    assert cube["parameter"].values.tolist() == ["correlation[a b,y]"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.Location(["x"]), "named by text"),
        (lambda: rb.Location("z"), "unknown column 'z'"),
        (lambda: rb.Location("f"), "holds categories"),
        (lambda: rb.Location("x", scale=1), "for estimator='huber'"),
        (lambda: rb.Correlation("x"), "needs two columns"),
        (lambda: rb.Correlation("x", "x"), "two different"),
        (lambda: rb.Correlation("f", "x"), "holds categories"),
        (lambda: rb.Correlation("x", "one"), "'one' is constant"),
    ],
)
def test_refusals(frame, make, message):
    with pytest.raises(rb.InputError, match=message):
        rb.fit(frame.assign(f=list("abcde") * 41, one=0.1), make())
