import numpy as np
import pytest

import robustboot as rb
from support.data import linear_frame

FRAME = linear_frame(60).assign(g=list("abc") * 20, twice=lambda f: 2 * f["x1"])


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ x3", "unknown column 'x3'; did you mean 'x"),
        ("y ~ log(size)", "unknown column 'size'"),
        ("y ~ lgo(x1)", "unknown function 'lgo'; did you mean 'log'"),
        ("x1 + x2", "has no response"),
        ("y ~ x1 +", "cannot parse"),
        ("y ~ 0", "one sum of terms on each side"),
        ("y ~ x1 | g", "one sum of terms on each side"),
        ("y ~ y + x1", "'y' on both sides"),
        ("g ~ x1", "one response of numbers"),
        ("poly(y, 2) ~ x1", "one response of numbers"),
        ("y ~ x1 + twice", "'twice' is a linear combination of 'x1'"),
        ("y ~ log(x1)", r"log\(x1\) is nan in the row with x1=-"),
        ("y ~ log(g)", "cannot evaluate"),
    ],
)
def test_a_bad_formula(formula, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(FRAME, formula)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replicates": -1}, "replicates must be from 0"),
        ({"replicates": 10**12}, "replicates must be from 0"),
        ({"replicates": 2.5}, "replicates must be a whole number"),
        ({"seed": "one"}, "seed must be a whole number"),
        ({"method": "fbr"}, "did you mean 'frb'"),
        ({"method": 3}, "method must be"),
        ({"model": None}, "model must be"),
        ({"by": "group"}, "unknown column 'group'"),
        ({"by": 3}, "by must be"),
        ({"store": 3}, "store must be a path"),
        ({"data": np.ones((9, 3))}, "not ndarray"),
        ({"data": "nowhere.csv"}, "no data file at .*nowhere.csv"),
        ({"data": FRAME.head(3)}, "3 complete rows are too few for 3 coefficients"),
        ({"data": FRAME.head(0)}, "no rows"),
        ({"data": FRAME.assign(x2=np.nan)}, "each of the 60 rows lacks a value"),
        ({"data": FRAME.rename(columns={"twice": "x1"})}, "2 columns named 'x1'"),
        ({"data": FRAME.replace(FRAME["x2"][4], np.inf)}, "'x2' is infinite in row 5"),
    ],
)
def test_a_bad_argument(options, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.bootstrap(**{"data": FRAME, "model": "y ~ x1 + x2"} | options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimator": "lts"}, "unknown estimator 'lts'"),
        ({"breakdown": 0.6}, "breakdown must be a number in"),
        ({"efficiency": 1}, "efficiency must be a number in"),
        ({"breakdown": 0.1}, "already 96.6% efficient"),
    ],
)
def test_a_bad_model_option(options, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.Regression("y ~ x", **options)


def test_an_input_error_is_a_value_error():
    with pytest.raises(ValueError, match="n must be from 1"):
        rb.weights(0, replicates=1, seed=1)
