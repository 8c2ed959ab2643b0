from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from robustboot_kernels.inference.intervals import bootstrap_ends, covariance, quantiles

TAILS = np.array([0.05, 0.95])


@pytest.mark.parametrize("kind", ["percentile", "basic", "bca"])
def test_intervals_are_scipys(kind):
    rng = np.random.default_rng(1)
    sample = rng.exponential(size=40)
    replicates = rng.choice(sample, (999, 40)).mean(axis=1)
    centred = sample - sample.mean()
    acceleration = np.array((centred**3).sum() / (6 * (centred**2).sum() ** 1.5))
    expected = stats.bootstrap(
        (sample,),
        np.mean,
        n_resamples=0,
        method=kind,
        confidence_level=0.9,
        bootstrap_result=SimpleNamespace(bootstrap_distribution=replicates),
    )
    mean = np.array(sample.mean())
    ends = bootstrap_ends(replicates, mean, acceleration, kind=kind, probabilities=TAILS)
    np.testing.assert_allclose(ends, expected.confidence_interval)


def test_bc_undoes_a_median_bias_and_normal_uses_the_spread():
    replicates = 0.3 + stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    zero, z = np.array(0.0), stats.norm.ppf(TAILS)
    for kind, expected in [("bc", z - 0.3), ("normal", z)]:
        ends = bootstrap_ends(replicates, zero, zero + 0.1, kind=kind, probabilities=TAILS)
        np.testing.assert_allclose(ends, expected, atol=1e-3)


def test_missing_replicates_are_left_out():
    values = np.random.default_rng(2).standard_normal((3, 200))
    values[:, ::7] = np.nan
    np.testing.assert_allclose(quantiles(values, TAILS), np.nanquantile(values, TAILS, axis=1).T)
    np.testing.assert_allclose(covariance(values), np.cov(values[:, ~np.isnan(values[0])]))
    assert np.isnan(quantiles(np.full((1, 5), np.nan), TAILS)).all()
