from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from robustboot._generators.glm import glm
from robustboot_kernels.glm.estimators import QuasiLikelihood
from robustboot_kernels.glm.families import FAMILIES, Binomial, Gamma, Poisson, QuasiPoisson
from robustboot_kernels.rows import Rows
from support.checks import assert_jacobian_is_right, fitted

NONE = np.empty(0)


def responses(y, trials=None):
    precisions = trials and np.full(len(y), float(trials))
    return Rows(np.empty((len(y), 0)), np.array(y, float)[:, None], precisions=precisions)


@given(st.floats(-8, 9), st.sampled_from([None, 1, 7, 5000]), st.floats(0.3, 4))
def test_scores_of_counts_have_mean_zero_and_the_stated_information(eta, trials, c):
    law = stats.binom(trials, expit(eta)) if trials else stats.poisson(np.exp(eta))
    counts = np.arange(trials + 1 if trials else 10_000)
    family = Binomial(c) if trials else Poisson(c)
    found = family.contributions(np.full(len(counts), eta), responses(counts, trials), NONE)
    masses = law.pmf(counts)
    assert masses @ found.scores[0] == pytest.approx(0, abs=1e-8 * law.std())
    assert masses @ found.slopes[0, 0] == pytest.approx(found.information[0, 0], rel=1e-6)
    tails = family.tail_chance(np.full(len(counts), eta), responses(counts, trials), NONE)
    np.testing.assert_allclose(tails, np.minimum(law.cdf(counts), law.sf(counts - 1)), atol=1e-12)


@given(st.floats(-4, 6), st.floats(1.01, 20))
def test_quasi_poisson_scores_have_mean_zero_at_the_negative_binomial(eta, dispersion):
    counts, law = np.arange(3000), stats.nbinom(np.exp(eta) / (dispersion - 1), 1 / dispersion)
    found = QuasiPoisson(1.345).contributions(
        np.full(3000, eta), responses(counts), np.log([dispersion])
    )
    np.testing.assert_allclose(found.scores @ law.pmf(counts), 0, atol=1e-8)


@pytest.mark.parametrize("dispersion", [0.01, 0.5, 3.0])
def test_scores_of_a_gamma_have_mean_zero(dispersion):
    y = stats.gamma(1 / dispersion, scale=dispersion).ppf((np.arange(50_000) + 0.5) / 50_000)
    found = Gamma(1.345).contributions(np.zeros(len(y)), responses(y), np.log([dispersion]))
    np.testing.assert_allclose(found.scores.mean(axis=1), 0, atol=1e-6)


@pytest.mark.parametrize("c", [1.345, np.inf])
@pytest.mark.parametrize(
    ("family", "intercept"),
    [("poisson", 1), ("poisson", 6), ("binomial", 0.3), ("gamma", 1), ("quasipoisson", 1)],
)
def test_the_jacobian_is_the_numerical_derivative(family, intercept, c):
    rng = np.random.default_rng(1)
    data, _ = glm(
        rng, family=family.removeprefix("quasi"), n=80, intercept=intercept, contamination=0.1
    )
    x = np.column_stack([np.ones(80), data["x1"], data["x2"]])
    rows = Rows(x, data["y"][:, None], precisions=data.get("trials"), offset=rng.random(80) / 20)
    estimator = QuasiLikelihood(("1", "x1", "x2"), True, (1, 2), FAMILIES[family](c))
    assert_jacobian_is_right(fitted(estimator, rows), rows, 1e-5)  # E psi has a kink at each count


@pytest.mark.parametrize("far", [50, 1e6, 1e150])
def test_a_huge_count_counts_as_a_large_one_and_a_far_predictor_not_at_all(far):
    data, _ = glm(np.random.default_rng(0), p=2)
    rows = Rows(np.column_stack([np.ones(200), data["x1"]]), data["y"][:, None])
    estimator = QuasiLikelihood(("1", "x"), True, (1,), Poisson(1.345))

    def estimate(x, y):
        changed = replace(rows, x=np.vstack([rows.x, [1, x]]), y=np.vstack([rows.y, [y]]))
        return fitted(estimator, changed).estimate

    np.testing.assert_allclose(estimate(0, far), estimate(0, 30), rtol=1e-7)
    np.testing.assert_allclose(estimate(far, 0), estimate(20, 99), rtol=1e-7)
