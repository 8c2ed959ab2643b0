"""What a formula means where R has no say, and what users are told when it may mislead."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustboot as rb
from robustboot._engine.datasets import scan
from robustboot._formula import stateful_transforms
from robustboot._formula.parse import parse
from support.data import linear_frame
from support.formulas import design_in_memory, design_on_partitions, restored, table_of

FRAME = linear_frame(90, predictors=3).assign(
    g=list("abc") * 30, k=[2, 3, 5] * 30, a=lambda f: f["x1"] > 0, b=lambda f: f["x2"] > 0
)
COLUMNS = tuple(FRAME)


def column(term, frame=FRAME):
    return design_in_memory(f"y ~ {term}", frame).rows(table_of(frame)).x[:, -1]


def test_a_difference_on_the_left_is_fitted_predicted_and_diagnosed():
    data = FRAME.assign(change=FRAME["y"] - FRAME["x2"])
    typed, computed = rb.fit(data, "y - x2 ~ x1"), rb.fit(data, "change ~ x1")
    assert_allclose(typed["estimate"], computed["estimate"])
    new = {"x1": [0.0, 1.0]}
    assert_allclose(typed.rb.predict(new)["upper"], computed.rb.predict(new)["upper"])
    assert_allclose(typed.rb.diagnostics(data)["weight"], computed.rb.diagnostics(data)["weight"])


@pytest.mark.parametrize(
    ("left", "responses"),
    [
        ("y + x2", ["y", "x2"]),
        ("(y + x2) + x3", ["y", "x2", "x3"]),
        ("y - x2 + x3 / k", ["y - x2", "x3 / k"]),
        ("(y + x2) / 2 + x3^2", ["(y + x2) / 2", "x3 ** 2"]),
        ("cbind(y + x2, exp(x3))", ["y + x2", "exp(x3)"]),
        (". - x1 - g - k - a - b", ["x2", "x3", "y"]),
    ],
)
def test_a_plus_parts_the_responses_of_a_multivariate_model(left, responses):
    formula = rb.MultivariateRegression(f"{left} ~ x1")._parse(COLUMNS)
    assert [str(term) for term in formula.parsed.lhs] == responses


@pytest.mark.parametrize("name", ["Sepal.Length", "scale", "body mass", "lambda"])
def test_a_dot_leaves_out_a_transformed_response(name):
    formula = parse(f"exp({name}) ~ .", (name, "x"))
    assert [str(term) for term in formula.parsed.rhs] == ["1", "x"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a ^ b)", FRAME["a"] != FRAME["b"]),
        ("I(~a)", FRAME["x1"] <= 0),
        ("I(a and not b)", FRAME["a"] > FRAME["b"]),
        ("I(-1 < x1 < 1)", FRAME["x1"].abs() < 1),
        ("np.add(a, b)", 1 * FRAME["a"] + FRAME["b"]),
        ("I(x1.between(0, 9) + b)", 1 * FRAME["a"] + FRAME["b"]),
        ("I(k.astype(int) & 2 == 2)", FRAME["k"] < 5),
        ("x1.apply(lambda v: 0 if not v > 0 else 1)", FRAME["a"]),
        ("I((g == 'a)') | (g == \"b\"))", FRAME["g"] == "b"),
    ],
)
def test_python_keeps_its_meaning(term, expected):
    assert_allclose(column(term), expected.astype(float))


def test_a_column_may_have_the_name_of_a_function():
    frame = FRAME.rename(columns={"x1": "exp", "k": "C", "x2": "t"})
    assert_allclose(column("exp(exp)", frame), np.exp(FRAME["x1"]))
    assert_allclose(column("C(C)", frame), FRAME["k"] == 5)
    assert_allclose(column("poly(t, 2, raw=T)", frame), FRAME["x2"] ** 2)


def test_columns_whose_names_differ_only_in_signs_have_their_own_means():
    frame = FRAME.rename(columns={"x1": "CD4+", "x2": "CD4-"})
    x = design_in_memory("y ~ center(`CD4+`) + center(`CD4-`)", frame).rows(table_of(frame)).x
    assert_allclose(x[:, 1:].mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("removed", ["x3", "body mass", "log(yield)"])
def test_new_rows_need_no_column_that_was_removed(removed):
    frame = FRAME.assign(**{"body mass": FRAME["x3"] ** 2, "yield": FRAME["x3"] ** 3})
    design = design_in_memory(f"y ~ x1 + {removed} - {removed}", frame)
    assert restored(design, frame[["x1"]]).predictors == ("Intercept", "x1")


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("x1 + x1^2", "I(x1^2)"),
        ("x1 + x1**3", "I(x1^2)"),
        ("x1 * x1", "I(x1^2)"),
        ("x2 + x1:x1", "I(x1^2)"),
        ("g * x1 * x1", "I(x1^2)"),
        ("exp(x1)^2", "I(exp(x1)^2)"),
        ("x1 - x2", "I(a - x2)"),
        ("-x1 + x2", "'- x1' does nothing"),
        ("x1 - 2", "'- 2' does nothing"),
        (". - exp(x1)", "'- exp(x1)' does nothing"),
        ("x1 - offset(x2)", "'- offset(x2)' does nothing"),
    ],
)
def test_an_operator_that_does_nothing_is_pointed_out(right, advice):
    (caution,) = parse(f"y ~ {right}", COLUMNS).cautions
    assert advice in caution


def test_the_caution_is_a_warning_each_time_and_stays_in_the_cube():
    for _ in range(2):
        with pytest.warns(rb.RobustbootWarning, match="no power of x1"):
            cube = rb.fit(FRAME, "y ~ x1 + x1^2")
    assert "I(x1^2)" in cube["message"].item()
    assert not parse("y ~ . - g - y", COLUMNS, ("g",)).cautions


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y ~ . - x33", "unknown column 'x33'; did you mean 'x3'"),
        ("y ~ x1 - log(leek)", "unknown column 'leek'"),
        ("y ~ x1 * x2 - x1:x4", "unknown column 'x4'"),
        ("y - pre ~ x1", "unknown column 'pre'"),
        ("y ~ I(a + b + c)", "unknown column 'c'"),
        ("y ~ x1 x2", "between `x1` and `x2`"),
        ("cbind(y, x2) ~ x1", "MultivariateRegression"),
        ("y ~ x1 + (1 | g)", r"rb.FRB\(clusters"),
        ("y ~ is.na(x1)", "dropped first"),
        ("y ~ x1 / 2", r"scaling\. On the right side, arithmetic and comparisons go in I"),
        ("y ~ x1^0.5", "go in I"),
        ("y ~ x1 > 0", "go in I"),
        ("y ~ I(a | k == '2')", "compares numbers with text"),
        ("y ~ I(g %in% c('a', 2))", "compares numbers with text"),
        ("y ~ ifelse(a, NA, 1)", "would give missing values"),
        ("y ~ s(x1)", r"use ns\("),
        ("y ~ I(2 * k %% 3)", "write % for %%"),
        ("y ~ I(a ^ b ^ a)", "write a != b"),
        ("y ~ np.maximum(x1, x2, x3)", "maximum takes 2 of these arguments"),
        ("y ~ as.numeric(g)", "given labels"),
        ("y ~ I(log(x1) > 0)", "has no value in the row with x1=-"),
        ("y ~ ifelse(log(x1) > 0, 1, 0)", "is nan in the row with x1=-"),
        ("y ~ C(round(log(x1)))", "has no value in the row with x1=-"),
        ("y ~ g.map({'a': 'u', 'b': 'v'})", "has no value in the row with g='c'"),
        ("y ~ factor(g, levels=c('a', 'b'))", "lack 'c'"),
        ("y ~ factor(g, labels=c('A', 'B'))", "one label for each"),
        ("y ~ relevel(g, 'd')", "unknown level 'd'"),
        ("y ~ relevel(factor(k), 3)", "name the level in quotes"),
        ("y ~ cut(x1, c(0, 1))", "outside the breaks"),
        ("y ~ bs(x1, knots=[1, 0])", "must rise"),
        ("y ~ ns(k, df=9)", "lower df"),
    ],
)
def test_a_refusal_names_the_cause(text, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(FRAME, text)


def test_the_null_of_a_score_test_is_checked_too():
    with pytest.raises(rb.InputError, match="unknown column 'x4'"):
        rb.score_test(FRAME, "y ~ x1 + x2 + x3", "y ~ x1 + x2 - x4")
    assert rb.score_test(FRAME, "y ~ . - k", "y ~ . - k - g", replicates=99)["df"].item() == 2


@pytest.mark.parametrize("rows", [60, 600])
@pytest.mark.parametrize(
    ("spelling", "kind"),
    [("${}.50".format, "numbers"), ("{},5 kg".format, "numbers"), ("{}-01-31".format, "dates")],
)
@pytest.mark.filterwarnings("ignore:column 'price' looks like numbers")
def test_numbers_held_as_text_are_not_sent_to_c(rows, spelling, kind):
    frame = pd.DataFrame({"y": np.arange(rows), "price": [*map(spelling, range(rows - 1)), "?"]})
    with pytest.raises(rb.InputError, match=f"look like {kind} held as text") as error:
        rb.fit(frame, "y ~ price")
    assert "C(price)" not in str(error.value)


@pytest.mark.parametrize(
    "term",
    [
        "cr(x1, df=5)",
        "cr(round(x1, 1), df=4, constraints='center')",
        "cc(x1, 4)",
        "cr(x1, knots=[0.5, 0]) - 1",
        "cr(x1, df=4, lower_bound=-1, upper_bound=1)",
    ],
)
def test_cubic_splines_on_partitions_are_those_of_all_rows(term, monkeypatch):
    monkeypatch.setattr(stateful_transforms, "_DISTINCT_AT_ONCE", 40)
    found = [find(f"y ~ {term}", FRAME) for find in (design_on_partitions, design_in_memory)]
    assert_allclose(*(design.rows(table_of(FRAME)).x for design in found), atol=1e-12)


def test_made_factors_and_splines_from_partitions_to_predictions(monkeypatch):
    monkeypatch.setattr(scan, "MAX_VALUES", 100)  # so that no task holds all rows
    data, text = FRAME.sort_values("x1"), "y ~ C(x1 > 0) + cr(x2, df=3) + factor(round(x3 / 3))"
    model = rb.Regression(text, estimator="ols")
    parts, whole = rb.fit(dd.from_pandas(data, npartitions=3), model), rb.fit(data, model)
    assert_allclose(parts["estimate"], whole["estimate"])
    fitted = data["y"] - whole.rb.diagnostics(data)["residual"].values
    assert_allclose(parts.rb.predict(data.tail(1))["estimate"].item(), fitted.iloc[-1])
    with pytest.raises(rb.InputError, match=r"gives 10\.0, which the fit has not seen"):
        parts.rb.predict(data.assign(x3=30.0))


def test_a_group_without_a_made_level_has_no_prediction_there():
    data = FRAME[(FRAME["g"] != "a") | (FRAME["k"] * FRAME["x1"] < 0)]
    cube = rb.fit(data, rb.Regression("y ~ x2 + C(x1 > 0)", estimator="ols"), by="g")
    missing = cube.rb.predict({"x1": [-1.0, 1.0], "x2": 0.0})["estimate"].isnull()
    assert missing.values.tolist() == [[False, False, False], [True, False, False]]


@pytest.mark.parametrize(
    ("names", "advice"),
    [({"x2": "x22"}, "add it, or rename 'x22' if that is it$"), ({"x2": "x4"}, "add it$")],
)
def test_rows_without_a_needed_column_are_not_sent_to_another(names, advice):
    cube = rb.fit(FRAME, rb.Regression("y ~ x1 + x2", estimator="ols"))
    for use in (cube.rb.predict, cube.rb.diagnostics):
        with pytest.raises(rb.InputError, match=f"lack the column 'x2'.*{advice}"):
            use(FRAME.rename(columns=names))
