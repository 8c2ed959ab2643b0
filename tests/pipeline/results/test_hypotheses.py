import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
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


GROUPED = FRAME.assign(f=np.resize(list("abc"), 400), h=np.resize(["u:1", "v"], 400))


@pytest.mark.parametrize(
    ("term", "labels"),
    [
        ("f", ["f[T.b]", "f[T.c]"]),
        ("f:x1", ["x1:f[T.b]", "x1:f[T.c]"]),
        ("x1 : f", ["x1:f[T.b]", "x1:f[T.c]"]),
        ("h:f", ["f[T.b]:h[T.v]", "f[T.c]:h[T.v]"]),
        ("x2:x1", ["x1:x2"]),
    ],
)
def test_a_term_is_found_in_either_order(term, labels):
    cube = rb.fit(GROUPED, "y ~ x1 * f + f * h + x1:x2")
    assert cube.rb.wald(term).identical(cube.rb.wald(*labels))
    assert cube.rb.wald(labels).identical(cube.rb.wald(*labels))


@pytest.mark.parametrize("replicates", [0, 400])
def test_redundant_hypotheses_drop_to_their_rank(replicates):
    cube = rb.bootstrap(GROUPED, "y ~ x1 + f", replicates=replicates, seed=1)
    pairs = ["f[T.b]", "f[T.c]", lambda p: p["f[T.b]"] - p["f[T.c]"]]
    three, two = cube.rb.wald(pairs, null=[0.1, 0.3, -0.2]), cube.rb.wald("f", null=[0.1, 0.3])
    xr.testing.assert_allclose(three, two)
    assert three["df"] == 2
    with pytest.warns(rb.RobustbootWarning, match="contradict each other"):
        test = cube.rb.wald(pairs, null=[0.1, 0.3, 0])
    assert test["p_chi2"].isnull() & test["p_adjusted"].isnull()


def test_ties_are_not_decided_by_round_off():
    events = pd.DataFrame({"y": np.arange(100) == 0}).astype(float)
    cube = rb.bootstrap(events, rb.Location("y", estimator="mean"), replicates=4000, seed=1)
    none, one = stats.binom.pmf([0, 1], 100, 0.01)
    assert cube.rb.pvalues().item() == pytest.approx(2 * none, abs=0.04)
    assert cube.rb.intervals()["lower"].item() == 0
    bias = stats.norm.ppf(none + one / 2)
    expected = 2 * stats.norm.cdf(stats.norm.ppf(none) - 2 * bias)
    assert cube.rb.pvalues(kind="bc").item() == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("model", "label", "low", "high"),
    [
        ("y ~ x1", "(scale)", 0, np.inf),
        (rb.PCA(["x1", "x2"]), "eigenvalue[2]", 0, np.inf),
        (rb.PCA(["x1", "x2"]), "explained[1]", 0, 1),
        (rb.LocationScatter(["x1", "x2"]), "scatter[x1,x1]", 0, np.inf),
        (rb.Correlation("x1", "x2"), "correlation[x1,x2]", -1, 1),
    ],
)
def test_no_limit_is_impossible(model, label, low, high):
    cube = rb.fit(FRAME[:12], model).sel(parameter=[label])
    cube["asymptotic_se"] *= 1000
    cube["asymptotic_cov"] *= 1000**2
    ends = cube.rb.intervals()
    assert ends["lower"] == low
    assert ends["upper"] == min(
        high, cube["estimate"] + stats.norm.ppf(0.975) * cube["asymptotic_se"]
    )
    assert cube.rb.derive({label: {label: 2}}).rb.intervals()["lower"] < low


@pytest.fixture(scope="module")
def genes():
    rng, gene = np.random.default_rng(0), np.repeat(np.arange(120), 30)
    frame = pd.DataFrame({"gene": gene, "y": rng.normal(size=len(gene)) + 1.5 * (gene < 2)})
    model = rb.Location("y", estimator="mean")
    return rb.bootstrap(frame, model, by="gene", replicates=999, seed=1)


def test_adjusted_pvalues_are_those_of_their_definitions(genes):
    p = genes.rb.pvalues(kind="normal").values[0]
    fdr = genes.rb.pvalues(kind="normal", adjust="fdr")
    np.testing.assert_allclose(fdr[0], stats.false_discovery_control(p))
    assert not fdr["at_floor"].any()
    holm = [max(min(1, (p >= q).sum() * q) for q in p[p <= own]) for own in p]
    np.testing.assert_allclose(genes.rb.pvalues(kind="normal", adjust="holm")[0], holm)
    alone = genes.rb.pvalues(kind="normal", adjust="holm", over="parameter")
    np.testing.assert_allclose(alone[0], p)
    sidak = 1 - (1 - p) ** len(p)  # the genes are independent
    np.testing.assert_allclose(genes.rb.pvalues(adjust="max-t")[0], sidak, atol=0.06)


@pytest.mark.parametrize("adjust", ["holm", "fdr"])
def test_a_floor_that_hides_discoveries_is_marked_and_warned_of(genes, adjust):
    assert genes.rb.pvalues().min() == genes.rb.pvalues().attrs["floor"] == 0.002
    with pytest.warns(rb.RobustbootWarning, match="no p-value below 0.002.*120 tests"):
        p = genes.rb.pvalues(adjust=adjust)
    assert p["at_floor"][0, :2].all()
    assert p.min() > 0.05


def test_max_t_agrees_with_simultaneous_intervals_and_is_lazy(cube):
    slopes = cube.sel(parameter=["x1", "x2", "x3"])
    null = slopes.rb.simultaneous(0.9)["lower"].values[0, 0]
    with dask.config.set(scheduler=refuse_to_compute):
        p = slopes.rb.pvalues(null=null, adjust="max-t")
        slopes.rb.pvalues(adjust="fdr")
    assert p.values[0, 0] == pytest.approx(0.1, abs=5e-4)


def test_a_lazy_joint_test_has_no_task_for_each_pair_of_hypotheses():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 21))).add_prefix("x")
    lazy = rb.fit(frame, "x0 ~ .").chunk()
    few, many = (lazy.rb.wald([f"x{j + 1}" for j in range(count)]) for count in (5, 20))
    assert len(many.__dask_graph__()) < 4 * len(few.__dask_graph__())
