import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustboot_kernels.fit import Fit
from robustboot_kernels.multivariate.discriminant import Discriminant
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.multivariate.pca import PrincipalComponents
from robustboot_kernels.multivariate.symmetric import pack, spectra, whiteners
from robustboot_kernels.multivariate.tuning import breakdown_constant, efficiency_constant
from robustboot_kernels.numerics.linalg import unpack
from robustboot_kernels.status import FitError, Status
from support.checks import as_rows, fitted, numerical_jacobian
from support.multivariate import cloud

ONE, NAMES = ("Intercept",), ("a", "b", "c")


def case(kind, efficiency, n=400):
    """An estimator, and rows for it."""
    frame = cloud(n, groups=3).assign(one=1.0)
    within = HighBreakdown(ONE, NAMES, True, 0.5, efficiency)
    if kind == "regression":
        estimator = HighBreakdown((*ONE, "x"), NAMES, True, 0.5, efficiency)
        return estimator, as_rows(frame[["one", "x", *NAMES]], 3)
    rows = frame[["one", *NAMES]].to_numpy()
    if kind in ("scatter", "shape"):
        return PrincipalComponents(**vars(within), of_shape=kind == "shape"), as_rows(rows, 3)
    dummies = frame["g"].to_numpy()[:, None] == np.array(list("uvw"))
    return Discriminant(within, tuple("uvw"), kind, (1, 2, 3)), as_rows(
        np.hstack([rows, dummies]), 3
    )


def location_fit(values, efficiency=None, breakdown=0.5):
    names = tuple(f"y{j}" for j in range(values.shape[1]))
    rows = as_rows(np.column_stack([np.ones(len(values)), values]), len(names))
    estimate = fitted(HighBreakdown(ONE, names, True, breakdown, efficiency), rows).estimate
    return estimate[: len(names)], unpack(estimate[len(names) :], len(names))


def rho(d, c):
    return 1 - (1 - np.minimum(d / c, 1) ** 2) ** 3


def psi(d, c):
    return 6 * d / c**2 * (1 - np.minimum(d / c, 1) ** 2) ** 2


KINDS = ["regression", "scatter", "shape", "common", "pooled", "separate"]


@pytest.mark.parametrize("q", [1, 2, 6, 40])
@pytest.mark.parametrize("breakdown", [0.1, 0.5])
def test_the_scatter_is_consistent_at_the_normal(q, breakdown):
    c, chi = breakdown_constant(breakdown, q), stats.chi(q)
    assert chi.expect(lambda d: rho(d, c), ub=c) + chi.sf(c) == pytest.approx(breakdown, rel=1e-8)


@pytest.mark.parametrize("q", [2, 5])
def test_the_efficiencies_are_those_of_the_influence_functions(q):
    def mean(function, c):
        return stats.chi(q).expect(function, ub=c)

    def slope(d, c):
        return (psi(d + 1e-6, c) - psi(d - 1e-6, c)) / 2e-6

    c = efficiency_constant(0.9, "location", 0.5, q)
    gain = mean(lambda d: (1 - 1 / q) * psi(d, c) / d + slope(d, c) / q, c)
    assert q * gain**2 / mean(lambda d: psi(d, c) ** 2, c) == pytest.approx(0.9, rel=1e-6)
    c = efficiency_constant(0.9, "shape", 0.5, q)
    gain = mean(lambda d: slope(d, c) * d * d + (q + 1) * psi(d, c) * d, c)
    spread = q * (q + 2) * mean(lambda d: (psi(d, c) * d) ** 2, c)
    assert gain**2 / spread == pytest.approx(0.9, rel=1e-6)


def test_the_sandwich_shows_the_efficiency_that_was_asked_for():
    n = 100_000
    rows = np.column_stack([np.ones(n), np.random.default_rng(0).standard_normal((n, 3))])
    for tuned_for, entries in {"location": [0, 1, 2], "shape": [4, 6, 7]}.items():
        result = fitted(HighBreakdown(ONE, NAMES, True, 0.5, 0.85, tuned_for), as_rows(rows, 3))
        variance = np.mean(result.asymptotic_se[entries] ** 2)
        assert 1 / (n * variance) == pytest.approx(0.85, abs=0.015)


def test_efficiency_never_costs_breakdown():
    assert efficiency_constant(0.95, "location", 0.5, 30) == breakdown_constant(0.5, 30)


def test_the_s_estimate_solves_the_papers_equations():
    """Equations 34 and 35."""
    estimator, rows = case("regression", None)
    estimate = fitted(estimator, rows).estimate
    coefficients, scatter = estimate[:6].reshape(3, 2).T, unpack(estimate[6:], 3)
    x, y, c = rows.x, rows.y, breakdown_constant(0.5, 3)
    r = y - x @ coefficients
    d = np.sqrt((r @ np.linalg.inv(scatter) * r).sum(axis=1))
    w = psi(d, c) / d
    np.testing.assert_allclose(np.linalg.solve(w * x.T @ x, w * x.T @ y), coefficients, rtol=1e-9)
    total = 3 * w * r.T @ r + (rho(d, c) - psi(d, c) * d).sum() * scatter
    np.testing.assert_allclose(total / (0.5 * len(rows)), scatter, rtol=1e-9)


@pytest.mark.parametrize("efficiency", [None, 0.95])
@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_are_the_numerical_ones(kind, efficiency):
    estimator, rows = case(kind, efficiency)
    result = fitted(estimator, rows)
    equations, theta = result.equations, result.theta

    def update(at):
        return equations.update(equations.terms(rows, at).sum(axis=0)[None], at)[0]

    np.testing.assert_allclose(update(theta), theta, atol=1e-9)
    analytic = equations.jacobian(equations.moments(rows, theta), theta)
    np.testing.assert_allclose(analytic, numerical_jacobian(update, theta), atol=1e-6)
    numerical = numerical_jacobian(lambda at: equations.report(at[None])[0], theta)
    gradient = equations.report_gradient(theta)
    smooth = len(gradient) - {"regression": 0, "scatter": 3, "shape": 3}.get(kind, 1)
    assert len(gradient) == estimator.n_parameters
    assert np.isnan(gradient[smooth:]).all()
    np.testing.assert_allclose(gradient[:smooth], numerical[:smooth], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", ["regression", "shape", "common", "separate"])
def test_a_stored_fit_is_restored_exactly(kind):
    estimator, rows = case(kind, 0.95)
    result = fitted(estimator, rows)
    restored = Fit.from_record(estimator, json.loads(json.dumps(result.to_record())))
    np.testing.assert_array_equal(restored.estimate, result.estimate)
    found, expected = (each.equations.terms(rows, each.theta) for each in (restored, result))
    np.testing.assert_array_equal(found, expected)


@given(st.integers(0, 10**6), st.sampled_from([None, 0.95]), st.sampled_from([0.0, 2.0**30]))
def test_affine_equivariance(seed, efficiency, offset):
    rng = np.random.default_rng(seed)
    # On a grid and with whole multipliers, so that the new data are exact even near 1e9.
    values = np.round(cloud(150, seed=seed, outliers=0.05)[[*NAMES]].to_numpy() * 256) / 256
    mixing = (np.triu(rng.integers(-3, 4, (3, 3)), 1) + np.eye(3)) * 2.0 ** rng.integers(-9, 12, 3)
    location, scatter = location_fit(values, efficiency)
    moved_location, moved_scatter = location_fit(values @ mixing + offset, efficiency)
    back = np.linalg.inv(mixing)
    np.testing.assert_allclose((moved_location - offset) @ back, location, atol=1e-3)
    np.testing.assert_allclose(back.T @ moved_scatter @ back, scatter, atol=1e-7)


@pytest.mark.parametrize(
    ("n", "q", "share", "size"),
    [(200, 2, 0.45, 1e3), (200, 3, 0.4, 1e200), (600, 25, 0.3, 100), (9000, 4, 0.4, 50)],
)
def test_far_outliers_do_not_move_the_fit(n, q, share, size):
    values = np.random.default_rng(1).standard_normal((n, q))
    values[: int(share * n)] = size * (1 + values[: int(share * n)] / 3)
    location, scatter = location_fit(values, 0.95)
    assert np.abs(location).max() < 0.3
    assert np.linalg.eigvalsh(scatter).max() < 12


def test_a_fit_far_tighter_than_the_data_keeps_its_digits():
    estimator, rows = case("regression", 0.95)
    rows, steep = rows.variables, rows.variables
    steep[:, 2:] += 1e8 * rows[:, 1:2]
    steep[:40, 2:] *= -1
    rows[:40, 2:] = 1e9
    found, expected = (fitted(estimator, as_rows(each, 3)).estimate for each in (steep, rows))
    found[1:6:2] -= 1e8
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize(
    ("mixing", "message"),
    [
        ([[1, 0, 0], [0, 0, 0], [0, 0, 1]], "have the same value of 'y1',"),
        ([[1, 0, 0.3], [0, 1, 0], [0, 0, 0]], "obey one linear relation between 'y0', 'y2',"),
        (np.zeros((3, 3)), ""),
    ],
)
def test_a_majority_on_a_hyperplane_is_named(n, mixing, message):
    values = np.random.default_rng(0).standard_normal((n, 3))
    values[: n * 3 // 5] = values[: n * 3 // 5] @ mixing + 0.1
    with pytest.raises(FitError, match=f"{n * 3 // 5} of {n} rows {message}") as caught:
        location_fit(values)
    assert caught.value.status == Status.EXACT_FIT
    assert np.linalg.eigvalsh(location_fit(values, breakdown=0.2)[1]).min() > 0.01


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_stacked_factorisations_agree_with_lapack(seed, order):
    factors = np.random.default_rng(seed).standard_normal((4, order, order + 2))
    matrices = factors @ factors.mT
    values, vectors = spectra(pack(matrices), order)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices)[:, ::-1], rtol=1e-9)
    np.testing.assert_allclose(vectors.mT * values[:, None] @ vectors, matrices, atol=1e-12)
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(whiteners(pack(matrices), order), expected, atol=1e-9)
    assert np.isnan(whiteners(pack(-matrices), order)).all()


def test_small_eigenvalues_survive_a_change_of_units():
    correlation = 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    units = np.array([1e-6, 1e6, 1, 1e-3])
    (values,), _ = spectra(pack(correlation * np.outer(units, units))[None], 4)
    precision = np.linalg.inv(correlation) / np.outer(units, units)
    assert values[-1] == pytest.approx(1 / np.linalg.eigvalsh(precision)[-1], rel=1e-12, abs=0)
    assert values.prod() == pytest.approx(np.linalg.det(correlation) * 1e-6, rel=1e-12, abs=0)
