import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustboot as rb
from support.checks import assert_close_cubes
from support.data import write_parts

pytestmark = pytest.mark.filterwarnings("ignore:with only .* clusters")


def clustered(clusters, n=240):
    rng, g = np.random.default_rng(0), np.arange(n) % clusters
    x, y = rng.normal(size=(2, n)) + rng.normal(size=(2, clusters))[:, g]
    return pd.DataFrame({"g": g, "x": x, "y": y})


@pytest.mark.parametrize("multiplier", ["webb", "liu"])
def test_its_variance_is_the_leverage_corrected_one(multiplier):
    model, method = (
        rb.Regression("y ~ x", estimator="ols"),
        rb.Wild(clusters="g", multiplier=multiplier),
    )
    cube = rb.bootstrap(clustered(8), model, method, replicates=10_000, seed=1)
    assert_allclose(cube["replicates"].std("replicate")[:2], cube["adjusted_se"][:2], rtol=0.04)


@pytest.mark.parametrize(("multiplier", "points"), [("webb", 6), ("rademacher", 2)])
def test_a_cluster_has_one_multiplier(multiplier, points):
    method = rb.Wild(clusters="g", multiplier=multiplier)
    cube = rb.bootstrap(clustered(3), "y ~ x", method, replicates=3000, seed=1)
    assert len(np.unique(cube["replicates"].sel(parameter="x").round(10))) == points**3


def test_partitions_give_the_same(tmp_path):
    data, method = clustered(30), rb.Wild(clusters="g", multiplier="webb")
    sources = data, write_parts(data, tmp_path / "parts", 3)
    assert_close_cubes(*(rb.bootstrap(s, "y ~ x", method, replicates=200, seed=1) for s in sources))
