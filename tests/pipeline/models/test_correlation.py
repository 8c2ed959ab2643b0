"""The robust correlation."""

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot_kernels.multivariate.correlation import RobustCorrelation
from support.checks import as_rows, assert_jacobian_is_right, fitted, rms_gap


def pairs(n):
    values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1.2], [1.2, 4]], n)
    values[: n // 10] = values[: n // 10] / 4 + [5, -10]
    return pd.DataFrame(values, columns=["a b", "y"])


@pytest.mark.parametrize("estimator", ["mm", "s"])
def test_it_is_that_of_the_scatter_and_ignores_outliers(estimator):
    frame = pairs(1000)
    cube = rb.fit(frame, rb.Correlation("a b", "y", estimator=estimator))
    model = rb.LocationScatter(["a b", "y"], estimator=estimator, tuned_for="shape")
    xx, xy, yy = rb.fit(frame, model)["estimate"].values[2:, 0]
    assert cube["estimate"].item() == pytest.approx(xy / np.sqrt(xx * yy), abs=1e-9)
    assert abs(cube["estimate"].item() - 0.6) < 3 * cube["asymptotic_se"].item() < 0.15
    assert rb.fit(frame, rb.Correlation("a b", "y"))["estimate"].item() < 0
    assert 100 <= cube["n_outliers"].item() < 120


def test_its_derivatives_and_replicates():
    frame = pairs(1500)
    rows = as_rows(np.column_stack([np.ones(len(frame)), frame]), responses=2)
    estimator = RobustCorrelation(("Intercept",), ("x", "y"), True, 0.5, 0.95, "shape")
    assert_jacobian_is_right(fitted(estimator, rows), rows, atol=1e-5)
    model = rb.Correlation("a b", "y", estimator="mm")
    fast, refit = (
        rb.bootstrap(frame, model, method, replicates=20, seed=1)["replicates"].values
        for method in ("frb", "refit")
    )
    assert rms_gap(fast, refit).item() < 0.1


def test_options_that_do_not_go_together():
    with pytest.raises(rb.InputError, match="'ifb' does not apply"):
        rb.bootstrap(pairs(50), rb.Correlation("a b", "y", estimator="mm"), "ifb")
    with pytest.raises(rb.InputError, match="for estimator='mm'"):
        rb.Correlation("x,y", breakdown=0.25)
