"""The product by tables, against the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustboot_kernels.numerics.count_product import Terms, padded_width


def product(counts, values):
    out = np.zeros((len(counts), padded_width(values.shape[1])))
    Terms(values).add_product(counts.astype(np.uint8), out)
    return out[:, : values.shape[1]]


@given(st.integers(1, 9), st.integers(1, 130), st.integers(1, 40), st.sampled_from([2, 4, 6, 256]))
def test_whole_numbers_give_the_exact_product(replicates, n, width, limit):
    rng = np.random.default_rng([replicates, n, width])
    counts, values = rng.integers(limit, size=(replicates, n)), rng.integers(-999, 999, (n, width))
    np.testing.assert_array_equal(product(counts, values.astype(float)), counts @ values)


def test_a_replicate_is_rounded_alike_in_any_company():
    rng = np.random.default_rng(0)
    counts, values = rng.poisson(1, (40, 2000)), rng.standard_normal((21, 2000)).T
    whole = product(counts, values)
    np.testing.assert_allclose(whole, counts @ values, rtol=0, atol=1e-12)
    for some in (slice(0, 1), slice(7, 8), slice(3, 36)):
        np.testing.assert_array_equal(product(counts[some], values), whole[some])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_term_that_is_not_finite_spoils_its_column_and_no_other(bad):
    counts, values = np.random.default_rng(0).poisson(1, (30, 50)), np.ones((50, 3))
    values[17, 1] = bad
    assert (np.isfinite(product(counts, values)) == [True, False, True]).all()
