"""The kernels of a pass against NumPy, at lengths that fill no whole number of lanes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustboot_kernels.numerics.columns import AffineMap, cubes, gram, scale

SHAPES = st.tuples(st.integers(1, 14), st.integers(0, 70) | st.just(9001))


def whole_numbers(*shape):
    """Their sums and products are exact, in any order."""
    return np.random.default_rng(shape).integers(-9, 10, shape).astype(float)


@given(SHAPES, st.integers(1, 14), st.integers(-14, 14))
def test_an_affine_map_is_the_product_whatever_zeros_it_skips(shape, height, diagonal):
    columns, matrix = whole_numbers(*shape), np.tril(whole_numbers(height, shape[0]), diagonal)
    centre, reach = whole_numbers(shape[0]), np.arange(3.0, 3 + shape[0])
    for each in (matrix, matrix[::-1]):
        expected = each @ (columns.T - centre).clip(-reach, reach).T
        np.testing.assert_array_equal(AffineMap(each, centre, reach)(columns), expected)


@pytest.mark.parametrize(("height", "rows_out"), [(2, 3), (4, 3), (3, 2)])
def test_an_affine_map_refuses_arrays_that_it_would_overrun(height, rows_out):
    with pytest.raises(ValueError, match="do not suit a matrix"):
        AffineMap(np.eye(3))(np.ones((height, 5)), out=np.ones((rows_out, 5)))


@given(SHAPES)
def test_results_may_overwrite_the_columns_and_nothing_beyond_them(shape):
    k, n = shape
    given_columns, matrix, factors = whole_numbers(k + 1, n), whole_numbers(k, k), whole_numbers(n)
    columns = given_columns.copy()
    AffineMap(matrix)(columns[:k], out=columns[:k])
    scale(columns[:k], factors, columns[:k])
    expected = np.vstack([matrix @ given_columns[:k] * factors, given_columns[k]])
    np.testing.assert_array_equal(columns, expected)


@given(SHAPES)
def test_sums_of_squares_and_cubes(shape):
    columns, weights = whole_numbers(*shape), whole_numbers(shape[1])
    expected = columns * weights @ columns.T
    np.testing.assert_array_equal(gram(columns, weights), expected)
    np.testing.assert_array_equal(gram(columns[:-1], weights, columns[-1].copy()), expected)
    np.testing.assert_array_equal(cubes(columns, weights), columns**3 @ weights)


def test_a_huge_row_without_weight_adds_nothing():
    columns, weights = whole_numbers(7, 50), whole_numbers(50)
    weights[::7] = 0
    expected = columns * weights @ columns.T, columns**3 @ weights
    columns[:, ::7] = 1e290
    np.testing.assert_array_equal(gram(columns, weights), expected[0])
    np.testing.assert_array_equal(cubes(columns, weights), expected[1])
