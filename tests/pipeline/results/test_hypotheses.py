import dask
import numpy as np
import pytest
from scipy import stats

import robustboot as rb
from support.checks import refuse_to_compute
from support.data import linear_frame

FRAME = linear_frame(400, predictors=3)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    store = tmp_path_factory.mktemp("cubes") / "cube.zarr"
    return rb.bootstrap(FRAME, "y ~ .", replicates=8000, seed=1, store=store)


@pytest.mark.parametrize("kind", ["percentile", "basic", "normal", "bc", "bca", "asymptotic"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_pvalue_is_the_level_at_which_the_interval_reaches_the_null(cube, kind, alternative):
    one = cube.sel(parameter="(scale)", scenario="all").compute()
    ends = one.rb.intervals(0.9, kind, alternative=alternative)
    null = float(ends["upper" if alternative == "less" else "lower"])
    assert one.rb.pvalues(null=null, kind=kind, alternative=alternative) == pytest.approx(
        0.1, abs=6e-4
    )


def test_tests_are_lazy_and_no_pvalue_is_zero(cube):
    with dask.config.set(scheduler=refuse_to_compute):
        p, wald, _ = cube.rb.pvalues(), cube.rb.wald("x1", "x2"), cube.rb.simultaneous()
        cube.rb.pvalues(kind="bca")
    np.testing.assert_allclose(p, 2 / 8001)
    np.testing.assert_allclose(wald["p_bootstrap"], 1 / 8001)


def test_the_wald_test(cube):
    contrasts = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, 0]])
    gap = contrasts @ cube["estimate"].values[:, 0] - [0, 1]
    fit = rb.fit(FRAME, "y ~ .")
    for each, cov in [(cube, cube.rb.cov()), (fit, fit["asymptotic_cov"])]:
        found = each.rb.wald({"x1": 1, "x2": -1}, "x3", null=[0, 1]).sel(scenario="all").compute()
        statistic = gap @ np.linalg.solve(contrasts @ cov.values[..., 0] @ contrasts.T, gap)
        assert found["statistic"] == pytest.approx(statistic)
        assert found["p_chi2"] == pytest.approx(stats.chi2.sf(statistic, 2))
        assert abs(found.get("p_bootstrap", found["p_chi2"]) - found["p_chi2"]) < 0.02
    assert cube.rb.wald("x1", lambda p: 2 * p["x1"])["statistic"].isnull().all()


def test_simultaneous_intervals_hold_that_share_of_whole_replicates(cube):
    slopes = cube.sel(parameter=["x1", "x2", "x3"]).compute()
    found, draws = slopes.rb.simultaneous(0.9), slopes["replicates"]
    inside = ((found["lower"] <= draws) & (draws <= found["upper"])).all("parameter")
    assert inside.mean() == pytest.approx(0.9, abs=1e-3)
    sidak = stats.norm.ppf((1 + 0.9 ** (1 / 3)) / 2)  # the slopes are nearly independent
    assert found["critical"].item() == pytest.approx(sidak, abs=0.05)


TABLE_1 = {  # (p, n): fast, then classical, at the quantiles 0.005, 0.025 and 0.05
    (2, 10): (0.456, 0.500, 0.500, 0.128, 0.187, 0.222),
    (2, 20): (0.500, 0.500, 0.500, 0.217, 0.272, 0.302),
    (2, 30): (0.500, 0.500, 0.500, 0.265, 0.313, 0.339),
    (5, 10): (0.191, 0.262, 0.304, 0.011, 0.025, 0.036),
    (5, 20): (None, 0.500, 0.500, 0.114, 0.154, 0.177),
    (5, 30): (0.500, 0.500, 0.500, 0.185, 0.226, 0.249),
    (5, 100): (0.500, 0.500, 0.500, None, None, None),
    (10, 20): (0.257, 0.315, 0.347, 0.005, 0.012, 0.018),
    (10, 50): (0.500, 0.500, 0.500, 0.180, 0.212, 0.230),
    (10, 100): (0.500, 0.500, 0.500, 0.294, 0.322, 0.336),
}


@pytest.mark.parametrize(("p", "n"), TABLE_1)
def test_the_breakdown_of_quantiles_is_the_published_one(p, n):
    """Salibian-Barrera, Van Aelst and Willems (2008), less four cells that fit no formula."""
    cells = [(method, q) for method in ("frb", "refit") for q in (0.005, 0.025, 0.05)]
    for (method, quantile), printed in zip(cells, TABLE_1[p, n], strict=True):
        if printed is not None:
            assert rb.quantile_breakdown(n, p, quantile, method) == pytest.approx(
                printed, abs=0.002
            )


def test_a_factor_is_tested_by_its_name_and_a_redundant_hypothesis_is_refused():
    cube = rb.fit(FRAME.assign(f=np.resize(list("abc"), 400)), "y ~ x1 * f")
    levels = ["f[T.b]", "f[T.c]"]
    assert cube.rb.wald("f").identical(cube.rb.wald(*levels))
    assert cube.rb.wald(levels).identical(cube.rb.wald(*levels))
    with pytest.raises(rb.InputError, match="follows from the others"):
        cube.rb.wald("f", {"f[T.b]": 1, "f[T.c]": -1})
