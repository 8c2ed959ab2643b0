import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustboot as rb
from robustboot_kernels.inference.intervals import KINDS
from robustboot_kernels.status import Status
from support.checks import assert_close_cubes, assert_same_cube
from support.commands import invoke
from support.data import r_dataset, write_parts
from support.logistic import logistic_frame


@pytest.fixture(scope="module")
def frame():
    return logistic_frame(outliers=0.03)


def estimates(data, formula="y ~ x1 + x2", **options):
    return rb.fit(data, rb.Logistic(formula, **options))["estimate"].values[:, 0]


def message(data, formula, **options):
    return rb.fit(data, rb.Logistic(formula, **options))["message"].item()


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [
        (
            "foodstamp",
            "participation ~ tenancy + suppl.income + log(income + 1)",
            [0.8210391, -1.8048810, 0.8260164, -0.3079704],
        ),
        ("vaso", "Y ~ log(Volume) + log(Rate)", [-6.8271239, 10.6954593, 9.3391659]),
    ],
)
def test_by_has_the_reference_values(name, formula, expected):
    found = estimates(r_dataset("robustbase", name), formula, estimator="by")
    np.testing.assert_allclose(found, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("labels", "event"),
    [((False, True), "y = 1"), ((1, 2), "y = 2"), ((-1.5, 0), "y = 0"), (("no", "yes"), "y[yes]")],
)
def test_any_two_labels_serve_and_the_event_is_named(frame, labels, event):
    labelled = frame.assign(y=np.where(frame["y"], labels[1], labels[0]))
    np.testing.assert_allclose(estimates(labelled), estimates(frame), rtol=1e-12)
    assert message(labelled, "y ~ x1").startswith(f"the event is {event};")


def test_the_user_can_choose_the_event(frame):
    words = frame.assign(y=np.where(frame["y"], "yes", "no"))
    ordered = words.astype({"y": pd.CategoricalDtype(["yes", "no"])})
    np.testing.assert_allclose(estimates(ordered), -estimates(frame), rtol=1e-6)
    np.testing.assert_allclose(estimates(words, "I(y == 'no') ~ x1 + x2"), estimates(ordered))
    assert message(ordered, "y ~ x1").startswith("the event is y[no];")


@pytest.mark.parametrize(
    ("change", "formula", "cause"),
    [
        ({"y": ["a", "b", "c"] * 100}, "y ~ x1", "one response with two values"),
        ({"y": [0, 1, 2] * 100}, "y ~ x1", "over two values, such as 0, 1, 2"),
        ({"y": 1}, "y ~ x1", "same outcome"),
        ({"y": "a"}, "y ~ x1", "same outcome"),
        ({}, "poly(x2, 2) ~ x1", "one response with two values"),
        ({"x2": lambda f: 2 * f["x1"]}, "y ~ x1 + x2", "'x2' is a linear combination of 'x1'"),
        ({"y": lambda f: f["x2"] > 1}, "y ~ x1 + x2", "^complete separation: 'x2'"),
        ({"x2": lambda f: f["x2"].where(f.index < 90, f["x1"])}, "y ~ x1 + x2", "estimator='sby'"),
    ],
)
def test_data_that_admit_no_fit_are_refused(frame, change, formula, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(frame.assign(**change), rb.Logistic(formula))


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "mm"},
        {"c": 0},
        {"c1": 0.5},
        {"h": 0},
        {"cross_term": 1},
        {"cross_term": True, "estimator": "sby"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(rb.InputError, match=next(iter(options))):
        rb.Logistic("y ~ x", **options)


@pytest.mark.parametrize("estimator", ["by", "wby"])
def test_the_original_estimators_have_refits_and_no_fast_bootstrap(frame, estimator):
    model = rb.Logistic("y ~ .", estimator=estimator)
    with pytest.raises(rb.InputError, match="'refit'"):
        rb.bootstrap(frame, model)
    cube = rb.bootstrap(frame, model, "refit", replicates=2, seed=1)
    resample = frame.loc[frame.index.repeat(rb.weights(300, replicates=2, seed=1).values[1])]
    expected = estimates(resample, estimator=estimator)
    np.testing.assert_allclose(cube["replicates"].values[1, :, 0], expected, rtol=1e-9)


@pytest.mark.parametrize("estimator", ["swby", "wby"])
def test_leverage_is_measured_on_the_continuous_predictors_only(frame, estimator):
    data = frame.assign(g=np.tile(["a"] * 9 + ["b"], 30), d=np.arange(300) % 2)
    formula = "y ~ x1 * d + g + exp(x2 / 9)"
    assert message(data, formula, estimator=estimator).endswith("on 'x1', 'exp(x2 / 9)'")
    assert "no leverage weights" in message(data, "y ~ g + d", estimator=estimator)
    unweighted = estimates(data, "y ~ g + d", estimator=estimator.replace("w", ""))
    np.testing.assert_array_equal(estimates(data, "y ~ g + d", estimator=estimator), unweighted)


def test_a_saturated_model_gives_the_logits_of_the_shares(frame):
    data = frame.assign(g=["a", "b", "c"] * 100)
    shares = data.groupby("g")["y"].mean().to_numpy()
    np.testing.assert_allclose(estimates(data, "y ~ 0 + g"), stats.logistic.ppf(shares), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_interval_is_near_the_asymptotic_one(kind):
    cube = rb.bootstrap(logistic_frame(2000), rb.Logistic("y ~ ."), replicates=4000, seed=1)
    gaps = (cube.rb.intervals(0.9, kind) - cube.rb.intervals(0.9, "asymptotic")).to_dataarray()
    assert float(abs(gaps / cube["asymptotic_se"]).max()) < 0.15


def test_a_separated_group_spoils_no_other(frame):
    data = frame.assign(g=["a", "b"] * 150)
    data.loc[data["g"] == "b", "y"] = (data["x1"] > 0).astype(float)
    with pytest.warns(rb.RobustbootWarning, match="ended as separated"):
        cube = rb.bootstrap(data, rb.Logistic("y ~ x1 + x2"), by="g", replicates=20)
    assert cube["status"].values.tolist() == [Status.OK, Status.SEPARATED]
    np.testing.assert_allclose(cube["estimate"][:, 0], estimates(data[data["g"] == "a"]))
    assert cube["estimate"][:, 1].isnull().all()


@pytest.fixture(scope="module")
def large():
    data = logistic_frame(7000, outliers=0.05).assign(f=np.tile(["a", "b"], 3500))
    return data.assign(y=np.where(data["y"], "yes", "no")).sort_values("y")


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "frb"), ({"cross_term": True}, "frb"), ({"estimator": "wby"}, "refit")],
)
def test_partitions_on_a_cluster_agree_with_memory(large, tmp_path, client, options, method):
    parts, model = write_parts(large, tmp_path, [1000, 1010, 4500]), rb.Logistic("y ~ .", **options)
    count = 50 if method == "frb" else 1
    assert_close_cubes(
        *(rb.bootstrap(data, model, method, replicates=count, seed=1) for data in (parts, large))
    )


def test_separation_is_found_across_partitions(large, tmp_path):
    data = large.assign(f=np.where(np.arange(7000) >= 6997, "c", large["f"]))
    with pytest.raises(rb.InputError, match=r"quasi-complete separation: 'f\[T.c\]'"):
        rb.fit(write_parts(data, tmp_path, 4), rb.Logistic("y ~ ."))


def test_a_stored_cube_takes_more_replicates(frame, store):
    model = rb.Logistic("y ~ .")
    rb.bootstrap(frame, model, replicates=30, seed=1, store=store)
    extended = rb.bootstrap(frame, model, replicates=150, seed=1, store=store)
    assert_same_cube(extended, rb.bootstrap(frame, model, replicates=150, seed=1))


def test_the_command_line_names_the_event(capsys, large, tmp_path):
    large.to_csv(path := tmp_path / "rows.csv", index=False)
    done = invoke(capsys, "fit", path, "y ~ .", "--model", "logistic", "--option", "estimator=sby")
    assert (done.code, "the event is y[yes]" in done.out + done.err) == (0, True)
    assert f"{estimates(large, 'y ~ .', estimator='sby')[1]:.3f}" in done.out


def test_in_a_campaign_swby_covers_where_ml_fails():
    config = {
        "seed": 1,
        "runs": 60,
        "replicates": 200,
        "data": {"generator": "logistic", "n": 200, "contamination": 0.05, "delta": 5.0},
        "analysis": [
            {"name": name, "model": {"kind": "logistic", "formula": "y ~ .", "estimator": name}}
            for name in ("swby", "ml")
        ],
    }
    coverage = rb.run(config).rb.performance(0.9)["coverage"].sel(parameter=["x1", "x2"])
    assert coverage.sel(scenario="swby").min() > 0.8
    assert coverage.sel(scenario="ml").max() < 0.1
    outliers = rb.generate(config, "ml").tail(10)
    np.testing.assert_allclose(outliers[["x1", "x2"]].mean(axis=1), 5.0)
    assert not outliers["y"].any()


def test_odds_ratios_of_a_two_by_two_table():
    counts = {(0, 0): 40, (0, 1): 10, (1, 0): 20, (1, 1): 30}
    data = pd.DataFrame(np.repeat([*counts], [*counts.values()], axis=0), columns=["x", "y"])
    table = rb.fit(data, rb.Logistic("y ~ x", estimator="ml")).rb.odds_ratios()
    woolf = stats.norm.ppf(0.975) * np.sqrt(sum(1 / count for count in counts.values()))
    np.testing.assert_allclose(table.loc["all", "x"], 6 * np.exp([0, -woolf, woolf]), rtol=1e-6)
    assert table.attrs["remarks"] == ["the event is y = 1"]
    with pytest.raises(rb.InputError, match="cube of a Logistic"):
        rb.fit(data, rb.Regression("y ~ x", estimator="ols")).rb.odds_ratios()


def test_predicted_chances_stay_within_the_unit_interval(frame, store):
    cube = rb.bootstrap(frame, rb.Logistic("y ~ x1 + x2"), seed=1, store=store)
    x = np.array([[1, 0.5, -1], [1, 4, 3], [1, -700, 0], [1, 700, 0]])
    new = {"x1": x[:, 1], "x2": x[:, 2]}
    found = cube.rb.predict(new, 0.9).squeeze("scenario")
    assert found["lower"].chunks
    chances = stats.logistic.cdf(cube["replicates"].values[..., 0] @ x.T)
    expected = np.quantile(chances, [0.05, 0.95], axis=0)
    np.testing.assert_allclose([found["lower"], found["upper"]], expected, atol=1e-6)
    assert found["se"].values[0] == pytest.approx(chances[:, 0].std(), rel=0.05)
    normal = cube.rb.predict(new, 0.999, "normal")
    assert 0 <= normal["lower"].values.min() < normal["upper"].values.max() <= 1


def test_diagnostics_flag_the_bad_leverage_points(frame):
    cube = rb.fit(frame, rb.Logistic("y ~ x1 + x2"))
    rows = cube.rb.diagnostics(frame).to_dataframe()
    assert rows["outlier"][-9:].all()
    assert rows["outlier"][:-9].mean() < 0.02
    assert rows["weight"][-9:].max() == 0 < rows["weight"].median() <= 1
    chance = cube.rb.predict(frame)["estimate"].values[:, 0]
    deviance = -2 * stats.bernoulli.logpmf(frame["y"], chance).sum()
    assert (rows["residual"] ** 2).sum() == pytest.approx(deviance)
