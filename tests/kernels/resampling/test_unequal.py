import hashlib
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustboot_kernels.numerics.order_statistics import gather, order_statistics
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import run
from robustboot_kernels.resampling.unequal_multinomial import Unequal
from robustboot_kernels.rows import BLOCK_ROWS
from support.checks import as_rows, in_parts, response

KEY = stream_key("unequal")
N, DRAWS, B = 3 * BLOCK_ROWS + 500, 5000, 2000
WEIGHTS = np.random.default_rng(0).random(N) ** 2 * (np.arange(N) // BLOCK_ROWS != 1)


def counts(weights, draws, replicates):
    rows = as_rows(weights)
    return run(Unequal.measured(KEY, draws, response), rows).dense(range(replicates), rows)


def cut(values, edges):
    return [as_rows(values[a:b], start=a) for a, b in pairwise([0, *sorted(edges), len(values)])]


@pytest.fixture(scope="module")
def dense():
    return counts(WEIGHTS, DRAWS, B)


def test_each_replicate_has_all_its_draws_and_none_of_weight_zero(dense):
    assert (dense.sum(axis=1) == DRAWS).all()
    assert not dense[:, WEIGHTS == 0].any()


def test_rows_are_drawn_in_proportion_to_their_weights(dense):
    common = WEIGHTS > 0.01
    observed = dense[:, common].sum(axis=0)
    expected = observed.sum() * WEIGHTS[common] / WEIGHTS[common].sum()
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_whole_vectors_are_multinomial():
    weights = np.array([1.0, 0.2, 0.55])
    outcomes, observed = np.unique(counts(weights, 4, 30_000), axis=0, return_counts=True)
    expected = 30_000 * stats.multinomial(4, weights / weights.sum()).pmf(outcomes)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_covariances_are_multinomial_within_and_across_blocks(dense):
    edges = [0, 1000, 2 * BLOCK_ROWS, 5200]
    share = np.add.reduceat(WEIGHTS, edges) / WEIGHTS.sum()
    expected = DRAWS * (np.diag(share) - np.outer(share, share))
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / B)
    observed = np.cov(np.add.reduceat(dense, edges, axis=1).T)
    assert np.abs((observed - expected) / error).max() < 4
    assert (np.abs(expected) / error).min() > 4  # so independent Poisson counts would fail


@given(st.sets(st.integers(1, N - 1), max_size=6), st.integers(0, 150))
def test_partitions_agree_on_every_count(dense, edges, first):
    parts, wanted = cut(WEIGHTS, edges), range(first, first + 20)
    left = in_parts(Unequal.measured(KEY, DRAWS, response), parts)
    found = np.hstack([left.dense(wanted, part) for part in parts])
    np.testing.assert_array_equal(found, dense[first : first + 20])


def test_the_stream_is_pinned(dense):
    """Stored cubes are extended from this stream."""
    assert hashlib.sha256(dense[:50].astype("u1").tobytes()).hexdigest()[:16] == "facceeb1e47cb94f"


def test_order_statistics_of_more_rows_than_are_sorted():
    values = np.random.default_rng(1).standard_cauchy(70_000).round(2)
    ranks = np.array([0, 7000, 35_000, 69_999])
    found = in_parts(order_statistics(response, len(values), ranks), cut(values, [9, 40_000]))
    np.testing.assert_array_equal(found, np.sort(values)[ranks])


def test_a_gathered_sample_is_even_and_follows_no_period():
    found = in_parts(gather(response, 10_000, 1000), cut(np.arange(10_000.0), [5, 4321]))
    np.testing.assert_array_equal(found // 10, np.arange(1000))
    assert np.bincount((found % 10).astype(int)).min() > 90
