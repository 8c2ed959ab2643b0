"""Data for the tests of the multivariate models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SHARED = Path(__file__).parents[3] / "shared" / "data"


def cloud(n=300, groups=1, outliers=0.1, seed=0):
    """Columns a, b and c depend on x and on the group g. The first rows are skewed outliers:
    all on one side, and so near that the bisquare still gives some of them weight.
    """
    rng = np.random.default_rng(seed)
    x, errors = rng.standard_normal(n), rng.standard_normal((n, 3))
    errors[: round(outliers * n)] = rng.normal([4, 1, 0], 0.7, (round(outliers * n), 3))
    group = rng.integers(groups, size=n)
    values = errors @ [[3, 1, 0], [0, 2, 1], [0, 0, 1]] + x[:, None] / 2 + 2 * group[:, None]
    return pd.DataFrame(values, columns=list("abc")).assign(x=x, g=np.array(list("uvw"))[group])


def shared_data(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in the repository, nor in ../shared/data")
    return pd.read_csv(SHARED / name)
