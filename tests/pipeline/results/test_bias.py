import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb
from support.data import write_parts


def sample(n=2000, outliers=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x, errors = rng.normal(size=(2, n))
    errors[: round(outliers * n)] = 4 + 0.1 * errors[: round(outliers * n)]
    return pd.DataFrame({"x": x, "y": 1 + x + errors})


def test_the_level_on_clean_data_and_the_power_against_one_sided_outliers():
    parts = [sample(300, seed=seed).assign(g=seed) for seed in range(60)]
    data = pd.concat([*parts, sample(4000, 0.1).assign(g=60)])
    check = rb.fit(data, "y ~ x", by="g").rb.bias_check(data)
    assert check["statistic"][:60].mean() == pytest.approx(2, abs=0.6)
    assert check["p_value"][60] < 1e-3
    assert check["shift"].sel(parameter="Intercept")[60] > 3


def test_the_shift_is_the_distance_to_the_s_estimate():
    data = sample(outliers=0.1)
    mm, s = rb.fit(data, "y ~ x"), rb.fit(data, rb.Regression("y ~ x", estimator="s"))
    expected = (mm["estimate"] - s["estimate"]) / mm["asymptotic_se"]
    np.testing.assert_allclose(mm.rb.bias_check(data)["shift"][:2], expected[:2], atol=0.02)


def test_partitions_frequencies_and_clusters(tmp_path):
    data = sample(400, 0.05).assign(f=3, row=np.arange(400))
    long = pd.concat([data] * 3, ignore_index=True)
    cube = rb.fit(long, "y ~ x")
    repeated = cube.rb.bias_check(long)
    xr.testing.assert_allclose(cube.rb.bias_check(write_parts(long, tmp_path / "p", 4)), repeated)
    counted = rb.fit(data, rb.Regression("y ~ x", weights="f", weight_type="frequency"))
    xr.testing.assert_allclose(counted.rb.bias_check(data), repeated, atol=0.01)
    clustered = rb.bootstrap(long, "y ~ x", rb.FRB(clusters="row"), replicates=0)
    found = clustered.rb.bias_check(tmp_path / "p")["statistic"]
    np.testing.assert_allclose(found, repeated["statistic"] / 3, rtol=1e-6)


def test_other_data_and_other_estimators_are_refused():
    data = sample(200)
    with pytest.raises(rb.InputError, match="not the data that were fitted"):
        rb.fit(data, "y ~ x").rb.bias_check(data[5:])
    with pytest.raises(rb.InputError, match="needs an MM regression"):
        rb.fit(data, rb.Regression("y ~ x", estimator="ols")).rb.bias_check(data)
