"""The fixture holds cubes that were made when the left side and sums of flags meant otherwise."""

import tarfile
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustboot as rb
from support.checks import assert_close_cubes

FIXTURES = Path(__file__).parents[2] / "fixtures"
FRAME = pd.read_csv(FIXTURES / "model_matrix.csv")


@pytest.fixture
def stores(tmp_path):
    with tarfile.open(FIXTURES / "formulas-1.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return tmp_path


def bootstrap(formula, replicates, store=None):
    model = rb.Regression(formula, estimator="ols")
    return rb.bootstrap(FRAME, model, replicates=replicates, seed=1, store=store)


@pytest.mark.parametrize(
    ("name", "formula", "cause"),
    [
        ("left", "y - pre ~ x", "arithmetic_on_the_left"),
        ("flags", "y ~ I(a + b + c)", r"differ in 'I\(a \+ b \+ c\)'"),
    ],
)
def test_a_corrected_formula_is_not_mixed_with_its_old_meaning(stores, name, formula, cause):
    store = stores / f"{name}.zarr"
    for replicates in (4, 8):
        with pytest.raises(rb.InputError, match=cause):
            bootstrap(formula, replicates, store)
    old = rb.open(store)
    assert old["replicates"].notnull().all()
    with pytest.raises(rb.InputError, match="wrongly; fit it again"):
        old.rb.predict(FRAME, kind="asymptotic")
    with pytest.raises(rb.InputError, match="wrongly; fit it again"):
        old.rb.diagnostics(FRAME).compute()
    bootstrap(formula, 4, stores / "new.zarr")
    assert_close_cubes(bootstrap(formula, 8, stores / "new.zarr"), bootstrap(formula, 8))


def test_a_campaign_with_arithmetic_on_the_left_gains_no_runs(stores):
    config = {"seed": 1, "replicates": 0, "runs": 3, "data": {"generator": "linear", "n": 30}}
    with pytest.raises(rb.InputError, match="arithmetic_on_the_left"):
        rb.run(config | {"analysis": [{"model": "y - x1 ~ x1"}]}, store=stores / "campaign.zarr")


@pytest.mark.filterwarnings("ignore:used the linear form")
def test_a_formula_that_means_the_same_predicts_and_extends(stores):
    formula, store = "y ~ I(x + z) + I(a * b) + center(n.kids) + C(x > 0)", stores / "same.zarr"
    new, rows = bootstrap(formula, 8), FRAME.iloc[[0, 1, -1]]
    with pytest.warns(rb.RobustbootWarning, match="levels of x > 0 are found from the new rows"):
        predicted = rb.open(store).rb.predict(rows, kind="asymptotic")
    assert_allclose(predicted["upper"], new.rb.predict(rows, kind="asymptotic")["upper"])
    assert_close_cubes(extended := bootstrap(formula, 8, store), new[list(extended)])
