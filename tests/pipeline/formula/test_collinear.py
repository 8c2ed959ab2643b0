"""The truth for ``collinear="drop"`` is the same job with those columns left out by hand."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robustboot as rb
from robustboot._engine.datasets import scan
from robustboot_kernels.fitting.aliasing import find_aliasing
from robustboot_kernels.passes import run
from robustboot_kernels.rows import Rows
from support.checks import assert_close_cubes, assert_same_cube
from support.commands import invoke
from support.data import linear_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*as collinear with the other predictors")

RNG = np.random.default_rng(16)
FRAME = linear_frame(240, predictors=3).assign(
    twice=lambda f: 2 * f["x1"] + 1,
    zero=0.0,
    flag=lambda f: RNG.random(240) < 1 / (1 + np.exp(-f["x1"])),
    count=lambda f: RNG.poisson(np.exp(1 + f["x1"] / 3)),
    w=RNG.integers(0, 4, 240),
    site=np.arange(240) % 30,
    a=list("pqr") * 80,
    b=list("uuuvvv") * 40,
)
HOLED = FRAME[(FRAME["a"] != "r") | (FRAME["b"] != "v")]
DROP = partial(rb.Regression, collinear="drop")


@pytest.mark.filterwarnings("ignore:dropped .* rows")
@pytest.mark.parametrize(
    ("model", "left", "method"),
    [
        (rb.Regression, "y", "frb"),
        (rb.Regression, "y", "wild"),
        (rb.Regression, "y", rb.FRB(clusters="site")),
        (partial(rb.Regression, estimator="ols"), "y", "refit"),
        (partial(rb.Regression, weights="w", weight_type="frequency"), "y", "frb"),
        (partial(rb.GLM, family="poisson"), "count", "frb"),
        (rb.Logistic, "flag", "frb"),
        (partial(rb.Logistic, estimator="ml"), "flag", "ifb"),
        (rb.MultivariateRegression, "y + x3", "frb"),
        (rb.Discriminant, "flag", "frb"),
    ],
)
def test_dropping_is_leaving_out(model, left, method):
    job = partial(rb.bootstrap, FRAME, method=method, replicates=20, seed=1)
    aliased = f"{left} ~ x1 + twice + zero + x2"
    with pytest.raises(rb.InputError, match=r"'twice' is a linear combination.*collinear='drop'"):
        job(model(aliased))
    with pytest.warns(rb.RobustbootWarning, match="dropped 'twice', 'zero' as collinear"):
        cube = job(model(aliased, collinear="drop"))
    truth = job(model(f"{left} ~ x1 + x2"))
    kept = {"parameter": truth["parameter"], "parameter_2": truth["parameter_2"]}
    assert_close_cubes(cube.sel(kept), truth)
    assert_allclose(cube["asymptotic_cov"].sel(kept), truth["asymptotic_cov"], atol=1e-9)
    others = cube.drop_sel(parameter=kept["parameter"])
    assert others.sizes["parameter"] >= 2
    assert others["estimate"].isnull().all()
    assert others["replicates"].isnull().all()
    predict = {"newdata": FRAME.head(3), "kind": "asymptotic"}
    assert_allclose(cube.rb.predict(**predict)["upper"], truth.rb.predict(**predict)["upper"])
    if method == "frb":
        assert_allclose(cube.rb.diagnostics(FRAME)["weight"], truth.rb.diagnostics(FRAME)["weight"])


def test_with_nothing_to_drop_the_option_changes_no_number():
    job = partial(rb.bootstrap, FRAME, replicates=20, seed=1)
    assert_same_cube(*(job(m("y ~ x1 + a")).drop_vars("fit") for m in (DROP, rb.Regression)))


def test_an_empty_cell_has_no_prediction_and_no_diagnostics():
    cube = rb.fit(HOLED, DROP("y ~ a * b", estimator="ols"))
    assert cube["estimate"].sel(parameter="a[T.r]:b[T.v]").isnull()
    cells = FRAME.head(6)
    with pytest.warns(rb.RobustbootWarning, match="no prediction for 1 row that would need"):
        predicted = cube.rb.predict(cells)["estimate"].values.ravel()
    means = (cells["a"] + cells["b"]).map(HOLED["y"].groupby(HOLED["a"] + HOLED["b"]).mean())
    assert_allclose(predicted, means)
    assert_allclose(cube.rb.diagnostics(cells)["residual"], cells["y"].values - means.values)
    assert cube.rb.diagnostics(cells.tail(1))["residual"].isnull().all()


def test_new_rows_must_obey_the_relation_also_among_timestamps():
    data = FRAME.assign(start=1.7e9 + 100 * FRAME["x1"], end=lambda f: f["start"] + f["x2"])
    cube = rb.fit(data, DROP("y ~ start + x2 + end"))
    assert cube.rb.predict(data)["estimate"].notnull().all()
    with pytest.warns(rb.RobustbootWarning, match="no prediction for 240 rows"):
        cube.rb.predict(data.assign(end=data["end"] + 1))


def test_a_sum_that_was_stored_in_single_precision_is_dropped():
    data = FRAME.assign(total=(FRAME["x1"] + FRAME["x2"]).astype(np.float32))
    cube = rb.fit(data, DROP("y ~ x1 + x2 + total"))
    assert cube["estimate"].sel(parameter="total").isnull()
    assert cube.rb.predict(data)["estimate"].notnull().all()


def test_each_group_drops_its_own_columns():
    data = FRAME.assign(x2=FRAME["x2"].where(FRAME["b"] == "u", 5.0))
    with pytest.warns(rb.RobustbootWarning, match="1 of 2 fits need a second look.*'x2'"):
        cube = rb.fit(data, DROP("y ~ x2 + x1"), by="b")
    assert cube["estimate"].sel(parameter="x2").isnull().values.tolist() == [False, True]
    with pytest.warns(rb.RobustbootWarning, match="no prediction for 1 row"):
        predicted = cube.rb.predict({"x1": 0.0, "x2": [5.0, 6.0]})["estimate"]
    assert predicted.isnull().values.tolist() == [[False, False], [False, True]]
    assert cube.rb.diagnostics(data)["weight"].notnull().all()


def test_a_store_is_extended_from_partitions(store, monkeypatch):
    monkeypatch.setattr(scan, "MAX_VALUES", 100)  # so that no task holds all rows
    model, parts = DROP("y ~ x1 + twice + x2"), dd.from_pandas(FRAME, npartitions=3)
    rb.bootstrap(parts, model, replicates=20, seed=1, store=store)
    extended = rb.bootstrap(parts, model, replicates=40, store=store)
    assert_close_cubes(extended, rb.bootstrap(FRAME, model, replicates=40, seed=1))


def rarely_flagged(rng):
    x, errors = rng.standard_normal((2, 40))
    rare = (np.arange(40) < 10) * (rng.random() < 0.5)
    return {"rare": rare, "x": x, "y": x + errors}, {"x": 1, "rare": 0}


@pytest.mark.parametrize("keep", ["replicates", "intervals"])
def test_the_runs_of_a_campaign_drop_on_their_own(keep):
    analysis = {"model": {"formula": "y ~ rare + x", "collinear": "drop", "estimator": "ols"}}
    config = {"seed": 1, "runs": 12, "replicates": 200, "keep": keep, "analysis": [analysis]}
    cube = rb.run(config | {"data": {"generator": rarely_flagged}})
    has_rare = cube["estimate"].sel(parameter="rare").notnull().sum().item()
    assert 0 < has_rare < 12
    runs = cube.rb.performance()["runs"].sel(parameter=["rare", "x"])
    assert runs.values.ravel().tolist() == [has_rare, 12]


def test_a_score_test_drops_only_from_what_is_tested(tmp_path):
    FRAME.to_parquet(path := tmp_path / "data.parquet")

    def tested(formula):
        model = {"kind": "score-test", "formula": formula, "null": "y ~ twice", "collinear": "drop"}
        config = {"data": {"path": str(path)}, "analysis": [{"model": model, "method": "null"}]}
        return rb.run(config | {"replicates": 20, "seed": 1})

    cube, truth = tested("y ~ x1 + twice + x2"), tested("y ~ twice + x2")
    assert_allclose(cube["estimate"], truth["estimate"])
    assert_allclose(cube["replicates"], truth["replicates"])
    with pytest.raises(rb.InputError, match="nothing is left to test"):
        tested("y ~ x1 + twice")


def test_the_command_line(tmp_path, capsys):
    HOLED.to_csv(path := tmp_path / "data.csv")
    result = invoke(capsys, "fit", path, "y ~ a * b", "--option", "collinear=drop")
    assert "dropped 'a[T.r]:b[T.v]' as collinear" in result.err


def test_an_exact_fit_keeps_its_estimates_in_their_places():
    with pytest.warns(rb.RobustbootWarning, match="exactly"):
        cube = rb.fit(FRAME.assign(y=3 * FRAME["x2"]), DROP("y ~ zero + x2"))
    assert_allclose(cube["estimate"].values.ravel(), [0, np.nan, 3, 0], atol=1e-9)


def test_only_dependent_predictors_are_sent_to_the_option():
    with pytest.raises(rb.InputError, match=r"remove it from the formula$"):
        rb.fit(FRAME, rb.MultivariateRegression("y + twice ~ x1"))
    with pytest.raises(rb.InputError, match="did you mean 'drop'"):
        rb.Regression("y ~ x1", collinear="dorp")


@pytest.mark.parametrize("seed", range(12))
def test_a_column_is_kept_exactly_if_it_raises_the_rank(seed):
    rng = np.random.default_rng(seed)
    n = [6, 50, 9000][seed % 3]
    lone = np.arange(n) == rng.integers(n)  # a pilot sample is likely to miss this row
    sources = np.column_stack([rng.integers(-9, 9, (n, 4)), lone])
    x = np.column_stack([np.ones(n), sources @ rng.choice([0, 0, 1, -2], (5, 8))])
    ranks = [np.linalg.matrix_rank(x[:, : j + 1]) for j in range(9)]
    x *= np.append(1, 10.0 ** rng.integers(-6, 6, 8))
    found = run(find_aliasing(n, range(9), intercept=True), Rows(x, x[:, :1]))
    assert_array_equal(found.kept, np.flatnonzero(np.diff(ranks, prepend=0)))
    assert found.holds_in(x).all()
