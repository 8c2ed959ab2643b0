import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from robustboot_kernels.fit import Fit
from robustboot_kernels.fitting.losses import (
    LOSSES,
    breakdown_constant,
    efficiency_constant,
    shapes,
)
from robustboot_kernels.regression.estimators import HighBreakdown, OrdinaryLeastSquares
from robustboot_kernels.regression.tau import TauEstimator, tau_constant
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.replicates import fast_replicates, refit_replicates
from robustboot_kernels.status import FitError, ReplicateStatus, Status
from support.checks import assert_jacobian_is_right, fitted, rms_gap, run_on
from support.data import linear_frame, regression_rows, skewed_frame

KINDS = ["mm", "s", "tau", "ols"]


def estimator(kind, p, breakdown=0.5, loss="bisquare"):
    names = tuple(f"x{j}" for j in range(p))
    if kind == "tau":
        return TauEstimator(estimator("s", p, breakdown, loss), 0.95)
    if kind == "ols":
        return OrdinaryLeastSquares(names, True)
    return HighBreakdown(names, True, breakdown, 0.95 if kind == "mm" else None, LOSSES[loss])


def fit_rows(kind, rows, **options):
    return fitted(estimator(kind, rows.shape[1] - 1, **options), rows)


def replicates_of(result, rows, count, scheme=fast_replicates):
    return run_on(scheme(result, Multinomial.seeded(len(rows), 1, "all"), range(count)), rows)


@pytest.mark.parametrize("breakdown", [0.1, 0.25, 0.5])
def test_the_scale_is_consistent_at_the_normal(breakdown):
    c = breakdown_constant(breakdown)
    inside = integrate.quad(lambda u: (1 - (u / c) ** 2) ** 3 * stats.norm.pdf(u), -c, c)[0]
    assert 1 - inside == pytest.approx(breakdown, rel=1e-9)


def test_the_constants_are_the_published_ones():
    assert breakdown_constant(0.5) == pytest.approx(1.54764, abs=1e-5)
    assert efficiency_constant(0.95) == pytest.approx(4.685061, abs=1e-5)
    for loss, scale, efficient in [("optimal", 0.4047, 1.060158), ("lqq", 0.2676971, 0.9822707)]:
        assert breakdown_constant(0.5, LOSSES[loss]) == pytest.approx(scale, rel=2e-4)
        assert efficiency_constant(0.95, LOSSES[loss]) == pytest.approx(efficient, rel=2e-4)
    assert efficiency_constant(0.85) == pytest.approx(3.44369, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("breakdown", "loss"), [(0.25, "bisquare"), *((0.5, n) for n in LOSSES)])
def test_the_jacobian_is_the_numerical_derivative(kind, breakdown, loss):
    rows = regression_rows(skewed_frame(400).assign(z=np.arange(400) % 7))
    assert_jacobian_is_right(fit_rows(kind, rows, breakdown=breakdown, loss=loss), rows)


@pytest.fixture(scope="module")
def skewed():
    rows = regression_rows(skewed_frame())
    result = fit_rows("mm", rows)
    return rows, result, replicates_of(result, rows, 300, refit_replicates).values


def test_replicates_match_refits_under_skewed_errors(skewed):
    rows, result, refits = skewed
    assert rms_gap(replicates_of(result, rows, 300).values, refits).max() < 0.10


@pytest.mark.parametrize(("loss", "n"), [("lqq", 3000), ("optimal", 30_000)])
def test_replicates_match_refits_for_the_other_losses(loss, n):
    """These outliers sit where the optimal psi falls steeply, so it needs more rows."""
    rows = regression_rows(skewed_frame(n))
    result = fit_rows("mm", rows, loss=loss)
    refits = replicates_of(result, rows, 60, refit_replicates).values
    assert rms_gap(replicates_of(result, rows, 60).values, refits).max() < 0.10


@pytest.mark.parametrize("loss", LOSSES.values())
def test_each_loss_agrees_with_its_own_derivatives(loss):
    u, h = np.linspace(-12, 12, 2000), 1e-6
    below, (rho, slope, weight, curvature), above = (shapes(loss, u + d, 1.3) for d in (-h, 0, h))
    np.testing.assert_allclose(u * (above[0] - below[0]) / (2 * h), slope, atol=1e-6)
    np.testing.assert_allclose(
        ((u + h) * above[2] - (u - h) * below[2]) / (2 * h), curvature, atol=1e-6
    )
    np.testing.assert_allclose(
        slope, u * u * weight * slope[1000] / (u * u * weight)[1000], atol=1e-12
    )
    assert rho[0] == 1
    assert np.abs(np.diff(rho)).max() < 0.02


def test_the_printed_sign_of_d_would_not(skewed):
    rows, result, refits = skewed
    flipped = result.correction.copy()
    flipped[:-1, -1] *= -1
    wrong = replicates_of(replace(result, correction=flipped), rows, 300).values
    assert rms_gap(wrong, refits)[0] > 0.3


def test_tau_replicates_match_refits():
    rows = regression_rows(skewed_frame())
    result = fit_rows("tau", rows)
    refits = replicates_of(result, rows, 100, refit_replicates).values
    assert rms_gap(replicates_of(result, rows, 100).values, refits).max() < 0.10


@pytest.mark.parametrize(("outliers", "seed"), [(0.0, 0), (0.2, 1), (0.35, 2)])
def test_no_start_finds_a_lower_tau_scale(outliers, seed):
    rows = regression_rows(linear_frame(60, 1, outliers, seed))
    rows[60 - round(60 * outliers) :, 1] += 5
    assert tau_constant(0.95, 0.5, LOSSES["bisquare"]) == pytest.approx(
        6.08, abs=0.05
    )  # Yohai and Zamar (1988)

    def rho(u, c):
        return np.sum(1 - (1 - np.minimum((u / c) ** 2, 1)) ** 3)

    def tau(beta):
        r = rows[:, -1] - rows[:, :-1] @ beta
        scale = optimize.brentq(lambda s: rho(r / s, breakdown_constant(0.5)) - 29, 1e-3, 1e4)
        return scale**2 * rho(r / scale, tau_constant(0.95, 0.5, LOSSES["bisquare"]))

    lowest = min(optimize.minimize(tau, [a, b]).fun for a in (0, 3) for b in (-1, 1, 3))
    assert tau(fit_rows("tau", rows).estimate[:2]) == pytest.approx(lowest, rel=1e-8)


def test_tau_has_the_efficiency_that_was_asked_for():
    rows = regression_rows(linear_frame(100_000, outliers=0))
    errors = [fit_rows(kind, rows).asymptotic_se[:3] for kind in ("ols", "tau")]
    np.testing.assert_allclose((errors[0] / errors[1]) ** 2, 0.95, atol=0.01)


def test_s_replicates_match_refits():
    rows = regression_rows(skewed_frame(20_000))
    result = fit_rows("s", rows)
    refits = replicates_of(result, rows, 60, refit_replicates).values
    assert rms_gap(replicates_of(result, rows, 60).values, refits).max() < 0.15


def test_a_refit_is_the_fit_of_the_repeated_rows():
    rows = regression_rows(linear_frame(150))
    refits = replicates_of(fit_rows("mm", rows), rows, 3, refit_replicates).values
    weights = Multinomial.seeded(150, 1, "all").dense(range(3), range(150)).astype(int)
    for counts, refit in zip(weights, refits, strict=True):
        np.testing.assert_allclose(refit, fit_rows("mm", rows.repeat(counts, axis=0)).estimate)


def test_least_squares_has_its_closed_forms():
    rows = regression_rows(linear_frame())
    x, y = rows[:, :-1], rows[:, -1]
    result = fit_rows("ols", rows)
    beta, squares = np.linalg.lstsq(x, y)[:2]
    np.testing.assert_allclose(result.estimate, [*beta, np.sqrt(squares[0] / (len(y) - 3))])
    influence = np.linalg.pinv(x) * (y - x @ beta)
    np.testing.assert_allclose(result.asymptotic_se[:-1], np.linalg.norm(influence, axis=1))
    root = np.sqrt(Multinomial.seeded(len(y), 1, "all").dense(range(1), range(len(y)))[0])
    weighted = np.linalg.lstsq(x * root[:, None], y * root)[0]
    np.testing.assert_allclose(replicates_of(result, rows, 1).values[0, :-1], weighted)


def test_acceleration_and_sandwich_agree_with_the_jackknife():
    rows = regression_rows(skewed_frame(600))
    result = fit_rows("mm", rows)
    left_out = np.array([fit_rows("mm", np.delete(rows, i, 0)).estimate for i in range(600)])
    influence = left_out.mean(axis=0) - left_out
    squares = (influence**2).sum(axis=0)
    np.testing.assert_allclose(result.asymptotic_se, np.sqrt(squares), rtol=0.03)
    jackknife = (influence**3).sum(axis=0) / (6 * squares**1.5)
    np.testing.assert_allclose(result.acceleration, jackknife, atol=1e-3)
    assert np.abs(jackknife).max() > 4e-3


@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.sampled_from([0.0, 1e9]))
def test_regression_scale_and_affine_equivariance(kind, seed, offset):
    rng = np.random.default_rng(seed)
    # On a grid and with whole multipliers, so that the new data are exact even near 1e9.
    rows = np.round(regression_rows(linear_frame(200, seed=seed)) * 1024) / 1024
    mixing = np.eye(3)
    mixing[1:, 1:] = np.array([[2, 1], [rng.integers(-3, 3), 3]]) * 2.0 ** rng.integers(-4, 9, 2)
    mixing[0, 1:] = offset
    gamma, factor = rng.integers(-9, 9, 3), rng.choice([-1, 1]) * 2.0 ** rng.integers(-6, 9)
    x = rows[:, :-1]
    moved = np.column_stack([x @ mixing, factor * rows[:, -1] + x @ gamma + offset])

    before, after = fit_rows(kind, rows), fit_rows(kind, moved)
    values = np.vstack([before.estimate, replicates_of(before, rows, 20).values])
    shift = gamma + np.array([offset, 0, 0])
    beta = np.linalg.solve(mixing, (factor * values[:, :-1] + shift).T).T
    expected = np.column_stack([beta, abs(factor) * values[:, -1]])
    found = np.vstack([after.estimate, replicates_of(after, moved, 20).values])
    assert (np.abs(found - expected) / after.asymptotic_se).max() < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_gives_the_same_replicates(kind):
    rows = regression_rows(linear_frame())
    result = fit_rows(kind, rows)
    restored = Fit.from_record(result.estimator, json.loads(json.dumps(result.to_record())))
    found, expected = (replicates_of(each, rows, 50).values for each in (restored, result))
    np.testing.assert_array_equal(found, expected)


def test_a_replicate_that_misses_a_level_takes_the_linear_form():
    frame = linear_frame(outliers=0).assign(rare=np.arange(300) < 3)
    rows = regression_rows(frame)
    result = fit_rows("mm", rows)
    replicates = replicates_of(result, rows, 400)
    misses = Multinomial.seeded(300, 1, "all").dense(range(400), range(3)).sum(axis=1) == 0
    assert misses.any()
    np.testing.assert_array_equal(replicates.status == ReplicateStatus.LINEARISED, misses)
    assert (np.abs(replicates.values - result.estimate) < 6 * result.asymptotic_se).all()


def test_an_exact_fit_has_an_estimate_and_no_scale():
    frame = linear_frame(outliers=0)
    frame.loc[:199, "y"] = 2 + 3 * frame["x1"]
    with pytest.raises(FitError, match="200 of 300 rows lie exactly") as caught:
        fit_rows("mm", regression_rows(frame))
    assert caught.value.status == Status.EXACT_FIT
    np.testing.assert_allclose(caught.value.estimate, [2, 3, 0, 0], atol=1e-9)
