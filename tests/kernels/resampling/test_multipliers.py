import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.regression.fixed_design import FixedDesign, multipliers
from robustboot_kernels.resampling.multipliers import CentredGammas, NormalProducts, Resampled
from robustboot_kernels.rows import BLOCK_ROWS
from support.checks import as_rows, fitted, run_on
from support.data import regression_rows, skewed_frame

KEY = stream_key("multipliers")
N = 2 * BLOCK_ROWS + 300
ROWS = as_rows(np.zeros(N))
MATRICES = {
    "pool": Resampled(KEY, np.arange(7.0)),
    "normal": NormalProducts(KEY),
    "gamma": CentredGammas(KEY),
}


@pytest.fixture(scope="module")
def dense():
    return {name: left.dense(range(300), ROWS) for name, left in MATRICES.items()}


@pytest.mark.parametrize("name", ["liu", "liu-gamma", "wu", "rademacher"])
def test_moments(name):
    rows = regression_rows(skewed_frame(200))
    result = fitted(HighBreakdown(("1", "x"), True, 0.5, 0.95), rows)
    design = run_on(FixedDesign.of(result, 2.0), rows)
    draws = run_on(multipliers(name, design, KEY), rows).dense(range(300), ROWS).ravel()
    third = {"wu": stats.skew(design.residuals(as_rows(rows))), "rademacher": 0}.get(name, 1)
    for power, expected in enumerate([0, 1, third], 1):
        assert abs(np.mean(draws**power) - expected) <= 4 * stats.sem(draws**power)


def test_each_follows_its_distribution(dense):
    assert stats.chisquare(np.bincount(dense["pool"].astype(int).ravel())).pvalue > 1e-3
    assert stats.kstest(dense["gamma"][:50].ravel(), stats.gamma(4, -2, 0.5).cdf).pvalue > 1e-3
    means = (np.sqrt(17 / 6) + np.array([1, -1]) * np.sqrt(1 / 6)) / 2
    factors = np.random.default_rng(0).normal(means, np.sqrt(0.5), (200_000, 2))
    expected = factors.prod(axis=1) - means.prod()
    assert stats.ks_2samp(dense["normal"][:50].ravel(), expected).pvalue > 1e-3


@pytest.mark.parametrize("lag", [(1, 0), (100, 0), (0, 1), (0, BLOCK_ROWS)])
@pytest.mark.parametrize("name", MATRICES)
def test_neighbours_are_uncorrelated(dense, name, lag):
    z = stats.zscore(dense[name], axis=None)
    products = z[lag[0] :, lag[1] :] * z[: len(z) - lag[0], : N - lag[1]]
    assert abs(products.mean()) < 4 / np.sqrt(products.size)


@pytest.mark.parametrize("name", MATRICES)
@given(st.integers(0, 200), st.integers(1, 100), st.integers(0, N - 1), st.integers(1, 2500))
def test_any_tile_is_part_of_the_one_matrix(dense, name, first, count, start, length):
    part = ROWS.take(slice(start, start + length), start)
    found = MATRICES[name].dense(range(first, first + count), part)
    np.testing.assert_array_equal(found, dense[name][first : first + count, start : start + length])


def test_the_product_is_that_of_the_dense_matrix(dense):
    terms = np.arange(2.0 * N).reshape(N, 2)
    found = run_on(MATRICES["pool"].product(range(70, 230), lambda rows: rows.variables, 2), terms)
    np.testing.assert_array_equal(found, dense["pool"][70:230] @ terms)


def test_the_streams_are_pinned(dense):
    """Stored cubes are extended from these streams."""
    rounded = np.round(np.array(list(dense.values()))[:, :2] * 100).astype("<i4")
    assert hashlib.sha256(rounded.tobytes()).hexdigest()[:16] == "19eb2c52522b2302"
