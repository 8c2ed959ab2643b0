"""Precision, frequency and sampling weights, offsets, and survey designs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot._methods.base import Stream
from robustboot._methods.frb_refit import weights_key
from robustboot_kernels.resampling.multinomial import Multinomial
from support.checks import assert_close_cubes, assert_same_cube, rms_gap
from support.data import linear_frame, r_dataset, r_figures, write_parts

FIGURES = r_figures("weights_and_glm")


def scores(x, y, theta):
    return x * np.tanh(y - x @ theta)[:, None]


MODELS = {
    **{each: partial(rb.Regression, "y ~ x1 + f", estimator=each) for each in ("mm", "tau", "ols")},
    **{each: partial(rb.Location, "y", estimator=each) for each in ("huber", "mean")},
    "swby": partial(rb.Logistic, "e ~ x1 + x2", cross_term=True),
    "poisson": partial(rb.GLM, "k ~ x1", family="poisson"),
    "multivariate": partial(rb.MultivariateRegression, "y + x2 ~ x1"),
    "correlation": partial(rb.Correlation, "x1", "y"),
    "own": partial(rb.MEstimator, "y ~ x1", scores, lambda x, y: np.linalg.lstsq(x, y)[0]),
}


def frame_of(n=300):
    frame, rng = linear_frame(n), np.random.default_rng(5)
    return frame.assign(
        f=rng.choice(list("abc"), n),
        cluster=rng.integers(40, size=n),
        e=rng.random(n) < 1 / (1 + np.exp(-frame["x1"])),
        k=rng.poisson(np.exp(1 + frame["x1"] / 3)),
        w=rng.integers(1, 4, n) + (frame["y"] > 1),
    )


def values(cube, name):
    return cube[name].isel(scenario=0).values


def repeated(frame):
    return frame.loc[frame.index.repeat(frame["w"])]


def name_of(case):
    return "-".join([case["data"][1], *(key for key in ("clusters", "strata") if key in case)])


@pytest.mark.parametrize("case", FIGURES["lmrob"], ids=name_of)
def test_precision_weights_and_offsets_are_those_of_lmrob(case):
    model = rb.Regression(case["formula"], weights=case.get("weights"))
    cube = rb.fit(r_dataset(*case["data"]), model)
    gaps = (values(cube, "estimate") - case["estimate"]) / values(cube, "asymptotic_se")
    assert np.abs(gaps).max() < 1e-3
    np.testing.assert_allclose(values(cube, "asymptotic_se")[:-1], case["se"], rtol=0.01)


@pytest.mark.parametrize("case", FIGURES["survey"], ids=name_of)
def test_survey_designs_have_the_errors_of_the_survey_package(case):
    options = {"weights": case["weights"], "weight_type": "sampling", "estimator": "ols"}
    design = rb.FRB(clusters=case.get("clusters"), strata=case.get("strata"), linear=True)
    model = rb.Regression(case["formula"], **options)
    cube = rb.bootstrap(r_dataset(*case["data"]), model, design, replicates=4000, seed=1)
    np.testing.assert_allclose(values(cube, "estimate")[:-1], case["estimate"], rtol=1e-8)
    np.testing.assert_allclose(values(cube, "asymptotic_se")[:-1], case["se"], rtol=1e-6)
    np.testing.assert_allclose(values(cube, "replicates").std(axis=0)[:-1], case["se"], rtol=0.1)


@pytest.mark.parametrize(
    ("name", "n", "method"),
    [
        *((name, 300, "frb") for name in MODELS),
        ("mm", 1500, rb.FRB(strata="f")),
        ("mm", 300, rb.FRB(clusters="cluster")),
        ("mm", 300, rb.FRB(clusters="cluster", strata="f")),
    ],
)
def test_frequencies_stand_for_repeated_rows(name, n, method):
    frame, weighted = frame_of(n), MODELS[name](weights="w", weight_type="frequency")
    short = rb.bootstrap(frame, weighted, method, seed=1)
    long = rb.bootstrap(repeated(frame), MODELS[name](), method, seed=1)
    assert_close_cubes(short.drop_dims("replicate"), long.drop_dims("replicate"))
    np.testing.assert_allclose(short["acceleration"], long["acceleration"], atol=1e-6)
    errors = [values(cube, "replicates").std(axis=0) for cube in (short, long)]
    np.testing.assert_allclose(*errors, rtol=0.08)  # 3.5 Monte Carlo errors


@pytest.mark.parametrize("name", ["mm", "huber"])
def test_a_trillion_rows_in_a_short_table(name):
    frame, model = frame_of(), MODELS[name](weights="w", weight_type="frequency")
    few, many = (rb.bootstrap(frame.assign(w=frame["w"] * k), model, seed=1) for k in (1e3, 1e9))
    np.testing.assert_allclose(many["estimate"], few["estimate"], atol=1e-4)
    found = values(many, "replicates").std(axis=0)
    np.testing.assert_allclose(found, values(few, "asymptotic_se") / 1000, rtol=0.06)


@pytest.mark.parametrize("name", ["ols", "mean", "correlation", "own"])
def test_sampling_weights_estimate_what_frequencies_do_in_any_unit(name):
    frame = frame_of()
    sampled = MODELS[name](weights="w", weight_type="sampling")
    found = rb.fit(frame.assign(w=frame["w"] * np.pi * 1e9), sampled)
    expected = rb.fit(repeated(frame), MODELS[name]())
    np.testing.assert_allclose(values(found, "estimate")[:4], values(expected, "estimate")[:4])
    assert (found["asymptotic_se"] > expected["asymptotic_se"]).all()


@pytest.mark.parametrize("weight_type", ["precision", "frequency", "sampling"])
def test_fast_replicates_match_refits(weight_type):
    frame, model = frame_of(3000), MODELS["mm"](weights="w", weight_type=weight_type)
    fast, refits = (
        values(rb.bootstrap(frame, model, method, replicates=40, seed=1), "replicates")
        for method in ("frb", "refit")
    )
    *coefficients, scale = rms_gap(fast, refits)
    assert max(coefficients) < 0.1
    assert scale < 0.15  # a refit's is lower by a multiple of p / n, with or without weights


def test_a_replicate_under_precision_weights_is_weighted_least_squares():
    frame = frame_of()
    cube = rb.bootstrap(frame, rb.Regression("y ~ x1", estimator="ols", weights="w"), seed=1)
    counts = Multinomial(weights_key(Stream(1, "all", 0)), 300).dense(range(1), range(300))[0]
    expected = np.polyfit(frame["x1"], frame["y"], 1, w=np.sqrt(counts * frame["w"]))
    np.testing.assert_allclose(values(cube, "replicates")[0, :2], expected[::-1])


@pytest.mark.parametrize("method", ["frb", "wild", "residual"])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_precision_weights_are_a_change_of_variables(method, unit):
    frame = frame_of().assign(w=lambda f: f["w"] * unit, root=lambda f: np.sqrt(f["w"]))
    found = rb.bootstrap(frame, rb.Regression("y ~ x1 + offset(x2)", weights="w"), method, seed=1)
    expected = rb.bootstrap(frame, "I(root * (y - x2)) ~ 0 + root + root:x1", method, seed=1)
    np.testing.assert_allclose(found["replicates"], expected["replicates"], rtol=1e-5)


def test_the_score_test_takes_precision_weights_only():
    frame, root = frame_of(), np.sqrt(frame_of()["w"])
    found = rb.score_test(frame, rb.Regression("y ~ x1 + f", weights="w"), "y ~ x1", seed=1)
    scaled = frame.assign(w=100 * root**2)
    again = rb.score_test(scaled, rb.Regression("y ~ x1 + f", weights="w"), "y ~ x1", seed=1)
    np.testing.assert_allclose(found, again, rtol=1e-6)
    assert (
        found["statistic"].item()
        != rb.score_test(frame, "y ~ x1 + f", "y ~ x1")["statistic"].item()
    )
    with pytest.raises(rb.InputError, match=r"use cube\.rb\.wald"):
        rb.score_test(frame, MODELS["mm"](weights="w", weight_type="sampling"), "y ~ x1")


def test_predictions_and_diagnostics_use_the_precisions_and_the_offset():
    frame = frame_of()
    cube = rb.fit(frame, rb.Regression("y ~ x1 + offset(x2)", weights="w"))
    intercept, slope, scale = values(cube, "estimate")
    means = intercept + slope * frame["x1"] + frame["x2"]
    mean, new = (cube.rb.predict(frame, interval=each) for each in ("mean", "prediction"))
    np.testing.assert_allclose(values(mean, "estimate"), means)
    np.testing.assert_allclose(
        values(new, "se") ** 2 - values(mean, "se") ** 2, scale**2 / frame["w"]
    )
    rows = cube.rb.diagnostics(frame)
    np.testing.assert_allclose(rows["residual"], frame["y"] - means)
    np.testing.assert_allclose(
        rows["distance"], abs(frame["y"] - means) * frame["w"] ** 0.5 / scale
    )


def test_a_logistic_offset_is_a_coefficient_that_is_known():
    frame = frame_of()
    free = values(rb.fit(frame, rb.Logistic("e ~ x1 + x2", estimator="sby")), "estimate")
    known = rb.Logistic("e ~ x1 + offset(known)", estimator="sby")
    found = rb.fit(frame.assign(known=free[2] * frame["x2"]), known)
    np.testing.assert_allclose(values(found, "estimate"), free[:2], atol=1e-7)


@pytest.mark.parametrize(
    ("weight_type", "method"),
    [
        ("precision", "frb"),
        ("frequency", rb.FRB(strata="f")),
        ("frequency", "refit"),
        ("sampling", "refit"),
        ("sampling", rb.FRB(strata="f")),
        ("sampling", rb.FRB(strata="f", clusters="cluster")),
    ],
)
def test_zeros_partitions_groups_and_stores(weight_type, method, tmp_path, store):
    frame = frame_of(2600).assign(g=np.arange(2600) % 2)
    frame.loc[::9, ["w", "y"]] = 0, 1e6
    model = rb.Regression("y ~ bs(x1, df=4)", weights="w", weight_type=weight_type)
    job = partial(rb.bootstrap, model=model, method=method, replicates=4, seed=1)
    with pytest.warns(
        rb.RobustbootWarning, match="289 rows with a missing value or a weight of zero"
    ):
        whole, parts, groups = (
            job(frame),
            job(write_parts(frame, tmp_path / "p", 3)),
            job(frame, by="g"),
        )
    assert_close_cubes(parts, whole)
    used = frame[frame["w"] > 0]
    np.testing.assert_allclose(
        groups["estimate"][:, 1], job(used[used["g"] == 1])["estimate"][:, 0]
    )
    job(used, replicates=2, store=store)
    assert_same_cube(job(used, store=store).drop_vars("n_dropped"), whole.drop_vars("n_dropped"))


def test_the_dot_leaves_out_the_weights():
    cube = rb.fit(frame_of()[["y", "x1", "w"]], rb.Regression("y ~ .", weights="W"))
    assert cube["parameter"].values.tolist() == ["Intercept", "x1", "(scale)"]


@pytest.mark.parametrize(
    ("change", "model", "method", "cause"),
    [
        (-1, {}, "frb", r"'w' is -1.0 in the row with x1=.*cannot be negative"),
        (np.inf, {}, "frb", "infinite in row 8"),
        (0.5, {"weight_type": "frequency"}, "frb", "use weight_type='sampling'"),
        (1, {"weights": "f"}, "frb", "must hold numbers"),
        (1, {"weights": pd.Series([1.0])}, "frb", "name of a column of the data, not a Series"),
        (1, {"weights": None, "weight_type": "sampling"}, "frb", "needs weights"),
        (1, {"weight_type": "sampling"}, "wild", "do not count alike; use one of 'frb', 'refit'"),
        (1, {}, rb.FRB(clusters="f", strata="lone"), "one cluster shows no variance; merge True"),
    ],
)
def test_refusals(change, model, method, cause):
    frame = frame_of().astype({"w": float}).assign(lone=np.arange(300) == 0)
    frame.loc[7, "w"] = change
    with pytest.raises(rb.InputError, match=cause):
        rb.bootstrap(frame, MODELS["mm"](**{"weights": "w"} | model), method)


def test_other_models_must_be_told_what_the_weights_are():
    with pytest.raises(rb.InputError, match="precision weights are for linear regression"):
        rb.Logistic("y ~ x", weights="w")
    with pytest.raises(rb.InputError, match="takes no weights"):
        rb.Discriminant("y ~ x", weights="w", weight_type="frequency")
