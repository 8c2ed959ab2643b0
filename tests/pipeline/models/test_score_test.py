import numpy as np
import pytest
from scipy import stats

import robustboot as rb
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.resampling.multipliers import Resampled
from support.checks import as_rows
from support.data import linear_frame, write_parts

FULL, NULL = "y ~ x1 + f + x2", "y ~ x1 + x2"
FRAME = linear_frame(1500).assign(f=np.tile(list("abc"), 500))
TEST = {"kind": "score-test", "formula": FULL, "null": NULL}


def textbook_statistic(data):
    null = rb.fit(data, NULL)["estimate"].values[:, 0]
    x = np.column_stack([np.ones(len(data)), data[["x1", "x2"]], *(data["f"] == k for k in "bc")])
    u = (data["y"].values - x[:, :3] @ null[:3]) / null[3]
    t = np.minimum((u / 4.685065) ** 2, 1)
    psi, m = u * (1 - t) ** 2, x.T * ((1 - t) * (1 - 5 * t)) @ x
    cleared = psi[:, None] * (x[:, 3:] - x[:, :3] @ np.linalg.solve(m[:3, :3], m[:3, 3:]))
    return psi @ x[:, 3:] @ np.linalg.solve(cleared.T @ cleared, psi @ x[:, 3:])


def test_the_statistic_and_its_pvalues():
    found = rb.score_test(FRAME, FULL, NULL, seed=1).loc["all"]
    assert found["statistic"] == pytest.approx(textbook_statistic(FRAME), rel=1e-5)
    assert found["p_chi2"] == pytest.approx(stats.chi2.sf(found["statistic"], 2))
    assert found["p_bootstrap"] == pytest.approx(found["p_chi2"], abs=0.04)


def test_replicates_match_the_statistic_of_refitted_null_data():
    data = FRAME.assign(y=FRAME["y"] + 3 * (FRAME["f"] == "b"))  # the null is false
    fast = rb.bootstrap(data, TEST, "null", replicates=30, seed=1)["replicates"].values[:, 0, 0]
    residuals = rb.fit(data, FULL).rb.diagnostics(data)["residual"].values
    errors = Resampled(stream_key("residuals", 1, "all", 0), residuals)
    resamples = errors.dense(range(30), as_rows(residuals))
    refits = [textbook_statistic(data.assign(y=data["x1"] + each)) for each in resamples]
    assert np.sqrt(np.mean((fast - refits) ** 2)) < 0.05 * np.std(refits)


def test_a_huge_effect_is_not_missed():
    data = linear_frame(100).assign(y=lambda f: f["y"] + 500 * f["x2"])
    assert rb.score_test(data, "y ~ x1 + x2", "y ~ x1", seed=1)["p_bootstrap"].item() < 0.001


def test_partitions_agree(tmp_path):
    parts = write_parts(FRAME, tmp_path, 4)
    found, expected = (rb.score_test(d, FULL, NULL, replicates=250, seed=1) for d in (parts, FRAME))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_campaign_reports_its_rejections():
    analysis = {"model": TEST | {"formula": "y ~ .", "null": "y ~ x1"}, "method": "null"}
    config = {"runs": 60, "replicates": 200, "seed": 1, "analysis": [analysis]}
    data = {"data": {"generator": "linear", "p": 3}, "grid": {"slope": [0, 1]}}
    cube = rb.run(config | data)
    table = cube.rb.summary().xs("(score)", level="parameter")
    level, power = table["rejection"]
    assert level == (cube.rb.pvalues()[0, 0] <= 0.05).mean() < 0.15
    assert power == 1
    assert table["coverage"].isna().all()
    with pytest.raises(rb.InputError, match="has no interval"):
        cube.rb.intervals()
    with pytest.raises(rb.InputError, match="use one of 'null'"):
        rb.bootstrap(FRAME, TEST)


@pytest.mark.parametrize(
    ("model", "null", "cause"),
    [
        (FULL, FULL, "less some terms"),
        (FULL, "y ~ log(x1)", "less some terms"),
        (FULL, "x2 ~ x1", "less some terms"),
        (FULL, "y ~ 0 + x1", "keep the intercept"),
        ("y ~ x1 * f", "y ~ f + x1:f", "drops 'x1' but keeps"),
        (rb.Regression(FULL, estimator="s"), NULL, "for MM regression"),
    ],
)
def test_models_that_are_not_nested(model, null, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.score_test(FRAME, model, null)


def test_a_group_with_nothing_to_test_does_not_stop_the_others():
    data = FRAME.assign(g=np.repeat([1, 2], 750), f=FRAME["f"].where(FRAME.index < 750, "a"))
    with pytest.warns(rb.RobustbootWarning, match="nothing is left to test"):
        table = rb.score_test(data, FULL, NULL, replicates=100, by="g")
    assert table["statistic"].notna().tolist() == [True, False]
