import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit

from robustboot._models.mcd import mcd
from robustboot_kernels.fit import Fit
from robustboot_kernels.logistic.estimators import SharplyWeighted, Unweighted
from robustboot_kernels.logistic.leverage import Leverage
from robustboot_kernels.logistic.losses import BiancoYohai, Deviance, rho_and_g
from robustboot_kernels.logistic.swby import SmoothlyWeighted
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.replicates import fast_replicates, refit_replicates
from robustboot_kernels.status import FitError, Status
from support.checks import (
    as_rows,
    assert_jacobian_is_right,
    fitted,
    numerical_jacobian,
    rms_gap,
    run_on,
)
from support.data import regression_rows
from support.logistic import bianco_yohai_by_quadrature, logistic_frame

ORIGINAL, SMOOTH = BiancoYohai(0.5, 0.5), BiancoYohai(0.5, 0.45)
LOSSES = [Deviance(), ORIGINAL, SMOOTH, BiancoYohai(2.0, 0.0)]
KINDS = ["ml", "by", "sby", "wby", "swby", "cross"]


def estimator(kind, p, h=1.0):
    common = tuple(f"x{j}" for j in range(p)), True, tuple(range(1, p))
    if kind == "wby":
        return SharplyWeighted(*common, ORIGINAL, mcd)
    if kind in ("swby", "cross"):
        return SmoothlyWeighted(*common, SMOOTH, h, kind == "cross")
    return Unweighted(*common, {"ml": Deviance(), "by": ORIGINAL, "sby": SMOOTH}[kind])


def fit_rows(kind, rows, **options):
    return fitted(estimator(kind, rows.shape[1] - 1, **options), rows)


def rows_of(*arguments, **options):
    return regression_rows(logistic_frame(*arguments, **options))


def replicates_of(result, rows, replicates, scheme=fast_replicates):
    return run_on(scheme(result, Multinomial.seeded(len(rows), 1, "all"), replicates), rows).values


def failure(kind, rows):
    with pytest.raises(FitError) as caught:
        fit_rows(kind, rows)
    return caught.value


def test_the_smooth_constants_are_the_published_ones():
    assert SMOOTH.spline.c2 == pytest.approx(0.5464030068, abs=1e-10)
    assert SMOOTH.spline.rho_tail == pytest.approx(1.9298416904, abs=1e-10)


@given(st.floats(0.01, 20), st.floats(0, 0.99))
def test_rho_with_two_derivatives_and_g_are_continuous_at_the_knots(c, share):
    spline = BiancoYohai(c, share * c).spline
    for knot in (spline.c1, spline.c2):
        left, right = (rho_and_g(r, np.exp(-r), spline) for r in (knot, np.nextafter(knot, np.inf)))
        np.testing.assert_allclose(left, right, atol=1e-9)


def test_the_loss_is_the_published_integral():
    margins = np.array([-9, -2, -0.3, 0, 0.2, 0.45, 1, 6])
    expected = [bianco_yohai_by_quadrature(margin) for margin in margins]
    np.testing.assert_allclose(ORIGINAL(margins)[0], expected, atol=1e-8)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_derivatives_of_the_loss_are_the_numerical_ones(loss):
    margins = np.linspace(-8, 8, 801)
    slopes = (loss(margins + 1e-6) - loss(margins - 1e-6)) / 2e-6
    np.testing.assert_allclose(loss(margins)[1:], -slopes[:2], atol=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_score_has_mean_zero_under_the_model(loss):
    eta = np.linspace(-30, 30, 121)
    np.testing.assert_allclose(expit(eta) * loss(eta)[1], expit(-eta) * loss(-eta)[1], rtol=1e-12)


@pytest.mark.parametrize("loss", LOSSES)
def test_no_margin_overflows(loss):
    values = loss(np.array([-1e300, -800, -700, 700, 800, 1e300]))
    assert np.isfinite(values).all()
    np.testing.assert_allclose(values[:, 3:], 0, atol=1e-15)


def test_leverage_weights_fall_around_the_chi_square_quantile():
    leverage = Leverage.of(np.array([0, 1]), np.array([1.0, 0.0]), np.diag([4.0, 1.0]), h=2.0)
    squares = stats.chi2.ppf(0.975, 2) + np.array([-3, -1, -0.5, 0, 0.7, 1, 3])

    def rows(at):
        return as_rows(np.column_stack([1 + 2 * np.sqrt(at), np.zeros((len(at), 2))]))

    np.testing.assert_allclose(
        leverage.weights(rows(squares))[[1, 3, 5]], [1, 9 / 16, 0], atol=1e-12
    )
    slopes = np.diag(numerical_jacobian(lambda at: leverage.weights(rows(at)), squares))
    np.testing.assert_allclose(leverage.slopes(rows(squares)), slopes, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_is_the_numerical_derivative(kind):
    rows = rows_of(400, 3, outliers=0.05, delta=1.5)
    rows[:, 1:3] = rows[:, 1:3] @ [[2, 1], [0, 0.5]] + 3
    assert_jacobian_is_right(fit_rows(kind, rows, h=4.0), rows)


def test_ml_has_the_textbook_estimate_and_sandwich():
    rows = rows_of(5000, outliers=0.02)
    x, y = rows[:, :-1], rows[:, -1]
    beta = optimize.root(lambda b: x.T @ (y - expit(x @ b)), np.zeros(3), tol=1e-12).x
    chance = expit(x @ beta)
    influence = (x.T * (y - chance)).T @ np.linalg.inv(x.T * chance * (1 - chance) @ x)
    result = fit_rows("ml", rows)
    np.testing.assert_allclose(result.estimate, beta, atol=1e-9)
    np.testing.assert_allclose(result.asymptotic_se, np.linalg.norm(influence, axis=0), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_start_finds_a_lower_minimum(seed):
    rows = rows_of(100, outliers=0.05, seed=seed)

    def objective(beta):
        return SMOOTH((2 * rows[:, -1] - 1) * (rows[:, :-1] @ beta))[0].sum()

    lowest = min(optimize.minimize(objective, [0, slope, slope]).fun for slope in (-1, 0, 1, 3))
    assert objective(fit_rows("sby", rows).estimate) == pytest.approx(lowest, abs=1e-7)


@pytest.mark.parametrize("kind", ["ml", "sby"])
def test_fast_replicates_match_refits_on_the_same_weights(kind):
    rows = rows_of(3000, outliers=0.02, delta=1.5)
    result = fit_rows(kind, rows)
    refits = replicates_of(result, rows, range(100), refit_replicates)
    assert rms_gap(replicates_of(result, rows, range(100)), refits).max() < 0.15


def test_the_cross_term_brings_replicates_closer_to_refits_when_outliers_lie_in_the_band():
    rows = rows_of(20000, outliers=0.1, delta=2.2)
    default, joint = (fit_rows(kind, rows, h=4.0) for kind in ("swby", "cross"))
    np.testing.assert_allclose(joint.estimate, default.estimate, rtol=1e-12)
    refits = replicates_of(default, rows, range(12), refit_replicates)
    gaps = [
        rms_gap(replicates_of(each, rows, range(12)), refits).max() for each in (default, joint)
    ]
    assert gaps[1] < 0.15 < gaps[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_gives_the_same_replicates_in_any_range(kind):
    rows = rows_of()
    result = fit_rows(kind, rows)
    restored = Fit.from_record(result.estimator, json.loads(json.dumps(result.to_record())))
    whole = replicates_of(result, rows, range(130))
    np.testing.assert_array_equal(replicates_of(restored, rows, range(97, 130)), whole[97:])


@pytest.mark.parametrize("kind", ["wby", "swby"])
def test_weighted_estimators_withstand_a_fifth_of_bad_leverage_points(kind):
    rows = rows_of(4000, outliers=0.2, delta=8.0)
    np.testing.assert_allclose(fit_rows(kind, rows).estimate, [0, 1, 1], atol=0.2)
    assert fit_rows("ml", rows).estimate[1:].max() < 0


@pytest.mark.parametrize("kind", ["ml", "sby", "swby"])
@given(seed=st.integers(0, 100), power=st.integers(-8, 8), offset=st.sampled_from([0, 1e3, 1e7]))
def test_units_and_the_choice_of_event_change_nothing_else(kind, seed, power, offset):
    rows = rows_of(150, seed=seed)
    changed = rows.copy()
    changed[:, 1], changed[:, -1] = (rows[:, 1] + offset) * 10.0**power, 1 - rows[:, -1]
    before, after = fit_rows(kind, rows), fit_rows(kind, changed)
    units = np.array([10.0**power, 1])
    np.testing.assert_allclose(after.estimate[1:] * units, -before.estimate[1:], rtol=1e-5)
    np.testing.assert_allclose(after.asymptotic_se[1:] * units, before.asymptotic_se[1:], rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("far", [700, 1e9])
def test_far_rows_that_fit_have_no_say(kind, far):
    rows = rows_of()
    extended = np.vstack([rows, [1, far, 0, 1], [1, 0, -far, 0]])
    result, expected = fit_rows(kind, extended), fit_rows(kind, rows)
    atol = 0.05 if kind in ("wby", "swby", "cross") else 1e-8  # the scatter moves a little
    np.testing.assert_allclose(result.estimate, expected.estimate, atol=atol)
    assert np.isfinite(replicates_of(result, extended, range(50))).all()


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("far", [700, 1e9, 1e100])
def test_a_far_row_that_does_not_fit_has_no_say_either(kind, far):
    rows = rows_of()
    result = fit_rows(kind, np.vstack([rows, [1, far, 0, 0]]))
    np.testing.assert_allclose(result.estimate, fit_rows(kind, rows).estimate, atol=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [60, 6000])
def test_complete_separation_is_named(kind, n):
    rows = rows_of(n, 4)
    rows[:, -1] = rows[:, 1] - rows[:, 3] > 0.2
    error = failure(kind, rows)
    assert error.status == Status.SEPARATED
    assert str(error).startswith("complete separation: a combination of 'x1', 'x3' predicts")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [60, 20000])
def test_a_rare_level_with_one_outcome_is_quasi_complete_separation(kind, n):
    rows = rows_of(n, 3)
    rows[:, 2] = 0
    rows[np.flatnonzero(rows[:, -1])[:3], 2] = 1
    assert str(failure(kind, rows)).startswith("quasi-complete separation: 'x2' predicts")


def test_one_row_outside_the_pilot_ends_separation():
    rows = rows_of(20000, 1)
    rows[:, -1] = rows[:, 1] > 0
    rows[np.abs(rows[:, 1] - 0.5).argmin(), -1] = 0
    beta = fit_rows("ml", rows).estimate
    scores = rows[:, :-1].T @ (rows[:, -1] - expit(rows[:, :-1] @ beta))
    np.testing.assert_allclose(scores, 0, atol=1e-8)


@given(st.integers(0, 10**6), st.integers(4, 12))
def test_with_one_predictor_a_fit_exists_exactly_when_the_ranges_overlap(seed, n):
    rng = np.random.default_rng(seed)
    x, y = (
        np.append(rng.integers(0, 5, n - 2), [0, 4]),
        np.append([0, 1], rng.integers(0, 2, n - 2)),
    )
    rows = np.column_stack([np.ones(n), x, y])
    overlap = min(x[y == 0].max() - x[y == 1].min(), x[y == 1].max() - x[y == 0].min())
    if overlap > 0:
        assert np.isfinite(fit_rows("ml", rows).asymptotic_se).all()
    else:
        assert str(failure("ml", rows)).startswith("complete" if overlap else "quasi")


def test_separation_that_the_weights_bring_about_is_told_apart():
    rows = rows_of(100, 1)
    rows[:, -1] = rows[:, 1] > 0
    rows[:3, 1:] = [[9, 0], [10, 0], [-9, 1]]
    assert "once the rows of high leverage are set aside" in str(failure("swby", rows))


@pytest.mark.parametrize("kind", ["by", "sby"])
def test_separation_that_one_rejected_row_hides_is_named(kind):
    rows = rows_of(20, 1)
    rows[:, -1] = rows[:, 1] > 0
    rows[0, 1:] = 6, 0
    assert "once the rows that the fit rejects are set aside" in str(failure(kind, rows))


def test_the_weighted_sandwich_is_the_textbook_one():
    rows = rows_of(500, outliers=0.05, delta=2.0)
    result = fit_rows("swby", rows)
    x, signs, w = rows[:, :-1], 2 * rows[:, -1] - 1, result.equations.weights(as_rows(rows))
    assert ((w > 0) & (w < 1)).any()
    _, pull, curvature = SMOOTH(signs * (x @ result.estimate))
    influence = (x.T * w * pull).T @ np.linalg.inv(x.T * w * curvature @ x)
    np.testing.assert_allclose(result.asymptotic_se, np.linalg.norm(influence, axis=0), rtol=1e-6)


def test_a_large_c_gives_maximum_likelihood():
    rows = rows_of()
    result = fitted(replace(estimator("sby", 3), loss=BiancoYohai(100.0, 90.0)), rows)
    np.testing.assert_allclose(result.estimate, fit_rows("ml", rows).estimate, rtol=1e-6)
