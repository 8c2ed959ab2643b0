import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq

import robustboot as rb
from robustboot_kernels.location.fixed_width import CRITICAL_POINTS, Margin, huber_fits
from robustboot_kernels.resampling.multinomial import Multinomial

STREAM = np.random.default_rng(0).standard_cauchy(5000)
QUICK = {"replicates": 200}


def huber(x, h=1.5):
    """The estimate and equation 1 of the paper, the slow way."""

    def score(t):
        return np.clip(x - t, -h, h).mean()

    ends = x.min() - 1, x.max() + 1
    at = np.mean([brentq(lambda t, e=e: score(t) - e, *ends) for e in (-1e-11, 1e-11)])
    step = len(x) ** -0.5
    slope = (score(at - step) - score(at + step)) / (2 * step)
    with np.errstate(divide="ignore"):
        return at, np.sqrt(np.mean(np.clip(x - at, -h, h) ** 2)) / abs(slope)


def sampler(values):
    rest = iter(values)
    return lambda count: [next(rest) for _ in range(count)]


@given(st.integers(0, 1000), st.integers(2, 30))
def test_the_solver_agrees_with_bisection(seed, n):
    rng = np.random.default_rng(seed)
    x, counts = np.sort(3 * rng.standard_cauchy(n)), rng.multinomial(n, np.ones(n) / n)
    found = huber_fits(x, counts[None].astype(float), 1.5)[0, 0]
    assert found == pytest.approx(huber(np.repeat(x, counts))[0], abs=1e-7)


@pytest.mark.parametrize("critical", CRITICAL_POINTS)
def test_critical_points_against_refits(critical):
    x = np.sort(STREAM[:40])
    at, deviation = huber(x)
    counts = Multinomial.seeded(40, 3, "fixed width", 40).dense(range(100), range(40))
    locations, deviations = np.transpose([huber(np.repeat(x, c.astype(int))) for c in counts])
    errors = np.sqrt(40) * np.abs(locations - at)
    expected = {
        "normal": stats.norm.ppf(0.95),
        "standardised": np.sort(errors / deviation)[89],
        "studentised": np.sort(errors / deviations)[89],
    }
    assert Margin(1.5, 0.9, critical, 100, 3)(x) == pytest.approx(expected[critical] * deviation)


def test_the_stages_are_the_papers():
    z = stats.norm.ppf(0.975)
    pilot = int((z / 0.1) ** 1.5) + 1
    second = int(0.5 * (z * huber(STREAM[:pilot])[1] / 0.1) ** 2) + 1
    final = int((z * huber(STREAM[:second])[1] / 0.1) ** 2) + 1
    result = rb.fixed_width(sampler(STREAM), 0.1, critical="normal", scale=1)
    assert result.sizes == (pilot, second, final)
    assert result.lower == pytest.approx(huber(STREAM[:final])[0] - 0.1)


def test_collecting_by_hand_ends_where_a_sampling_function_does():
    n = 0
    while (result := rb.fixed_width(STREAM[:n], 0.2, **QUICK)).more:
        assert result.estimate is None
        n += min(result.more, 70)
    expected = rb.fixed_width(sampler(STREAM), 0.2, **QUICK)
    assert (result.sizes, result.upper) == (expected.sizes, expected.upper)
    assert n == result.sizes[-1]


def test_observations_beyond_the_plan_are_used():
    result = rb.fixed_width(STREAM, 0.3, scale=1, **QUICK)
    assert result.sizes[-1] < 500
    assert result.estimate == pytest.approx(huber(STREAM)[0])


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_units_do_not_matter(unit):
    plain = rb.fixed_width(STREAM, 0.2, **QUICK)
    scaled = rb.fixed_width(unit * (STREAM + 100), 0.2 * unit, **QUICK)
    assert scaled.sizes == plain.sizes
    assert scaled.lower == pytest.approx(unit * (plain.lower + 100))


def test_the_cap_widens_the_interval():
    with pytest.warns(rb.RobustbootWarning, match="max_size=300 ended the sampling"):
        result = rb.fixed_width(sampler(STREAM), 1e-200, max_size=300, critical="normal", scale=1)
    assert (len(result.data), result.capped) == (300, True)
    reach = stats.norm.ppf(0.975) * huber(STREAM[:300])[1] / np.sqrt(300)
    assert result.upper - result.estimate == pytest.approx(reach)


def test_a_campaign_reports_size_and_coverage(store):
    config = {
        "seed": 1,
        "runs": 150,
        "replicates": 0,
        "data": {"generator": "fixed_width", "critical": "normal", "scale": 1.0},
        "grid": {"half_width": [0.2, 0.1]},
        "analysis": [{"model": {"kind": "location", "column": "x", "estimator": "huber"}}],
    }
    cube = rb.run(config, store=store)
    table = cube.rb.summary()
    np.testing.assert_allclose(table["length"], [0.4, 0.2])
    np.testing.assert_allclose(table["size"], [100, 399], rtol=0.1)  # the optimal sizes
    np.testing.assert_allclose(table["coverage"], 0.95, atol=3 * np.sqrt(0.95 * 0.05 / 150))
    with pytest.raises(rb.InputError, match=r"planned for two-sided intervals at level 0\.95"):
        cube.rb.performance(0.9)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1.0, np.nan], {}, "observation 2 of data is nan"),
        (["a"], {}, "one column of numbers"),
        ([[1], [2, 3]], {}, "one column of numbers"),
        (lambda count: [1.0], {}, "gave 1 observations, not 20"),
        (np.ones(20), {}, "MAD is zero; give a scale"),
        ([-50.0, 50.0], {"scale": 0.1, "min_pilot": 2}, "too few or too far apart"),
        ([], {"max_size": 5}, "max_size must be from 20"),
        ([], {"k": 1}, "k must be a number"),
        ([], {"critical": "studentise"}, "did you mean 'studentised'"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.fixed_width(data, 0.5, **options)


@pytest.mark.parametrize("stem", ["studenti", "standardi"])
def test_american_spellings(stem):
    british, american = (
        rb.fixed_width(np.random.default_rng(1).standard_normal, 0.3, critical=stem + ending)
        for ending in ("sed", "zed")
    )
    assert british.sizes == american.sizes
