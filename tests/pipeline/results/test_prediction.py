import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy import stats

import robustboot as rb
from support.checks import refuse_to_compute
from support.data import linear_frame, write_parts

FRAME = linear_frame(600).assign(f=np.tile(list("abc"), 200), g=np.tile([1, 2], 300))
NEW = pd.DataFrame({"x1": [0.5, -1.0], "f": ["c", "a"]})
X0 = np.array([[1, 0.5, 0, 1], [1, -1, 0, 0]])


@pytest.fixture(scope="module")
def cube():
    return rb.bootstrap(FRAME, "y ~ x1 + f", seed=1).sel(scenario="all")


def test_mean_and_prediction_intervals(cube):
    draws, estimate = cube["replicates"].values[:, :4] @ X0.T, X0 @ cube["estimate"].values[:4]
    mean = cube.rb.predict(NEW, 0.9)
    np.testing.assert_allclose(mean["estimate"], estimate)
    np.testing.assert_allclose(mean["upper"], np.quantile(draws, 0.95, axis=0))
    se = draws.std(axis=0, ddof=1)
    np.testing.assert_allclose(
        cube.rb.predict(NEW, 0.9, "normal")["lower"], stats.norm.ppf(0.05, estimate, se)
    )
    wide = stats.norm.ppf(0.95, estimate, np.hypot(se, cube["estimate"].values[4]))
    np.testing.assert_allclose(cube.rb.predict(NEW, 0.9, interval="prediction")["upper"], wide)


def test_a_fit_predicts_with_the_sandwich():
    fit = rb.fit(FRAME, rb.Regression("y ~ x1 + f", estimator="ols"))
    x = np.column_stack([np.ones(600), FRAME["x1"], FRAME["f"] == "b", FRAME["f"] == "c"])
    influence = X0 @ np.linalg.pinv(x) * (FRAME["y"] - x @ np.linalg.lstsq(x, FRAME["y"])[0]).values
    np.testing.assert_allclose(fit.rb.predict(NEW)["se"][:, 0], np.linalg.norm(influence, axis=1))


@pytest.mark.parametrize(
    "formula",
    ["y ~ .", "y ~ scale(x1) + poly(x2, 2) + C(g)", "I(2 * y) ~ bs(x1, df=4) + C(f, contr.sum)"],
)
def test_new_rows_are_encoded_as_the_old_ones_were(formula, store):
    stored = rb.bootstrap(FRAME, formula, replicates=200, seed=1, store=store)
    residuals = stored.rb.diagnostics(FRAME)["residual"].values
    response = FRAME["y"].values * (2 if "2 * y" in formula else 1)
    found = stored.rb.predict(FRAME.drop(columns="y").iloc[7:8])
    assert found["lower"].chunks is not None
    assert found["estimate"].values.item() == pytest.approx(response[7] - residuals[7])
    scale = stored["estimate"].values[-1, 0]
    psi = residuals * np.maximum(1 - (residuals / scale / 4.685065) ** 2, 0) ** 2
    assert abs(psi.sum()) < 1e-3


def test_each_scenario_predicts_from_its_own_fit():
    data = pd.concat([FRAME, FRAME.head(2).assign(g=3)])
    with pytest.warns(rb.RobustbootWarning, match="too_few_rows"):
        grouped = rb.fit(data, "y ~ scale(x1)", by="g")
    found = grouped.rb.predict(NEW)
    alone = rb.fit(FRAME.query("g == 2"), "y ~ scale(x1)").rb.predict(NEW)
    np.testing.assert_allclose(found["upper"].sel(scenario=["2"]), alone["upper"])
    assert found["estimate"].sel(scenario="3").isnull().all()
    assert found["g"].values.tolist() == [1, 2, 3]


def test_a_row_with_a_missing_value_gets_no_prediction(cube):
    with pytest.warns(rb.RobustbootWarning, match="no prediction for 1 row"):
        found = cube.rb.predict(NEW.assign(x1=[np.nan, -1.0]))
    assert found["lower"].isnull().values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("new", "options", "cause"),
    [
        (NEW.assign(f=["a", "z"]), {}, "'f' has 'z', which the fit has not seen"),
        (NEW.assign(f=[1, 2]), {}, "holds numbers here"),
        (NEW.assign(x1=["u", "v"]), {}, "holds labels here"),
        (NEW.drop(columns="x1"), {}, "lack the column 'x1', which the fit needs; add it$"),
        (np.ones(2), {}, "must be a frame"),
        (NEW, {"kind": "bca"}, "no bca interval"),
        (NEW, {"kind": "basic", "interval": "prediction"}, "no basic interval"),
    ],
)
def test_what_cannot_be_predicted(cube, new, options, cause):
    with pytest.raises(rb.InputError, match=cause):
        cube.rb.predict(new, **options)


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 + (__import__('os').makedirs('{}', exist_ok=True) is None))",
        "I(x1 + (np.save('{}', 1) is None))",
        "factor(x1, levels=[np.save('{}', 1)])",
        "log(x1, base=np.save('{}', 1))",
    ],
)
def test_a_hand_edited_formula_is_not_executed(store, tmp_path, term):
    rb.bootstrap(FRAME, "y ~ x1", replicates=200, store=store)
    mark = tmp_path / "mark.npy"
    fits = zarr.open_array(store / "fit", mode="r+")
    record = json.loads(fits[...].item())
    record["model"]["formula"] = f"y ~ {term.format(mark)}"
    fits[0] = json.dumps(record)
    edited = rb.open(store)
    edited.rb.summary()
    for use in (edited.rb.predict, edited.rb.diagnostics):
        with pytest.raises(rb.InputError, match="pass trust=True"):
            use(FRAME)
    assert not mark.exists()
    if term.startswith("I"):  # the edit is live, so the refusal is what stopped it
        with pytest.warns(rb.RobustbootWarning), pytest.raises(rb.InputError, match="the fit had"):
            edited.rb.predict(FRAME, trust=True)
        assert mark.exists()


def test_a_hand_edited_model_is_not_imported(cube):
    record = json.loads(cube["fit"].item())
    record["model"] = {
        "kind": "m-estimator",
        "formula": "y ~ x1",
        "scores": "this:s",
        "start": "a:b",
    }
    with pytest.raises(rb.InputError, match="m-estimator model cannot predict"):
        cube.assign(fit=json.dumps(record)).rb.predict(NEW)


def test_a_trusted_formula_is_evaluated():
    fit = rb.fit(FRAME, "y ~ scale(center(x1))")
    with pytest.warns(rb.RobustbootWarning, match="on the new rows alone"):
        few, every = (fit.rb.predict(rows, trust=True) for rows in (FRAME.head(5), FRAME))
    xr.testing.assert_allclose(few, every.head(row=5))


def test_diagnostics_flag_the_outliers_lazily_and_out_of_core(tmp_path, client):
    data = FRAME.assign(x2=FRAME["x2"].mask(FRAME.index == 3))
    parts = write_parts(data, tmp_path, [100, 100, 350])
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        grouped = rb.fit(parts, "y ~ x1 + x2", by="g")
    lazy = grouped.rb.diagnostics(parts)
    assert max(lazy["weight"].chunks[0]) == 250
    found = lazy.compute()
    beta = grouped["estimate"].values[:, data["g"] - 1]
    residual = data["y"] - beta[0] - beta[1] * data["x1"] - beta[2] * data["x2"]
    np.testing.assert_allclose(found["residual"], residual)
    weight = np.maximum(1 - (residual / beta[3] / 4.685065) ** 2, 0) ** 2
    np.testing.assert_allclose(found["weight"], weight, atol=1e-6)
    assert found["outlier"][540:].all()
    assert found["outlier"][:540].mean() < 0.02


def test_derived_parameters(store):
    stored = rb.bootstrap(FRAME, "y ~ x1 + x2", seed=1, store=store)
    definitions = {"gap": {"x1": 1, "x2": -1}, "ratio": lambda p: p["x1"] / p["x2"]}
    with dask.config.set(scheduler=refuse_to_compute):
        derived = stored.rb.derive(definitions, decay=lambda p: np.exp(-p["x1"]))
        derived.rb.intervals(kind="bc")
    table, draws = derived.rb.summary().loc["all"], stored["replicates"].values[..., 0]
    assert table["upper"]["ratio"] == pytest.approx(np.quantile(draws[:, 1] / draws[:, 2], 0.975))
    (a, b), cov = stored["estimate"].values[1:3, 0], stored["asymptotic_cov"].values[1:3, 1:3, 0]
    gradients = np.array([[1, -1], [1 / b, -a / b**2], [-np.exp(-a), 0]])
    expected = gradients @ cov @ gradients.T
    np.testing.assert_allclose(derived["asymptotic_cov"][..., 0], expected, rtol=1e-5)
    np.testing.assert_allclose(derived["asymptotic_se"][:, 0], np.diag(expected) ** 0.5, rtol=1e-5)

    bca = derived.rb.summary(kind="bca").loc["all", "decay"]
    original = stored.rb.summary(kind="bca").loc["all", "x1"]
    assert bca["lower"] == pytest.approx(np.exp(-original["upper"]), rel=1e-6)
    with pytest.raises(rb.InputError, match="unknown parameter 'x3'"):
        stored.rb.derive(z="x3")


def test_derived_parameters_and_predictions_in_a_campaign():
    config = {"runs": 40, "replicates": 200, "seed": 1, "analysis": [{"model": "y ~ ."}]}
    campaign = rb.run(config | {"data": {"generator": "linear", "p": 3}})
    total = campaign.rb.derive(total={"Intercept": 1, "x1": 1, "x2": 2})
    assert total["truth"] == 4
    predicted = campaign.rb.predict({"x1": [1.0], "x2": [2.0]})
    covered = (predicted["lower"] < 4) & (predicted["upper"] > 4)
    assert total.rb.performance()["coverage"].item() == covered.mean() > 0.8


@pytest.mark.parametrize(("chosen", "message"), [("x1", "a list"), (["x1"], "need 'Intercept'")])
def test_predictions_need_all_coefficients(chosen, message):
    cube = rb.fit(linear_frame(), "y ~ x1").sel(parameter=chosen)
    with pytest.raises(rb.InputError, match=message):
        cube.rb.predict({"x1": [0.0]})


def test_rows_keep_their_index_and_a_scalar_stands_for_all(cube):
    rows = FRAME[10:20:3]
    assert cube.rb.predict(rows)["row"].values.tolist() == [10, 13, 16, 19]
    assert cube.rb.diagnostics(rows)["row"].values.tolist() == [10, 13, 16, 19]
    assert cube.rb.predict({"x1": [0.5, -1.0], "f": "c"}).equals(cube.rb.predict(NEW.assign(f="c")))


@pytest.mark.parametrize("interval", ["mean", "prediction"])
def test_one_sided_predictions(cube, interval):
    bound = cube.rb.predict(NEW, 0.95, interval=interval, alternative="less")
    np.testing.assert_allclose(
        bound["upper"], cube.rb.predict(NEW, 0.9, interval=interval)["upper"]
    )
    assert np.isneginf(bound["lower"]).all()


def test_a_level_that_only_other_groups_have_gives_nan():
    data = FRAME[(FRAME["g"] == 1) | (FRAME["f"] != "c")]
    found = rb.fit(data, "y ~ x1 + f", by="g").rb.predict(NEW)["estimate"]
    assert found.isnull().values.tolist() == [[False, True], [False, False]]


def test_diagnostics_refuse_what_they_would_get_wrong():
    data, model = FRAME.assign(y=(FRAME["y"] > 1) * 1), rb.Logistic("y ~ x1")
    with pytest.raises(rb.InputError, match="a fit by 'ifb' has no diagnostics"):
        rb.bootstrap(data, model, "ifb", replicates=100).rb.diagnostics(data)
    with pytest.raises(rb.InputError, match="these rows have 1, 0, 2"):
        rb.fit(data, model).rb.diagnostics(data.assign(y=np.arange(600) % 3)).compute()
