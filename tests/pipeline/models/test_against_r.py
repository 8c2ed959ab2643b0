import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import robustboot as rb
from robustboot_kernels.fit import Fit
from robustboot_kernels.regression.estimators import HighBreakdown
from support.data import r_dataset

CASES = tomllib.loads((Path(__file__).parents[2] / "fixtures/lmrob.toml").read_text())["case"]


@pytest.fixture(params=CASES, ids=lambda case: case["dataset"])
def case(request):
    return request.param


def fit_case(case, **options):
    data = r_dataset(case["package"], case["dataset"])
    cube = rb.fit(data, rb.Regression(case["formula"], **options)).sel(scenario="all")
    assert cube["n_obs"] == case["n"]
    return cube


@pytest.mark.parametrize("estimator", ["mm", "s"])
def test_estimates_are_lmrobs(case, estimator):
    estimate = fit_case(case, estimator=estimator)["estimate"]
    assert 0.99999 < estimate.sel(parameter="(scale)") / case["scale"] <= 1.000001
    gap = (estimate.sel(parameter=case["parameters"]) - case[estimator]) / case["asymptotic_se"]
    assert abs(gap).max() < 0.001


@pytest.mark.parametrize("loss", ["optimal", "lqq"])
def test_the_other_losses_are_lmrobs(case, loss):
    cube = fit_case(case, loss=loss).sel(parameter=case["parameters"])
    assert abs((cube["estimate"] - case[loss]) / cube["asymptotic_se"]).max() < 0.001


def test_sandwich_errors_are_lmrobs(case):
    cube = fit_case(case)
    se = cube["asymptotic_se"].sel(parameter=case["parameters"])
    if case["dataset"] != "coleman":  # with n = 20 and p = 6, the convention below matters
        np.testing.assert_allclose(se, case["asymptotic_se"], rtol=0.02)

    # The scale's score rho has the mean b (n - p) / n. Taking it to be b gives R's figures.
    n, p = case["n"], len(se)
    model = HighBreakdown(tuple(case["parameters"]), True, 0.5, 0.95)
    fit = Fit.from_record(model, json.loads(cube["fit"].item()))
    effect = (fit.equations.report_gradient(fit.theta) @ fit.gain)[:p, p]
    excess = n * 0.5**2 * (1 - ((n - p) / n) ** 2) * effect**2
    np.testing.assert_allclose(np.sqrt(se**2 - excess), case["asymptotic_se"], rtol=1e-4)
