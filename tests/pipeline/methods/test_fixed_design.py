import numpy as np
import pytest

import robustboot as rb
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.resampling.multipliers import NormalProducts, Resampled
from support.checks import as_rows
from support.data import linear_frame, r_dataset, regression_rows

FORMULA = "y ~ x1 + x2"


def values(cube, name):
    return cube[name].isel(scenario=0).values


def clipped_residuals(cube, rows, estimator):
    *beta, scale = values(cube, "estimate")
    limit = np.inf if estimator == "ols" else 2 * scale
    return np.clip(rows[:, -1] - rows[:, :-1] @ beta, -limit, limit)


@pytest.mark.parametrize("estimator", ["mm", "s", "ols"])
@pytest.mark.parametrize("method", ["wild", "residual"])
def test_a_replicate_is_least_squares_on_new_responses(method, estimator):
    frame = linear_frame(80)
    model = rb.Regression(FORMULA, estimator=estimator)
    cube = rb.bootstrap(frame, model, method, replicates=30, seed=4)
    rows = regression_rows(frame)
    x, residuals = rows[:, :-1], clipped_residuals(cube, rows, estimator)
    if method == "wild":
        left = NormalProducts(stream_key("multipliers", 4, "all", 0))
        leverage = np.diag(x @ np.linalg.pinv(x))
        errors = left.dense(range(30), as_rows(rows)) * residuals / np.sqrt(1 - leverage)
    else:
        left = Resampled(stream_key("residuals", 4, "all", 0), residuals - residuals.mean())
        errors = left.dense(range(30), as_rows(rows))
    responses = x @ values(cube, "estimate")[:-1] + errors
    expected = np.linalg.lstsq(x, responses.T)[0].T
    np.testing.assert_allclose(values(cube, "replicates")[:, :-1], expected, atol=1e-10)


@pytest.mark.parametrize("method", ["wild", "residual"])
def test_the_scale_varies_as_its_sandwich_says(method):
    cube = rb.bootstrap(linear_frame(), FORMULA, method, replicates=4000, seed=1)
    found = values(cube, "replicates")[:, -1].std()
    assert found == pytest.approx(values(cube, "asymptotic_se")[-1], rel=0.05)


@pytest.mark.parametrize(
    ("estimator", "method", "expected"),
    [
        ("ols", "residual", 26.47),
        ("ols", rb.Wild(multiplier="wu"), 29.36),
        ("ols", rb.Wild(multiplier="liu"), 29.38),
        ("mm", "residual", 21.72),
        ("mm", rb.Wild(multiplier="liu-gamma"), 24.94),
        ("mm", rb.Wild(multiplier="wu"), 24.94),  # as for any multiplier of variance 1
    ],
)
def test_intercept_errors_on_the_concrete_data(estimator, method, expected):
    frame = r_dataset("modeldata", "concrete").drop(columns="rownames")
    model = rb.Regression("compressive_strength ~ .", estimator=estimator)
    cube = rb.bootstrap(frame, model, method, replicates=10_000, seed=1)
    three_errors = 3 / np.sqrt(2 * 10_000)
    assert values(cube, "replicates")[:, 0].std() == pytest.approx(expected, rel=three_errors)


@pytest.mark.parametrize("method", ["wild", "residual"])
def test_the_size_of_an_outlier_does_not_matter(method):
    frame = linear_frame(100)
    worse = frame.assign(y=frame["y"].where(frame.index < 90, 1e12))
    near, far = (rb.bootstrap(f, FORMULA, method, replicates=50, seed=1) for f in (frame, worse))
    np.testing.assert_allclose(far["replicates"], near["replicates"], atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*a factor level has one row")
def test_a_level_with_one_row_leaves_the_other_coefficients_alone():
    frame = linear_frame(60, outliers=0).assign(f=["a"] * 59 + ["b"])
    with_row, without = (
        rb.bootstrap(data, rb.Regression(f, estimator="ols"), "wild", replicates=50, seed=1)
        for data, f in [(frame, FORMULA + " + f"), (frame[:59], FORMULA)]
    )
    np.testing.assert_allclose(
        values(with_row, "replicates")[:, :3], values(without, "replicates")[:, :3], atol=1e-8
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"multiplier": "lui"}, "did you mean 'liu'"), ({"c": 0}, "c must be a number")],
)
def test_bad_options(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.Wild(**options)
