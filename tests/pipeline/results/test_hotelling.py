import numpy as np
import pytest
import xarray as xr
from scipy import stats

import robustboot as rb
from support.multivariate import cloud

NAMES = ["a", "b", "c"]
NEARLY_CLASSICAL = {"estimator": "s", "breakdown": 0.001}


def test_with_no_robustness_the_one_sample_test_is_hotellings():
    values = cloud(400, outliers=0)[NAMES]
    cube = rb.bootstrap(values, rb.LocationScatter(NAMES, **NEARLY_CLASSICAL), seed=1)
    null = {"c": 0.1, "a": 0.1, "b": 0.0}
    test, gap = cube.rb.hotelling(null=null).sel(scenario="all"), values.mean() - [0.1, 0.0, 0.1]
    statistic = 400 * gap @ np.linalg.solve(values.cov(ddof=0), gap)
    assert test["statistic"].item() == pytest.approx(statistic, rel=0.01)
    assert test["p_bootstrap"].item() == pytest.approx(
        stats.f.sf(statistic * 397 / 1200, 3, 397), abs=0.04
    )
    assert test["p_wald"].item() == pytest.approx(stats.chi2.sf(statistic, 3), abs=0.04)
    critical = 1200 / 397 * stats.f.ppf(0.95, 3, 397)
    margins = np.sqrt(critical * values.var(ddof=0) / 400)
    np.testing.assert_allclose(test["upper"] - test["estimate"], margins, rtol=0.05)


@pytest.mark.parametrize("scatter", ["common", "pooled"])
def test_with_no_robustness_the_two_sample_test_is_hotellings(scatter):
    data = cloud(groups=3, outliers=0).replace({"g": {"w": "v"}})
    model = rb.Discriminant("g ~ a + b + c", scatter=scatter, **NEARLY_CLASSICAL)
    test = rb.bootstrap(data, model, replicates=199, seed=1).rb.hotelling().sel(scenario="all")
    groups = data.groupby("g")[NAMES]
    gap, within = groups.mean().diff().iloc[1], (data[NAMES] - groups.transform("mean")).cov(ddof=0)
    statistic = groups.size().prod() / 300 * gap @ np.linalg.solve(within, gap)
    assert test["statistic"].item() == pytest.approx(statistic, rel=0.01)
    np.testing.assert_allclose(test["estimate"], gap, rtol=0.01)
    assert test["p_bootstrap"].item() == 1 / 200


def test_outliers_neither_make_nor_hide_a_difference():
    data = cloud(200, outliers=0)
    data.loc[:29, NAMES] += 50
    robust, classical = (
        rb.bootstrap(data, rb.LocationScatter(NAMES, **options), seed=1)
        for options in ({}, NEARLY_CLASSICAL)
    )
    assert robust.rb.hotelling()["p_bootstrap"] > 0.05 > classical.rb.hotelling()["p_bootstrap"]
    assert robust.rb.hotelling(null=[1, 1, 1])["p_bootstrap"] < 0.01


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize("model", [rb.LocationScatter("y1, y2, y3"), rb.Discriminant("group ~ .")])
def test_p_values_are_uniform_under_the_null(model, store):
    data = {"generator": "multivariate", "groups": 2, "separation": 0.0}
    config = {
        "seed": 2,
        "runs": 200,
        "replicates": 99,
        "data": data,
        "analysis": [{"model": model}],
    }
    cube = rb.run(config, store=store)
    lazy = cube.rb.hotelling()
    assert lazy["p_bootstrap"].chunks is not None
    xr.testing.assert_identical(lazy.compute(), cube.compute().rb.hotelling())
    assert stats.kstest(lazy["p_bootstrap"].values.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "null", "message"),
    [
        (rb.PCA(NAMES), 0, "needs the parameters of one LocationScatter"),
        (rb.Discriminant("g ~ a + b"), 0, "with two groups"),
        (rb.Discriminant("g ~ a + b", rule="quadratic"), 0, "linear Discriminant"),
        (rb.LocationScatter(NAMES), [0, 0], "one for each of 'a', 'b', 'c'"),
        (rb.LocationScatter(NAMES), {"a": 0}, "null is for 'a'"),
        (rb.LocationScatter(NAMES), np.nan, "null must be a number"),
    ],
)
def test_refusals(model, null, message):
    cube = rb.bootstrap(cloud(groups=3), model, replicates=10, seed=1)
    with pytest.raises(rb.InputError, match=message):
        cube.rb.hotelling(null=null)


def test_two_groups_of_three_count_their_own_rows():
    data = cloud(600, outliers=0)[NAMES].assign(group=np.repeat(list("uvw"), [100, 200, 300]))
    cube = rb.bootstrap(data, rb.Discriminant("group ~ ."), replicates=200, seed=1)
    pair = cube.sel(parameter=[name for name in cube["parameter"].values if "[u," not in name])
    found = cube["estimate"].sel(scenario="all").to_series()
    gap = np.array([found[f"location[w,{x}]"] - found[f"location[v,{x}]"] for x in NAMES])
    scatter = [[found[f"scatter[{min(a, b)},{max(a, b)}]"] for a in NAMES] for b in NAMES]
    expected = 200 * 300 / 500 * gap @ np.linalg.solve(scatter, gap)
    assert pair.rb.hotelling()["statistic"].item() == pytest.approx(expected)
