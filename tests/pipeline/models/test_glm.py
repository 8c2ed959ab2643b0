import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustboot as rb
from robustboot._generators.glm import glm
from support.checks import assert_close_cubes, assert_same_cube, rms_gap
from support.commands import invoke
from support.data import r_dataset, r_figures, write_parts

CASES = r_figures("weights_and_glm")["glmrob"]
FAMILIES = ["poisson", "binomial", "gamma"]


def frame_of(family="poisson", seed=0, **options):
    return pd.DataFrame(glm(np.random.default_rng(seed), family=family, **options)[0])


def model_of(family="poisson", formula="y ~ x1 + x2", **options):
    return rb.GLM(
        formula, family=family, trials="trials" if family == "binomial" else None, **options
    )


def values(cube, name):
    return cube[name].isel(scenario=0).values


@pytest.mark.filterwarnings("ignore:the counts vary more")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"][1])
def test_estimates_are_those_of_glmrob_and_glm(case):
    data, p = r_dataset(*case["data"]), len(case["se"])
    options = {"family": case["family"], "trials": case.get("trials"), "leverage": False}
    for estimator, expected in {"mqle": case["estimate"][:p], "ml": case["ml"]}.items():
        found = rb.fit(data, rb.GLM(case["formula"], estimator=estimator, **options))
        assert np.abs((values(found, "estimate")[:p] - expected) / case["se"]).max() < 1e-3


def test_a_gamma_fit_solves_the_published_equations():
    data = r_dataset("MASS", "leuk")
    *beta, dispersion = values(
        rb.fit(data, model_of("gamma", "time ~ log(wbc)", leverage=False)), "estimate"
    )
    x, law = (
        np.array([np.ones(33), np.log(data["wbc"])]),
        stats.gamma(1 / dispersion, scale=dispersion),
    )

    def psi(ratio):
        return np.clip((ratio - 1) / np.sqrt(dispersion), -1.345, 1.345)

    found = psi(data["time"].to_numpy() / np.exp(beta @ x))
    np.testing.assert_allclose(x @ (found - law.expect(psi)), 0, atol=1e-4)
    assert np.mean(found**2) == pytest.approx(law.expect(lambda y: psi(y) ** 2), abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_fast_replicates_match_refits(family):
    data, model = frame_of(family, n=3000, contamination=0.05), model_of(family)
    fast, refits = (
        values(rb.bootstrap(data, model, method, replicates=40, seed=1), "replicates")
        for method in ("frb", "refit")
    )
    gaps = rms_gap(fast, refits)
    assert gaps[:3].max() < 0.1
    assert gaps.max() < 0.15  # a refit's dispersion is lower by a multiple of p / n


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_leverage_points_move_only_the_fits_that_keep_them(family):
    data = frame_of(family, n=4000, contamination=0.1, leverage=8)
    default, plain = (rb.fit(data, model_of(family, leverage=each)) for each in (True, False))
    assert values(default, "estimate")[1] == pytest.approx(0.3, abs=0.05)
    assert values(plain, "estimate")[1] < 0.15


def test_overdispersion_is_flagged_and_the_cure_removes_its_bias():
    data, truth = frame_of(n=5000, dispersion=3.0), np.array([1, 0.3, 0.3, 3])
    with pytest.warns(rb.RobustbootWarning, match="biased, so use family='quasipoisson'"):
        assert values(rb.fit(data, model_of()), "estimate")[0] < 0.85
    cube = rb.fit(data, model_of("quasipoisson"))
    assert (np.abs(values(cube, "estimate") - truth) < 3 * values(cube, "asymptotic_se")).all()
    assert cube.rb.rate_ratios().index.get_level_values(1).tolist() == ["Intercept", "x1", "x2"]


@pytest.mark.filterwarnings("ignore:.*need a second look")
def test_overdispersion_widens_the_intervals_as_much_as_the_estimates_vary():
    data = {"generator": "glm", "dispersion": 3.0}
    analysis = [
        {"model": {"kind": "glm", "formula": "y ~ .", "family": "poisson", "leverage": False}}
    ]
    cube = rb.run({"data": data, "runs": 300, "replicates": 0, "seed": 1, "analysis": analysis})
    table = cube.rb.summary()
    np.testing.assert_allclose(table["model_se"], table["empirical_se"], rtol=0.12)


def test_predictions_diagnostics_and_ratios_use_the_offset():
    data = frame_of().assign(area=np.linspace(1, 1.2, 200))
    data.loc[3, "y"] = 90
    cube = rb.bootstrap(data, model_of(formula="y ~ x1 + offset(log(area))"), seed=1)
    means = data["area"] * np.exp(np.polyval(values(cube, "estimate")[::-1], data["x1"]))
    predicted = cube.rb.predict(data[["x1", "area"]]).isel(scenario=0)
    np.testing.assert_allclose(predicted["estimate"], means)
    assert ((predicted["lower"] > 0) & (predicted["upper"] > means.to_numpy())).all()
    rows = cube.rb.diagnostics(data, 0.99999)
    np.testing.assert_allclose(rows["residual"], (data["y"] - means) / np.sqrt(means))
    assert np.flatnonzero(rows["outlier"]).tolist() == [3]
    np.testing.assert_allclose(cube.rb.rate_ratios(), np.exp(cube.rb.summary().drop(columns="se")))
    with pytest.raises(rb.InputError, match="binomial GLM"):
        cube.rb.odds_ratios()


def test_a_binomial_has_odds_ratios_and_diagnostics_that_read_its_trials():
    data = frame_of("binomial")
    cube = rb.fit(data, model_of("binomial"))
    chances = cube.rb.predict(data[["x1", "x2"]])["estimate"].values[:, 0]
    data.loc[0, "trials"] = 0
    expected = (data["y"] - 10 * chances) / np.sqrt(10 * chances * (1 - chances))
    np.testing.assert_allclose(cube.rb.diagnostics(data)["residual"], [np.nan, *expected[1:]])
    np.testing.assert_allclose(cube.rb.odds_ratios()["estimate"], np.exp(values(cube, "estimate")))


@pytest.mark.parametrize("family", FAMILIES)
def test_partitions_and_an_extended_store_agree_with_memory(family, tmp_path, store):
    data, model = frame_of(family, n=2500), model_of(family)
    whole = rb.bootstrap(data, model, replicates=200, seed=1)
    parts = write_parts(data, tmp_path / "parts", 3)
    assert_close_cubes(rb.bootstrap(parts, model, replicates=200, seed=1), whole)
    for count in (100, 200):
        stored = rb.bootstrap(data, model, replicates=count, seed=1, store=store)
    assert_same_cube(stored, whole)


def test_the_command_line_fits_groups(tmp_path, capsys):
    frame_of("binomial").assign(g=np.arange(200) % 2).to_csv(tmp_path / "d.csv", index=False)
    options = ["--model", "glm", "--option", "family=binomial", "--option", "trials=trials"]
    result = invoke(capsys, "fit", tmp_path / "d.csv", "y ~ .", *options, "--by", "g")
    assert re.findall(r"^x\d", result.out, re.MULTILINE) == ["x1", "x2"] * 2


@pytest.mark.parametrize(
    ("family", "formula", "cause"),
    [
        ("poisson", "I(y - 1) ~ x1", "a response is -1, and this family needs counts"),
        ("poisson", "I(y / 7) ~ x1", r"add offset\(log"),
        ("poisson", "I(y * (x2 < 1)) ~ I(x2 >= 1)", "no estimate is finite.*x2 >= 1"),
        ("poisson", "I(0 * y) ~ x1", "all rows have only zeros"),
        ("binomial", "I(y + 3) ~ x1", "in 10 trials"),
        ("binomial", "I(y / 10) ~ x1", "for a share"),
        ("binomial", "I(10 * (x1 > 0)) ~ x1", "no estimate is finite"),
        ("gamma", "I(y * (x1 > 0)) ~ x1", "positive responses"),
        ("gamma", "exp(x1) ~ x1", "dispersion is zero"),
        ("gamma", "C(y > 1) ~ x1", "one response of numbers"),
        ("normal", "y ~ x1", "unknown family"),
    ],
)
def test_refusals(family, formula, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(frame_of("gamma" if family == "normal" else family), model_of(family, formula))
