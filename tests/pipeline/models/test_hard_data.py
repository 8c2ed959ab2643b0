"""Data that break robust estimators give a sound fit, or a status that says why not."""

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot_kernels.status import ReplicateStatus, Status
from support.data import linear_frame


def estimates(cube):
    return cube["estimate"].values[:, 0]


@pytest.mark.parametrize("n", [200, 20_000])
def test_a_rating_with_60_percent_ones_is_an_exact_fit(n):
    frame = linear_frame(n).assign(y=np.resize([1, 1, 1, 1, 1, 1, 2, 3, 4, 5], n))
    with pytest.warns(rb.RobustbootWarning, match=f"{n * 6 // 10} of {n} rows.*lower breakdown"):
        cube = rb.bootstrap(frame, "y ~ x1 + x2", replicates=200, seed=1)
    assert cube["status"] == Status.EXACT_FIT
    np.testing.assert_allclose(cube.rb.summary()["estimate"], [1, 0, 0, 0], atol=1e-12)
    assert rb.fit(frame, rb.Regression("y ~ x1 + x2", breakdown=0.25))["status"] == Status.OK


@pytest.mark.parametrize("estimator", ["mm", "s", "ols"])
@pytest.mark.parametrize(("offset", "slope"), [(0, 0.3), (1.7e9, 0.3), (0, 0)])
def test_a_perfect_line(estimator, offset, slope):
    x = offset + np.arange(50) / 7
    with pytest.warns(rb.RobustbootWarning, match="50 of 50 rows lie exactly"):
        cube = rb.fit({"x": x, "y": 0.1 + slope * x}, rb.Regression("y ~ x", estimator=estimator))
    assert cube["status"] == Status.EXACT_FIT
    np.testing.assert_allclose(estimates(cube)[1:], [slope, 0], atol=1e-6)


@pytest.mark.parametrize("n", [100, 30_000])
@pytest.mark.parametrize(
    ("z", "cause"),
    [
        (lambda f: 0.1, "'z' is constant"),
        (lambda f: f["x1"] / 3 - f["x2"] + 1e6, "'z' is a linear combination of .*'x1', 'x2'"),
    ],
)
def test_collinear_and_constant_columns_are_named(n, z, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(linear_frame(n).assign(z=z), "y ~ x1 + x2 + z")


@pytest.mark.filterwarnings("ignore:dropped")
def test_a_level_with_no_rows_left_is_dropped():
    frame = linear_frame().assign(f=list("abc") * 100, g=np.arange(300) < 150)
    frame.loc[(frame["f"] == "c") & frame["g"], "x1"] = np.nan
    assert "f[T.c]" not in rb.fit(frame[:150], "y ~ x1 + f")["parameter"]
    cube = rb.fit(frame, "y ~ x1 + f", by="g")
    assert cube["status"].values.tolist() == [0, 0]
    assert cube["estimate"].sel(parameter="f[T.c]").isnull().values.tolist() == [False, True]


def with_rare_levels(n, sizes, seed=0):
    """Level ``r<i>`` lies ``10 (i + 1)`` above the rest."""
    frame = linear_frame(n, outliers=0, seed=seed).assign(f="common")
    rows = np.random.default_rng(seed).choice(n, sum(sizes), replace=False)
    levels = np.repeat(np.arange(len(sizes)), sizes)
    frame.loc[rows, "f"] = [f"r{level:02}" for level in levels]
    frame.loc[rows, "y"] += 10 * (levels + 1)
    return frame


def test_rare_levels_among_300_000_rows():
    frame = with_rare_levels(300_000, [2, 3, 10, 30])
    with pytest.warns(rb.RobustbootWarning, match=r"linear form for \d+ replicates") as caught:
        cube = rb.bootstrap(frame, "y ~ x1 + x2 + f", replicates=200, seed=1)
    means = (frame["y"] - 1 - frame["x1"] - frame["x2"]).groupby(frame["f"]).mean()
    np.testing.assert_allclose(estimates(cube)[3:-1], means[1:], atol=0.2)
    counts = rb.weights(300_000, replicates=200, seed=1).values
    misses = np.any([counts[:, frame["f"] == f].sum(axis=1) == 0 for f in means.index[1:]], axis=0)
    marks = cube["replicate_status"].values[:, 0]
    np.testing.assert_array_equal(marks == ReplicateStatus.LINEARISED, misses)
    assert f"for {misses.sum()} replicates" in str(caught[0].message)
    assert (abs(cube["replicates"] - cube["estimate"]) < 6 * cube["asymptotic_se"]).all()


def test_many_rare_levels_with_outliers_of_their_own():
    frame = with_rare_levels(50_000, [12] * 25)
    rare = frame[frame["f"] != "common"]
    frame.loc[rare.groupby("f").head(3).index, "y"] += np.arange(75) * 7 + 50
    found = estimates(rb.fit(frame, "y ~ x1 + x2 + f"))[3:-1]
    np.testing.assert_allclose(found, 10 * np.arange(1, 26), atol=1.5)


@pytest.mark.parametrize("n", [300, 30_000])
def test_a_level_whose_rows_are_all_outliers_is_reported(n):
    frame = with_rare_levels(n, [20, 5])
    frame.loc[frame["f"] == "r01", "y"] = [-900, -300, 200, 700, 1500]
    with pytest.warns(rb.RobustbootWarning, match=r"'f\[T.r01\]'.*rejected as outliers"):
        cube = rb.fit(frame, "y ~ x1 + x2 + f")
    assert cube["status"] == Status.OK
    np.testing.assert_allclose(estimates(cube)[:4], [1, 1, 1, 10], atol=0.6)


@pytest.mark.filterwarnings("ignore:used the linear form")
def test_a_constant_statistic_spoils_only_its_own_bca_interval():
    frame = linear_frame().assign(f=list("ab") * 150)
    frame.loc[:29, ["f", "y"]] = "c", 0.7
    cube = rb.bootstrap(frame, "y ~ 0 + f", seed=1)
    with pytest.warns(rb.RobustbootWarning, match=r"undefined for 'f\[c\]': .* constant"):
        table = cube.rb.summary(kind="bca").loc["all"]
    assert table["lower"].isna().tolist() == [False, False, True, False]


def test_bca_with_far_fewer_replicates_than_rows():
    cube = rb.bootstrap(linear_frame(200_000), "y ~ x1", replicates=400, seed=1)
    bca, normal = (cube.rb.intervals(0.9, kind) for kind in ("bca", "asymptotic"))
    assert (abs(bca - normal) < 0.5 * cube["asymptotic_se"]).to_dataarray().all()
    with pytest.warns(rb.RobustbootWarning, match="400 replicates are too few for bca"):
        cube.rb.intervals(0.999, "bca")


def test_bad_groups_get_a_status_and_the_others_finish():
    good = linear_frame(80)
    groups = {
        "ok": good,
        "too_few_rows": good[:2],
        "collinear": good.assign(x2=1.0),
        "exact_fit": good.assign(y=3.0),
        "bad_data": good.assign(x1=-20.0 + good["x1"]),
    }
    frame, formula = pd.concat(groups, names=["g"]).reset_index("g"), "y ~ log(x1 + 9) + x2"
    with pytest.warns(rb.RobustbootWarning, match="1 of 5 fits ended as"):
        cube = rb.bootstrap(frame, formula, by="g", replicates=50, seed=1)
    assert [Status(s).name.lower() for s in cube["status"].values] == list(cube["g"].values)
    alone = cube.sel(scenario="ok")
    np.testing.assert_array_equal(alone["estimate"], estimates(rb.fit(good, formula)))
    assert alone["replicates"].notnull().all()


@pytest.mark.parametrize("n", [400, 20_000])
@pytest.mark.parametrize("share", [0.01, 0.45])
@pytest.mark.parametrize(
    "values",
    [
        {"y": 1e150},
        {"y": -1e300},
        {"x1": 1e150},
        {"x1": 1e150, "y": -1e150},
        {"x1": 100, "y": -300},
    ],
    ids=str,
)
def test_gross_outliers_leave_the_fit_sound(n, share, values):
    frame, bad = linear_frame(n, 4, outliers=0).round(), int(share * n)  # with many ties
    clean = rb.fit(frame[bad:], rb.Regression("y ~ .", estimator="ols"))
    for i, (name, value) in enumerate(values.items()):
        frame.loc[: bad - 1, name] = value * np.random.default_rng(i).uniform(0.5, 1.5, bad)
    cube = rb.bootstrap(frame, "y ~ .", replicates=100, seed=1)
    se = clean["asymptotic_se"].values[:-1, 0]
    assert (np.abs(estimates(cube) - estimates(clean))[:-1] < 1.5 * se).all()
    np.testing.assert_allclose(cube["replicates"].std("replicate")[:-1, 0], se, rtol=0.4)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_unit_of_the_response_does_not_matter(unit):
    frame = linear_frame()
    tables = [
        rb.bootstrap(frame.assign(y=frame["y"] * u), "y ~ x1", seed=1).rb.summary(kind="bca") / u
        for u in (unit, 1.0)
    ]
    np.testing.assert_allclose(*tables, rtol=1e-6)


def test_a_group_that_lacks_the_reference_level_says_so():
    data = linear_frame(600).assign(f=np.tile(list("abc"), 200), g=np.repeat(list("uvw"), 200))
    data = data[(data["g"] != "u") | (data["f"] != "a")]
    with pytest.warns(rb.RobustbootWarning, match="1 of 3.*in 'u'.*of 'f' is 'b' here and 'a'"):
        rb.fit(data, "y ~ x1 + f", by="g")
    for formula in ("y ~ 0 + f", "y ~ C(f, contr.treatment('c'))"):  # these mean the same in all
        assert not any(rb.fit(data, formula, by="g")["message"].values)


@pytest.mark.parametrize(
    ("name", "model"),
    [(1, "y ~ ."), ("1", "y ~ `1`"), ("1", rb.Location("1")), ("Intercept", "y ~ .")],
)
def test_a_column_named_like_the_intercept_is_not_lost(name, model):
    with pytest.raises(rb.InputError, match=f"column named '{name}' from the intercept"):
        rb.fit(linear_frame().rename(columns={"x1": name}), model)


def test_the_bins_of_pandas_are_levels_in_their_order():
    data = linear_frame()
    data["bin"] = pd.cut(data["x2"], [-9, -0.5, 0.5, 9])
    numbered = rb.fit(data.assign(bin=data["bin"].cat.codes), "y ~ x1 + C(bin)")
    cube = rb.fit(data, "y ~ x1 + bin")
    assert cube["parameter"].values[2] == "bin[T.(-0.5, 0.5]]"
    np.testing.assert_allclose(estimates(cube), estimates(numbered))
    assert rb.fit(data, "y ~ x1", by="bin")["n_obs"].sum() == len(data)


def test_a_level_that_is_not_listed_is_not_taken_for_the_reference():
    data = linear_frame().assign(g=list("abc") * 100)
    with pytest.raises(rb.InputError, match="the levels of C\\(\\) lack 'a'"):
        rb.fit(data, "y ~ C(g, levels=['c', 'b'])")
