"""The overview and the comparison of models show what the cube holds."""

import re
from html.parser import HTMLParser

import dask
import numpy as np
import pytest

import robustboot as rb
from robustboot._results.accessor import results
from robustboot._results.overview.numbers import decimals_for, rounded
from support.checks import refuse_to_compute
from support.data import linear_frame, r_dataset, write_parts
from support.grids import climate
from support.multivariate import cloud

WAGE = "log(wage) ~ education * gender + experience + I(experience^2) + occupation + union"


@pytest.fixture(scope="module")
def wages():
    return r_dataset("AER", "CPS1985")


@pytest.fixture(scope="module")
def cube(wages):
    return rb.bootstrap(wages, WAGE, seed=1)


def line(shown, label):
    """The cells after the label."""
    (found,) = (each for each in str(shown).splitlines() if each.startswith(f"{label}  "))
    return re.split(r"\s\s+", found)[1:]


@pytest.mark.parametrize(
    ("model", "expected"),
    [  # from summary(lmrob(...)) of robustbase 0.95, and last from summary(lm(...))
        (WAGE, 0.409929),
        ("wage ~ 0 + education", 0.8203926),
        (rb.Regression("wage ~ education", loss="lqq"), 0.1294957),
        (rb.Regression("wage ~ education", estimator="ols", weights="age"), 0.1632495),
    ],
)
def test_r_squared_is_that_of_r(wages, model, expected):
    assert rb.fit(wages, model)["r_squared"].item() == pytest.approx(expected, abs=1e-6)


def test_r_squared_takes_frequencies_offsets_and_partitions(tmp_path):
    frame = linear_frame().assign(times=[1, 2, 3] * 100)
    repeated = frame.loc[frame.index.repeat(frame["times"])]
    expected = rb.fit(repeated.assign(y=repeated["y"] - repeated["x2"]), "y ~ x1")["r_squared"]
    model = rb.Regression("y ~ x1 + offset(x2)", weights="times", weight_type="frequency")
    found = rb.fit(write_parts(frame, tmp_path, 3), model)["r_squared"]
    assert found.item() == pytest.approx(expected.item(), abs=1e-6)


@pytest.mark.parametrize("estimator", ["mm", "s", "ols"])
def test_a_batch_has_the_goodness_of_single_fits(estimator):
    data, model = climate(), rb.Regression("tas ~ year + rain", estimator=estimator)
    data["tas"][:3, 0, 0], data["tas"][5, 0, 0] = 30.0, np.nan
    with pytest.warns(rb.RobustbootWarning, match="gaps"):
        cell = rb.fit(data, model, dim="time").isel(lat=0, lon=0)
    frame = data.isel(lat=0, lon=0).to_dataframe().dropna().assign(one=1)
    alone = rb.fit(frame, rb.Regression(model.formula, estimator=estimator, weights="one"))
    for name in ("r_squared", "n_outliers"):
        assert cell[name].item() == pytest.approx(alone[name].item(), abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        "a ~ b",
        rb.Regression("a ~ b", estimator="tau"),
        rb.Location("a"),
        rb.Location("a", estimator="huber"),
        rb.Logistic("g ~ a + b"),
        rb.GLM("count ~ a", family="quasipoisson"),
        rb.PCA("a, b"),
        rb.MultivariateRegression("a + b ~ count"),
        rb.Discriminant("g ~ a + b", scatter="pooled"),
    ],
    ids=str,
)
def test_each_model_counts_the_outliers_of_its_diagnostics(model):
    frame = cloud(groups=2)
    frame["count"] = np.random.default_rng(0).poisson(5, len(frame))
    frame.loc[:11, "count"], frame.loc[:11, "a"] = 40, [40, 41, -40, -41] * 3
    if isinstance(model, rb.Logistic):  # only b tells the groups apart
        frame.loc[:11, "b"] = np.where(frame.loc[:11, "g"] == "u", 40, -40)
    cube = rb.bootstrap(frame, model, replicates=200, seed=1)
    count = int(cube.rb.diagnostics(frame)["outlier"].sum())
    assert cube["n_outliers"].item() == count >= 5
    assert line(cube.rb.overview(), "Outliers")[0].startswith(f"{count} (")


def test_the_table_has_the_summary_and_the_p_values(cube):
    shown, table = cube.rb.overview(0.9, "bca"), cube.rb.summary(0.9, "bca", null=0).loc["all"]
    assert str(shown).startswith(f"MM regression: {WAGE}\n")
    assert "90% bca intervals" in str(shown)
    label = "occupation[T.technical]"
    np.testing.assert_allclose(list(map(float, line(shown, label))), table.loc[label], atol=5e-4)
    assert line(cube.rb.overview(), "experience")[-1] == "< 0.001"
    assert len(line(shown, "(scale)")) == 4
    rows = [each for each in str(shown).splitlines() if each.startswith(tuple(table.index))]
    assert len({each.index(".", 25) for each in rows}) == 1
    assert list(cube.rb.summary()) == ["estimate", "se", "lower", "upper"]


def test_the_floor_follows_the_replicates_and_kept_intervals_say_what_tests(wages):
    few = rb.bootstrap(wages, "wage ~ education", replicates=200, seed=1)
    assert line(few.rb.overview(), "education")[-1] == "< 0.010"
    kept = rb.bootstrap(wages, "wage ~ education", keep="intervals", seed=1)
    assert "percentile intervals, and normal p-values" in str(kept.rb.overview())


@pytest.mark.parametrize("size", [1e-30, 1e-7, 1.0, 1e5, 1e30])
def test_no_size_of_number_loses_its_digits(size):
    (decimals,) = decimals_for([0.0123 * size], [-4.5678 * size])
    assert float(rounded(-4.5678 * size, decimals)) == pytest.approx(-4.5678 * size, rel=2e-4)


def test_doubts_are_shown_and_not_warned_of_again():
    frame = linear_frame().assign(g=["a"] * 296 + ["b"] * 4, h=["u"] * 299 + ["v"])
    frame.loc[0, "y"] = np.nan
    with pytest.warns(rb.RobustbootWarning):
        cube = rb.bootstrap(frame, rb.Regression("y ~ g", weights=None), by="h", seed=1)
    text = " ".join(str(cube.rb.overview()).split())
    for doubt in ("dropped 1 row", "1 of 2 fits ended as", "few rows or clusters"):
        assert f"Warning: {doubt}" in text
    assert line(cube.sel(scenario="u", parameter="Intercept").rb, "Rows") == ["298 used, 1 dropped"]


def test_a_grid_is_shown_in_brief():
    cube = rb.bootstrap(climate(8, 9), "tas ~ year", dim="time", replicates=200, seed=1)
    own = cube.sel(parameter="year")
    fits, _, median, *_, above = line(cube.rb.overview(), "year")
    assert (fits, float(median)) == ("72", pytest.approx(np.median(own["estimate"]), abs=1e-3))
    assert above == f"{(own.rb.intervals()['lower'] > 0).mean().item():.1%}"
    assert "lon=10.0: 24 rows" in str(cube.isel(lat=0, lon=[0, 1]).rb)
    assert line(cube.isel(lat=0, lon=0).rb, "Rows") == ["24 used, 0 dropped"]
    p = cube.rb.summary(null=0)["p"].xs("year", level="parameter")
    np.testing.assert_array_equal(p, own.rb.pvalues().values.ravel())


def test_a_campaign_shows_its_performance():
    config = {"seed": 1, "runs": 50, "replicates": 0, "data": {"generator": "linear"}}
    analyses = [{"name": "mm", "model": "y ~ x1"}, {"name": "own", "function": median}]
    cube = rb.run(config | {"analysis": analyses})
    coverage = cube.rb.performance()["coverage"].sel(parameter="x1", scenario="mm").item()
    assert line(cube.rb, "x1")[0].startswith(f"{coverage:.2f} (")
    assert line(cube.rb, "own")[0].endswith("median")
    assert line(cube.sel(run=0, scenario="mm").rb, "Rows") == ["100 used, 0 dropped"]


def median(data):
    return {"median": data["y"].median()}


def test_each_form_escapes_the_labels():
    name = "<b>a_1|&%</b>\x1b"
    shown = rb.fit(linear_frame().assign(g=[name, "b"] * 150), "y ~ x1", by="g").rb.overview()
    parser, texts = HTMLParser(), []
    parser.handle_data = texts.append
    parser.feed(shown.to_html())
    assert any(text.startswith("<b>a_1|&%</b>\\x1b: 150 rows") for text in texts)
    assert "\x1b" not in str(shown)
    rows = [each for each in shown.to_markdown().splitlines() if each.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", each)) for each in rows} == {7}
    assert r"$<$b$>$a\_1$|$\&\%$<$/b$>$\textbackslash{}x1b" in shown.to_latex()


def test_showing_the_accessor_neither_fails_nor_reads_a_large_store(cube, store, monkeypatch):
    assert repr(cube.rb) == repr(rb.Results(cube)) == str(cube.rb.overview())
    assert cube.rb._repr_html_() == cube.rb.overview().to_html()
    assert "no robustboot cube" in repr(cube.rb.intervals().rb)
    config = {"seed": 1, "runs": 3, "data": {"generator": "linear"}}
    large = rb.run(config | {"analysis": [{"model": "y ~ x1"}]}, store=store)
    monkeypatch.setattr(results, "_MOST_BYTES_SHOWN", 1000)
    with dask.config.set(scheduler=refuse_to_compute):
        assert "3 runs of linear" in repr(large.rb)


def test_models_side_by_side(cube, wages):
    other = rb.fit(wages, rb.Regression("log(wage) ~ age", estimator="ols"), by="gender")
    shown = rb.compare({"MM": cube, "OLS": other}, show="interval")
    assert re.search(r"MM +OLS: female +OLS: male\n", str(shown))
    expected = other["estimate"].sel(parameter="age")
    np.testing.assert_allclose(list(map(float, line(shown, "age"))), expected, atol=5e-5)
    lower, upper = cube.rb.summary().loc["all", "union[T.yes]"][["lower", "upper"]]
    assert f"[{lower:.3f}, {upper:.3f}]" in str(shown)
    assert line(shown, "Rows") == ["534", "245", "289"]
    assert str(shown).index("\nage") < str(shown).index("\n(scale)")
    for cubes, reason in [([cube], "mapping"), ({"a": cube.rb.summary()}, "must be a cube")]:
        with pytest.raises(rb.InputError, match=reason):
            rb.compare(cubes)
