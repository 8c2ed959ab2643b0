"""The flags for a method's options, and for one-sided intervals and tests."""

import io
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot._methods.registry import METHODS
from support.commands import invoke
from support.data import linear_frame

FRAME = linear_frame().assign(**{"2020": np.arange(300) % 30, "g": np.arange(300) % 2})
SCORE_TEST = ["--model", "score-test", "--option", "null=y ~ 1", "--method", "null"]


@pytest.fixture
def fit(tmp_path):
    FRAME.to_parquet(path := tmp_path / "rows.parquet")
    return ["fit", path, "y ~ x1", "--seed", 1, "--replicates", 200, "--format", "csv"]


def printed(capsys, *arguments):
    done = invoke(capsys, *arguments)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        (["--clusters", "2020", "--linear"], rb.FRB(clusters="2020", linear=True)),
        (["--method", "wild", "--c", 3, "--multiplier", "wu"], rb.Wild(c=3, multiplier="wu")),
    ],
)
def test_flags_give_the_method_its_options(capsys, fit, flags, method):
    expected = rb.bootstrap(FRAME, "y ~ x1", method, replicates=200, seed=1).rb.summary()
    np.testing.assert_allclose(printed(capsys, *fit, *flags)["se"], expected["se"], rtol=1e-12)


def test_every_option_of_every_method_has_a_flag(capsys):
    text = invoke(capsys, "fit", "--help").out
    for field in (each for method in METHODS.values() for each in fields(method)):
        assert f"  --{field.name.replace('_', '-')} " in text
    assert "Rows that share a value are drawn together" in " ".join(text.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--multiplier", "wu"], "--multiplier is for --method wild, not frb"),
        (["--method", "wild", "--c", "high"], "c must be a number"),
        (["--null", "nan"], "--null must be a number"),
        (
            [*SCORE_TEST, "--null", 0],
            "neither",
        ),
    ],
)
def test_flags_that_do_not_suit_are_refused(capsys, fit, flags, message):
    done = invoke(capsys, *fit, *flags)
    assert done.code == 2
    assert message in done.err


def test_one_sided_bounds_and_p_values(capsys, fit, store):
    side = ["--alternative", "greater", "--null", 0.9]
    table, cube = printed(capsys, *fit, "--by", "g", "--out", store, *side), rb.open(store)
    np.testing.assert_allclose(table["lower"], cube.rb.summary(alternative="greater")["lower"])
    assert np.isposinf(table["upper"]).all()
    p = cube.rb.pvalues(null=0.9, alternative="greater").transpose("scenario", "parameter")
    np.testing.assert_allclose(table["p"], p.values.ravel())
    assert "bounds, and p-values for the value 0.9" in invoke(capsys, "summary", store, *side).out


def test_a_campaign_counts_rejections_of_the_null(capsys, store):
    data = {"generator": "linear", "n": 50, "p": 2}
    config = {
        "seed": 1,
        "runs": 10,
        "replicates": 0,
        "data": data,
        "analysis": [{"model": "y ~ ."}],
    }
    rb.run(config, store=store)
    summary = ["summary", store, "--format", "csv", "--null", 100, "--alternative"]
    assert set(printed(capsys, *summary, "less")["rejection"]) == {1.0}
    assert set(printed(capsys, *summary, "greater")["rejection"]) == {0.0}


def test_axes_become_columns_on_request(capsys, fit):
    assert printed(capsys, *fit, "--by", "g", "--axes")["g"].tolist() == [0, 0, 0, 1, 1, 1]
    assert "--axes is for" in invoke(capsys, *fit[:-2], "--axes").err
