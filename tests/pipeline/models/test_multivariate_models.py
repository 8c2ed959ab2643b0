"""What holds for every multivariate model, and then regression, location and PCA."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot_kernels.status import ReplicateStatus
from support.checks import assert_same_cube, rms_gap
from support.commands import invoke
from support.data import r_dataset, write_parts
from support.multivariate import cloud, shared_data

REFERENCE = tomllib.loads((Path(__file__).parents[2] / "fixtures" / "frb.toml").read_text())

MODELS = {
    "regression": lambda **options: rb.MultivariateRegression("a + b + c ~ x", **options),
    "location": lambda **options: rb.LocationScatter(["a", "b", "c"], **options),
    "pca": lambda **options: rb.PCA("a, b, c", **options),
    "common": lambda **options: rb.Discriminant("g ~ a + b + c", **options),
    "pooled": lambda **options: rb.Discriminant("g ~ a + b + c", scatter="pooled", **options),
    "quadratic": lambda **options: rb.Discriminant("g ~ a + b + c", rule="quadratic", **options),
}


def pick(values, prefix):
    labels = [label for label in values["parameter"].values if label.startswith(prefix)]
    return values.sel(parameter=labels).squeeze("scenario").values


def scatter_of(cube, names):
    estimate = cube["estimate"].sel(scenario="all").to_series()
    order = names.index
    pairs = [[",".join(sorted((a, b), key=order)) for b in names] for a in names]
    return np.array([[estimate[f"scatter[{pair}]"] for pair in row] for row in pairs])


@pytest.mark.parametrize("case", REFERENCE["case"], ids=["bank notes", "school"])
def test_estimates_and_errors_are_those_of_r(case):
    is_notes = case["dataset"] == "forged_banknotes"
    data = shared_data("forged_banknotes.csv") if is_notes else r_dataset("heplots", "schooldata")
    formula = f"{' + '.join(case['responses'])} ~ {' + '.join(['1', *case['predictors'][1:]])}"
    for estimator in ("s", "mm"):
        model = rb.MultivariateRegression(formula, estimator=estimator)
        cube = rb.bootstrap(data, model, replicates=10_000, seed=1)
        coefficients = np.ravel(case[f"{estimator}_coef"], order="F")
        np.testing.assert_allclose(pick(cube["estimate"], "coef"), coefficients, rtol=1e-5)
        scatter = scatter_of(cube, case["responses"])
        np.testing.assert_allclose(scatter, case[f"{estimator}_scatter"], rtol=1e-5)
    errors = pick(cube["replicates"], "coef").std(axis=0)
    np.testing.assert_allclose(errors, np.ravel(case["mm_coef_frb_se"], order="F"), rtol=0.1)


@pytest.mark.parametrize(
    ("name", "estimator", "count"),
    [*((name, "mm", 40) for name in MODELS), ("pca", "s", 200), ("quadratic", "s", 200)],
)
def test_replicates_match_refits_under_skewed_contamination(name, estimator, count):
    """The gaps of the S-estimator are near the bound, and take more replicates to measure."""
    data, model = cloud(2000, groups=2), MODELS[name](estimator=estimator)
    fast, refit = (
        pick(rb.bootstrap(data, model, method, replicates=count, seed=1)["replicates"], "")
        for method in ("frb", "refit")
    )
    assert rms_gap(fast, refit).max() < 0.15


@pytest.mark.parametrize("name", [name for name in MODELS if name != "pca"])
def test_units_change_nothing(name):
    data, units = cloud(groups=2), {"a": 1e6, "c": 1e-6, "x": 1e-6}
    scaled = data.assign(**{column: unit * data[column] for column, unit in units.items()})
    before, after = (rb.bootstrap(d, MODELS[name](), replicates=50, seed=1) for d in (data, scaled))
    factors = []
    for label in before["parameter"].values:
        kind, _, inside = label.rstrip("]").partition("[")
        sizes = [units.get(part, 1.0) for part in inside.split(",")]
        factors.append(sizes[0] / sizes[1] if kind == "coef" else np.prod(sizes))
    for variable in ("estimate", "asymptotic_se", "replicates"):
        found = pick(after[variable], "") / factors
        np.testing.assert_allclose(found, pick(before[variable], ""), rtol=1e-6, atol=1e-9)


def test_components_are_accurate_when_units_differ():
    """The smallest eigenvalue is 1e-24 of the largest, and is the largest of the inverse."""
    data = cloud()
    plain = rb.bootstrap(data, MODELS["location"](), replicates=50, seed=1)
    scaled = data.assign(a=1e-6 * data["a"], b=1e6 * data["b"])
    cube = rb.bootstrap(scaled, MODELS["pca"](), replicates=50, seed=1)
    scatters = pick(plain["replicates"], "scatter")[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    units = np.outer([1e-6, 1e6, 1], [1e-6, 1e6, 1])
    values = pick(cube["replicates"], "eigenvalue")
    np.testing.assert_allclose(values[:, 0], np.linalg.eigvalsh(scatters * units)[:, -1])
    largest = np.linalg.eigvalsh(np.linalg.inv(scatters) / units)[:, -1]
    np.testing.assert_allclose(values[:, -1], 1 / largest)


@pytest.mark.parametrize("method", ["frb", "refit"])
@pytest.mark.parametrize("name", ["regression", "pca", "common", "quadratic"])
def test_partitions_change_nothing(name, method, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "robustboot._engine.datasets.scan.MAX_VALUES", 1000
    )  # so that none is gathered
    data = cloud(5000, groups=2).sort_values("g", ignore_index=True)
    parts = write_parts(data, tmp_path, [700, 700, 2300, 4100])
    found, expected = (
        rb.bootstrap(d, MODELS[name](), method, replicates=3, seed=1) for d in (parts, data)
    )
    for variable in ("estimate", "asymptotic_se", "replicates"):
        np.testing.assert_allclose(found[variable], expected[variable], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["pca", "pooled"])
def test_a_stored_cube_grows_to_the_same_replicates(name, store, client):
    data, model = cloud(groups=2), MODELS[name]()
    rb.bootstrap(data, model, replicates=30, seed=1, store=store)
    grown = rb.bootstrap(data, model, replicates=130, seed=1, store=store)
    assert_same_cube(grown, rb.bootstrap(data, model, replicates=130, seed=1))


def test_each_group_of_by_has_its_own_fit():
    data = cloud(groups=2)
    cube = rb.bootstrap(data, rb.PCA("."), by="g", replicates=20, seed=1)
    alone = rb.fit(data[data["g"] == "v"], rb.PCA(["a", "b", "c", "x"]))
    np.testing.assert_array_equal(cube["estimate"][:, 1], alone["estimate"][:, 0])


@pytest.mark.parametrize(
    ("kind", "subject", "label"),
    [
        ("multivariate-regression", "a + b ~ x", "coef[b,x]"),
        ("location-scatter", "a, np.maximum(b, c)", "location[np.maximum(b, c)]"),
        ("pca", "a + b + c", "loading[c,2]"),
        ("discriminant", "g ~ a + b", "coef[v,a]"),
    ],
)
def test_the_command_line(kind, subject, label, tmp_path, capsys):
    cloud(groups=2).to_csv(path := tmp_path / "rows.csv", index=False)
    done = invoke(capsys, "fit", path, subject, "--model", kind, "--format", "csv", "--seed", 1)
    row = pd.read_csv(io.StringIO(done.out), index_col="parameter").loc[label]
    assert done.code == 0
    assert row["lower"] < row["estimate"] < row["upper"]


def test_intervals_cover_in_a_campaign():
    models = [rb.MultivariateRegression("y1 + y2 ~ 1"), rb.PCA("y1, y2")]
    config = {
        "seed": 1,
        "runs": 150,
        "replicates": 200,
        "data": {"generator": "multivariate", "n": 200, "q": 2},
        "analysis": [{"name": model.kind, "model": model} for model in models],
    }
    coverage = rb.run(config).rb.summary(0.9)["coverage"].dropna()
    assert len(coverage) == 8
    assert coverage.between(0.8, 0.98).all()


def test_predictions_and_distances_of_a_multivariate_regression():
    data = cloud()
    cube = rb.bootstrap(data, MODELS["regression"](), seed=1)
    coefficients, scatter = pick(cube["estimate"], "coef").reshape(3, 2), scatter_of(cube, [*"abc"])
    means = coefficients[:, 0] + np.outer(data["x"], coefficients[:, 1])
    found = cube.rb.predict(data, interval="prediction").squeeze("scenario")
    np.testing.assert_allclose(found["estimate"].transpose("row", "response"), means)
    np.testing.assert_allclose(found["se"].min("row"), np.sqrt(np.diag(scatter)), rtol=0.01)
    residuals = data[[*"abc"]].to_numpy() - means
    squares = (residuals @ np.linalg.inv(scatter) * residuals).sum(axis=1)
    np.testing.assert_allclose(cube.rb.diagnostics(data)["distance"] ** 2, squares)


def test_the_bank_notes_have_fifteen_outliers():
    notes = shared_data("forged_banknotes.csv")
    distances = rb.fit(notes, rb.PCA(".", estimator="s")).rb.diagnostics(notes, 0.999)
    assert distances["outlier"].sum() == 15


@pytest.mark.filterwarnings("ignore:left out")
def test_the_components_and_outliers_of_the_milk_data_are_those_of_r():
    milk, expected = r_dataset("robustbase", "milk").drop(columns="rownames"), REFERENCE["milk"]
    cube = rb.bootstrap(milk, rb.PCA(".", estimator="s"), replicates=10_000, seed=1)
    for name in ("eigenvalue", "explained"):
        np.testing.assert_allclose(pick(cube["estimate"], name), expected[name], rtol=1e-4)
    flagged = np.flatnonzero(cube.rb.diagnostics(milk, 0.999)["outlier"]) + 1
    assert flagged.tolist() == expected["outliers"]
    ends = cube.rb.intervals(kind="bca").sel(parameter="explained[1]").to_array().values.ravel()
    np.testing.assert_allclose(ends, expected["first_share_bca"], atol=0.02)  # 0.2 errors


def test_components_are_those_of_the_scatter():
    data = cloud()
    values, vectors = np.linalg.eigh(scatter_of(rb.fit(data, MODELS["location"]()), list("abc")))
    values, vectors = values[::-1], vectors.T[::-1]
    estimate = rb.fit(data, MODELS["pca"]())["estimate"]
    np.testing.assert_allclose(pick(estimate, "eigenvalue"), values)
    np.testing.assert_allclose(pick(estimate, "explained"), values.cumsum()[:2] / values.sum())
    signs = np.sign(vectors[range(3), np.abs(vectors).argmax(axis=1)])
    np.testing.assert_allclose(pick(estimate, "loading"), (signs[:, None] * vectors).ravel())
    shape = rb.fit(data, MODELS["pca"](matrix="shape"))["estimate"]
    np.testing.assert_allclose(pick(shape, "eigenvalue"), values / np.cbrt(values.prod()))


@pytest.mark.parametrize("method", ["frb", "refit"])
def test_loadings_keep_their_sign_when_two_are_equally_large(method):
    half = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 100)
    data = pd.DataFrame(np.vstack([half, half[:, ::-1]]), columns=["a", "b"])
    cube = rb.bootstrap(data, rb.PCA("a + b"), method, replicates=30, seed=1)
    fitted, drawn = pick(cube["estimate"], "loading"), pick(cube["replicates"], "loading")
    assert np.abs(drawn - fitted).max() < 0.2
    angles = pick(cube["replicates"], "angle")[:, 0]
    np.testing.assert_allclose(angles, np.arccos(drawn[:, :2] @ fitted[:2]), atol=1e-7)


def test_a_scatter_that_is_not_positive_definite_is_counted_out():
    data = cloud(25)
    entries = rb.bootstrap(data, MODELS["location"](estimator="s"), replicates=300, seed=1)
    scatters = pick(entries["replicates"], "scatter")[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    indefinite = np.linalg.eigvalsh(scatters)[:, 0] <= 0
    with pytest.warns(rb.RobustbootWarning, match=f"left out {indefinite.sum()} replicates"):
        cube = rb.bootstrap(data, MODELS["pca"](estimator="s"), replicates=300, seed=1)
    assert (cube["replicate_status"][:, 0] == ReplicateStatus.FAILED).values.tolist() == [
        *indefinite
    ]
    assert np.isnan(pick(cube["replicates"], "")[indefinite]).all()


@pytest.mark.filterwarnings("ignore:left out")
def test_the_bank_notes():
    notes = shared_data("forged_banknotes.csv")
    cube = rb.bootstrap(notes, rb.PCA(notes.columns, estimator="s"), replicates=10_000, seed=1)
    values = [1.405, 0.255, 0.136, 0.070, 0.053, 0.033]
    np.testing.assert_allclose(pick(cube["estimate"], "eigenvalue"), values, atol=5e-4)
    shares = [0.720, 0.851, 0.920, 0.956, 0.983]
    np.testing.assert_allclose(pick(cube["estimate"], "explained"), shares, atol=5e-4)
    ends = cube.rb.intervals(kind="bca").sel(parameter="explained[1]")
    np.testing.assert_allclose(
        [ends["lower"].item(), ends["upper"].item()], [0.644, 0.778], atol=0.01
    )
    upper = pick(cube.rb.intervals(kind="bca", alternative="less")["upper"], "explained")
    assert [1 + np.argmax(upper >= share) for share in (0.8, 0.9)] == [2, 3]  # as in the paper


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.PCA([]), "list of names"),
        (lambda: rb.PCA(["a", "a"]), "'a' twice"),
        (lambda: rb.PCA("a ~ b"), "columns must read like"),
        (lambda: rb.PCA("a"), "two columns or more"),
        (lambda: rb.PCA("a, d"), "unknown column 'd'"),
        (lambda: rb.PCA("a, g"), "'g' holds labels"),
        (lambda: rb.PCA("a, b", matrix="correlation"), "unknown matrix"),
        (lambda: rb.LocationScatter("a, b, I(a - b)"), "linear combination of .*'a', 'b'"),
        (lambda: rb.LocationScatter("a, I(1 * (b > 2))"), "rows have the same value of"),
        (lambda: rb.LocationScatter("a", estimator="ols"), "unknown estimator"),
        (lambda: rb.LocationScatter("a", breakdown=0.6), "breakdown must be"),
        (lambda: rb.LocationScatter("a", tuned_for="scale"), "tuned_for"),
        (lambda: rb.MultivariateRegression("a + b"), "no response"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rb.InputError, match=message):
        rb.fit(cloud(groups=2), make())


def test_too_few_rows_and_too_many_columns():
    with pytest.raises(rb.InputError, match="needs 7 complete rows here, and has 6"):
        rb.fit(cloud(6), MODELS["location"]())
    with pytest.raises(rb.InputError, match="at most 2,000 can be fitted"):
        rb.fit(pd.DataFrame(np.eye(70)).add_prefix("y"), rb.PCA("."))
