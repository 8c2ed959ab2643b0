import hashlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import run
from robustboot_kernels.resampling.clusters_strata import given_units, one_unit
from robustboot_kernels.resampling.frequencies import Frequencies
from robustboot_kernels.rows import BLOCK_ROWS, Rows
from support.checks import in_parts

KEY, N = stream_key("frequencies"), 2 * BLOCK_ROWS + 100
RNG = np.random.default_rng(0)
LARGE = 1 + 10**6 * (np.arange(N) // BLOCK_ROWS == 1)  # the second block takes the other way
ROWS = Rows(
    RNG.integers(9, size=(N, 2)) * 1.0, np.empty((N, 0)), RNG.integers(1, 5, N) * LARGE * 1.0
)


def predictors(rows):
    return rows.x


def counts(weights, replicates):
    rows = Rows(np.eye(len(weights)), np.empty((len(weights), 0)), np.array(weights, float))
    matrix = run(Frequencies.measured(KEY, one_unit), rows)
    return run(matrix.product(range(replicates), predictors, len(weights)), rows)


def test_small_frequencies_give_whole_vectors_that_are_multinomial():
    outcomes, observed = np.unique(counts([2, 1, 2], 30_000), axis=0, return_counts=True)
    expected = 30_000 * stats.multinomial(5, [0.4, 0.2, 0.4]).pmf(outcomes)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_large_frequencies_have_the_multinomial_means_and_covariances():
    weights = np.array([3e9, 5, 1e9, 2e9])
    drawn, share = counts(weights, 10_000), weights / weights.sum()
    assert (drawn.sum(axis=1) == weights.sum()).all()
    expected = weights.sum() * (np.diag(share) - np.outer(share, share))
    spread = np.sqrt(np.diag(expected))
    assert (np.abs(drawn.mean(axis=0) - weights) < 4 * spread / 100).all()
    assert np.abs((np.cov(drawn.T) - expected) / np.outer(spread, spread)).max() < 0.05


@given(st.sets(st.integers(1, N - 1), max_size=4), st.integers(1, 3))
def test_partitions_agree_on_every_count_and_strata_keep_their_totals(edges, strata):
    rows = replace(ROWS, units=np.arange(N) % strata)
    parts = [rows.take(slice(a, b), a) for a, b in pairwise([0, *sorted(edges), N])]
    whole = run(Frequencies.measured(KEY, given_units), rows).resample(7, rows).weights
    matrix = in_parts(Frequencies.measured(KEY, given_units), parts)
    np.testing.assert_array_equal(np.hstack([matrix.resample(7, p).weights for p in parts]), whole)
    np.testing.assert_array_equal(*(np.bincount(rows.units, w) for w in (whole, rows.weights)))


def test_the_product_uses_the_counts_of_the_resample_and_the_stream_is_pinned():
    matrix = run(Frequencies.measured(KEY, one_unit), ROWS)
    drawn = matrix.resample(107, ROWS).weights
    found = run(matrix.product(range(107, 108), predictors, 2), ROWS)
    np.testing.assert_array_equal(found[0], drawn @ ROWS.x)
    assert hashlib.sha256(drawn.astype("<i8").tobytes()).hexdigest()[:16] == "5046b3915efbd374"
