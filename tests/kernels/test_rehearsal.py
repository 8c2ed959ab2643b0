"""Very many rows are fitted in few passes, with the result of plain iteration."""

from dataclasses import replace

import numpy as np
import pytest

from robustboot_kernels.fit import fit
from robustboot_kernels.fitting import rehearsal
from robustboot_kernels.logistic.estimators import Unweighted
from robustboot_kernels.logistic.losses import BiancoYohai
from robustboot_kernels.passes import Running, run
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.resampling.bundles import Bundling
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.replicates import fast_replicates, linear_replicates
from robustboot_kernels.rows import Rows

N, NAMES = rehearsal.LEAST_ROWS, ("one", "a", "b")
MM = HighBreakdown(NAMES, True, 0.5, 0.95)


def skewed(n=N):
    """Heteroscedastic too, and sorted so that the outliers come last."""
    rng = np.random.default_rng(0)
    x = np.asfortranarray(np.column_stack([np.ones(n), rng.standard_normal((n, 2))]))
    errors = rng.exponential(size=n) * (0.3 + np.abs(x[:, 1]))
    errors[-n // 10 :] += 10
    return Rows(x, (x.sum(axis=1) + errors)[:, None])


def binary():
    x = skewed().x
    events = np.random.default_rng(1).logistic(size=N) < x[:, 1] - x[:, 2]
    return Rows(x, events[:, None].astype(float))


def counted(program, rows):
    running, passes = Running(program), 0
    while running.wanted:
        running.send([each.over(rows) for each in running.wanted])
        passes += 1
    return running.result(), passes


def both_ways(estimator, rows, monkeypatch):
    found, passes = counted(fit(estimator, len(rows)), rows)
    monkeypatch.setattr(rehearsal, "LEAST_ROWS", np.inf)
    plain, plain_passes = counted(fit(estimator, len(rows)), rows)
    weights = Multinomial.seeded(len(rows), 1, "all")
    results = []
    for each in (found, plain):
        replicates = run(fast_replicates(each, weights, range(20)), rows).values
        results.append([each.estimate, each.asymptotic_se, each.adjustment.se, *replicates])
    assert np.abs(np.subtract(*results) / plain.asymptotic_se).max() < 1e-6
    return passes, plain_passes


@pytest.mark.parametrize(
    ("estimator", "rows", "most"),
    [
        (MM, skewed, 4),
        (HighBreakdown(NAMES, True, 0.5, None), skewed, 4),
        (Unweighted(NAMES, True, (1, 2), BiancoYohai(0.5, 0.45)), binary, 5),
    ],
)
def test_a_rehearsal_saves_passes_and_changes_no_result(estimator, rows, most, monkeypatch):
    passes, plain_passes = both_ways(estimator, rows(), monkeypatch)
    assert passes <= most < plain_passes


def test_with_a_large_sample_the_second_step_brings_the_errors_and_the_bundles(monkeypatch):
    monkeypatch.setattr(rehearsal, "_SHARE", 2)
    rows = skewed(4 * N)
    result, passes = counted(fit(MM, len(rows), bundling=Bundling(500)), rows)
    assert passes == 3  # the pilot and two steps
    totals = result.equations.terms(rows, result.theta).sum(axis=0)
    np.testing.assert_allclose(
        result.bundles.table[:, 2:].sum(axis=0), totals, atol=1e-5, rtol=1e-6
    )
    weights = Multinomial.seeded(len(rows), 1, "all")
    fast, linear = (
        run(scheme(result, weights, range(20)), rows).values
        for scheme in (fast_replicates, linear_replicates)
    )
    np.testing.assert_allclose(fast[:, -1], linear[:, -1], atol=1e-6 * result.asymptotic_se[-1])
    assert both_ways(MM, rows, monkeypatch)[0] == 3


def test_a_rare_level_is_left_to_plain_iteration(monkeypatch):
    rows = skewed()
    rows.x[:, 2] = np.arange(N) % 9000 == 0
    passes, plain_passes = both_ways(MM, rows, monkeypatch)
    assert passes == plain_passes


def test_minima_that_the_sample_cannot_rank_are_left_to_all_rows(monkeypatch):
    x, rng = skewed().x, np.random.default_rng(2)
    slopes = rng.choice([-3.0, 3.0], N)
    rows = Rows(x, (slopes * x[:, 1] + rng.standard_normal(N))[:, None])
    passes, plain_passes = both_ways(MM, rows, monkeypatch)
    assert passes == plain_passes


def test_a_very_far_row_that_the_sample_lacks(monkeypatch):
    rows = binary()
    rows.x[12345, 1], rows.y[12345] = 1e7, 1.0
    both_ways(Unweighted(NAMES, True, (1, 2), BiancoYohai(0.5, 0.45)), rows, monkeypatch)


@pytest.mark.parametrize("each", [10**4, 10**12])
def test_a_small_table_of_huge_frequencies(each):
    tables = {100 * k: replace(skewed(100), weights=np.full(100, 1.0 * k)) for k in (2000, each)}
    few, many = (run(MM.solve(n), rows) for n, rows in tables.items())
    np.testing.assert_allclose(many.estimate, few.estimate, rtol=1e-3)
