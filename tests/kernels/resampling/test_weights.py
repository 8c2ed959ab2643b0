import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustboot_kernels.numerics.rng import Word, binomial, philox, stream_key
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.rows import BLOCK_ROWS
from support.checks import as_rows

N = 2 * BLOCK_ROWS + 904
B = 4000


@pytest.fixture(scope="module")
def dense():
    return Multinomial.seeded(N, 1, "all").dense(range(B), range(N))


def test_philox_is_numpys():
    key = stream_key("any")
    expected = np.random.Philox(key=key, counter=[4, 6, 7, 8]).random_raw(4)
    assert list(philox(*key, *map(Word, (5, 6, 7, 8)))) == expected.tolist()


@pytest.mark.parametrize(
    ("trials", "chance"), [(7, 0.3), (5000, 0.001), (40, 0.5), (4096, 0.93), (10**10, 0.4999)]
)
def test_binomial_draws_follow_the_distribution(trials, chance):
    key = stream_key("binomial")
    draws = [binomial(trials, chance, key, Word(i), Word(0), Word(0)) for i in range(40_000)]
    law = stats.binom(trials, chance)
    cuts = np.unique(law.ppf(np.linspace(0.002, 0.998, 40)))
    observed = np.bincount(np.searchsorted(cuts, draws), minlength=len(cuts) + 1)
    expected = len(draws) * np.diff([0, *law.cdf(cuts), 1])
    assert stats.chisquare(observed, expected).pvalue > 1e-3


@pytest.mark.parametrize("n", [1, 2, 7, BLOCK_ROWS - 1, BLOCK_ROWS, BLOCK_ROWS + 1, 50_001])
def test_each_replicate_sums_to_n(n):
    assert (Multinomial.seeded(n, 3, "all").dense(range(30), range(n)).sum(axis=1) == n).all()


def test_single_weights_are_binomial(dense):
    observed = np.bincount(np.minimum(dense.astype(int).ravel(), 7))
    law = stats.binom(N, 1 / N)
    expected = dense.size * np.append(law.pmf(range(7)), law.sf(6))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_every_row_has_mean_one(dense):
    assert stats.chisquare(dense.sum(axis=0)).pvalue > 1e-3


def test_covariances_are_multinomial_within_and_across_blocks(dense):
    edges = np.array([0, 700, 1500, BLOCK_ROWS, 3000, 2 * BLOCK_ROWS + 100, N])
    share = np.diff(edges) / N
    expected = N * (np.diag(share) - np.outer(share, share))
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / B)
    observed = np.cov(np.add.reduceat(dense, edges[:-1], axis=1).T)
    assert np.abs((observed - expected) / error).max() < 4
    assert (np.abs(expected) / error).min() > 4  # so independent Poisson counts would fail


@pytest.mark.parametrize("lag", [(1, 0), (100, 0), (0, 1), (0, BLOCK_ROWS), (1, BLOCK_ROWS)])
def test_neighbouring_weights_are_no_more_related_than_they_must_be(dense, lag):
    products = (dense[lag[0] :, lag[1] :] - 1) * (dense[: B - lag[0], : N - lag[1]] - 1)
    expected = 0 if lag[0] else -1 / N
    assert abs(products.mean() - expected) < 4 / np.sqrt(products.size)


def test_whole_vectors_are_multinomial():
    counts = Multinomial.seeded(3, 5, "all").dense(range(30_000), range(3))
    outcomes, observed = np.unique(counts, axis=0, return_counts=True)
    expected = len(counts) * stats.multinomial(3, [1 / 3] * 3).pmf(outcomes)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


@given(st.integers(0, 300), st.integers(1, 150), st.integers(0, N - 1), st.integers(1, N))
def test_any_tile_is_part_of_the_one_matrix(dense, first, count, start, length):
    weights = Multinomial.seeded(N, 1, "all")
    replicates, rows = range(first, first + count), range(start, min(start + length, N))
    tile = dense[first : replicates.stop, start : rows.stop]
    np.testing.assert_array_equal(weights.dense(replicates, rows), tile)
    assert weights.draws_before(first, start) == dense[first, :start].sum()
    terms = np.arange(3.0 * len(rows)).reshape(-1, 3)
    product = weights.multiply(replicates, lambda rows: rows.y, 3, as_rows(terms, 3, start))
    np.testing.assert_array_equal(product, tile @ terms)


def test_seed_label_and_run_each_give_another_stream():
    addresses = [(1, "all", 0), (2, "all", 0), (1, "north", 0), (1, "all", 1)]
    tiles = {Multinomial.seeded(50, *a).dense(range(1), range(50)).tobytes() for a in addresses}
    assert len(tiles) == len(addresses)


def test_the_stream_is_pinned(dense):
    """Stored cubes are extended from this stream. If it must change, so must STREAM_VERSION."""
    first = Multinomial.seeded(10, 1, "all").dense(range(1), range(10))
    assert first[0].tolist() == [2, 1, 1, 1, 1, 1, 0, 0, 0, 3]
    assert hashlib.sha256(dense[:200].astype("u1").tobytes()).hexdigest()[:16] == "d3f0b86e8b4ec836"
