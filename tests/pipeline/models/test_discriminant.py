import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import robustboot as rb
from robustboot._methods.base import Stream
from robustboot._methods.frb_refit import weights_key
from robustboot_kernels.multivariate.cross_validation import _deal
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.resampling.multinomial import Multinomial
from support.data import r_dataset, write_parts
from support.multivariate import cloud, shared_data

NAMES = ["a", "b", "c"]
HAEMOPHILIA = rb.Discriminant("gr ~ .", estimator="s", breakdown=0.25)
CRABS = rb.Discriminant("sex ~ FL + RW", estimator="s", breakdown=0.25)
REFERENCE = tomllib.loads((Path(__file__).parents[2] / "fixtures" / "frb.toml").read_text())
OPTIONS = [{}, {"scatter": "pooled"}, {"rule": "quadratic"}]


def normals(parameters, groups):
    """SciPy's distribution of each group, from a Series of parameters."""

    def of(group):
        own = f"{group}," if f"scatter[{group},a,a]" in parameters else ""
        scatter = [
            [parameters[f"scatter[{own}{min(a, b)},{max(a, b)}]"] for a in NAMES] for b in NAMES
        ]
        return stats.multivariate_normal(
            [parameters[f"location[{group},{x}]"] for x in NAMES], scatter
        )

    return [of(group) for group in groups]


def estimate_of(cube):
    return cube["estimate"].sel(scenario="all").to_series()


def log_joint(parameters, data, priors):
    densities = [each.logpdf(data[NAMES]) for each in normals(parameters, priors)]
    return np.column_stack(densities) + np.log(list(priors.values()))


def mistakes(parameters, data, priors):
    return np.array(list(priors))[log_joint(parameters, data, priors).argmax(axis=1)] != data["g"]


def inliers(parameters, data, groups):
    kept = np.zeros(len(data), dtype=bool)
    for group, each in zip(groups, normals(parameters, groups), strict=True):
        squares = 2 * (each.logpdf(each.mean) - each.logpdf(data[NAMES]))
        kept |= (data["g"] == group).to_numpy() & (squares <= stats.chi2.ppf(0.975, 3))
    return kept


@pytest.mark.parametrize("name", ["two_sample", "crabs"])
def test_the_two_sample_estimate_is_that_of_r(name):
    expected = REFERENCE[name]
    if name == "crabs":
        estimate = estimate_of(rb.fit(r_dataset("MASS", "crabs"), CRABS))
    else:
        estimate = estimate_of(rb.fit(shared_data("hemophilia.csv"), HAEMOPHILIA))
    for group in (key.removeprefix("location_") for key in expected if "location" in key):
        location = estimate.filter(like=f"location[{group}")
        np.testing.assert_allclose(location, expected[f"location_{group}"], rtol=1e-5)
    scatter = np.array(expected["scatter"])[np.tril_indices(2)]
    np.testing.assert_allclose(estimate.filter(like="scatter"), scatter, rtol=1e-5)


def test_separate_fits_are_those_of_each_group():
    data = cloud(groups=3)
    alone = rb.fit(data, rb.LocationScatter(NAMES), by="g")
    quadratic = estimate_of(rb.fit(data, rb.Discriminant("g ~ a + b + c", rule="quadratic")))
    np.testing.assert_allclose(quadratic.filter(like="[w,"), alone["estimate"][:, 2])
    pooled = estimate_of(rb.fit(data, rb.Discriminant("g ~ a + b + c", scatter="pooled")))
    mean = alone["estimate"][3:].weighted(alone["n_obs"]).mean("scenario")
    np.testing.assert_allclose(pooled.filter(like="scatter"), mean)


@pytest.mark.parametrize("options", OPTIONS)
def test_the_rule_is_bayes_rule(options):
    data, priors = cloud(groups=3), {"u": 0.6, "v": 0.3, "w": 0.1}
    estimate = estimate_of(rb.fit(data, rb.Discriminant("g ~ a + b + c", priors=priors, **options)))
    kept = inliers(estimate, data, priors)
    assert 0 < (~kept).sum() < 60
    assert estimate["error"] == mistakes(estimate, data, priors)[kept].mean()
    if "rule" not in options:
        joint, coefficients = log_joint(estimate, data, priors), estimate.filter(like="coef[w")
        odds = coefficients.iloc[0] + data[NAMES] @ coefficients.to_numpy()[1:]
        np.testing.assert_allclose(odds, joint[:, 2] - joint[:, 0])


def test_groups_may_be_numbers_and_priors_their_shares():
    data = cloud(groups=2).assign(g=lambda frame: 1 * (frame["g"] == "v"))
    found, expected = (
        rb.fit(data, rb.Discriminant("g ~ .", priors=priors))["estimate"]
        for priors in ("proportional", data["g"].value_counts())
    )
    assert "coef[1,x]" in found["parameter"]
    np.testing.assert_allclose(found, expected)


def test_leaving_one_out_is_refitting_without_each_row():
    data, priors, model = cloud(40, groups=2), {"u": 1, "v": 1}, rb.Discriminant("g ~ a + b + c")
    cube = rb.bootstrap(data, model, rb.CrossValidation(folds=99), replicates=1, seed=1)
    wrong = [
        mistakes(estimate_of(rb.fit(data.drop(i), model)), data, priors)[i]
        for i in data.index[inliers(estimate_of(cube), data, priors)]
    ]
    rates = cube.rb.error_rates()
    assert rates["cross_validation"].item() == np.mean(wrong) > rates["resubstitution"].item()


def test_folds_are_balanced_in_any_stretch_and_differ_by_replicate():
    first, second = (_deal(np.ones(2, np.uint64), i, 5, np.arange(103)) for i in (0, 1))
    assert np.ptp(np.bincount(first)) == 1
    assert np.ptp(np.bincount(first[17:60])) <= 2
    assert 0.5 < (first != second).mean() < 1


@pytest.mark.parametrize("options", OPTIONS[::2])
def test_cross_validation_does_not_depend_on_partitions(options, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "robustboot._engine.datasets.scan.MAX_VALUES", 1000
    )  # so that none is gathered
    data, model = cloud(4000, groups=3), rb.Discriminant("g ~ a + b + c", **options)
    found, expected = (
        rb.bootstrap(d, model, rb.CrossValidation(folds=3), replicates=2, seed=1)["replicates"]
        for d in (write_parts(data, tmp_path, [701, 2302]), data)
    )
    np.testing.assert_array_equal(found, expected)
    errors = found.sel(parameter="error")
    assert errors[0] != errors[1]


def test_the_crabs_are_classified_as_in_r():
    crabs = r_dataset("MASS", "crabs")
    cube = rb.fit(crabs, CRABS)
    wrong = cube.rb.predict(crabs)["group"].values[:, 0] != crabs["sex"]
    assert wrong.sum() == REFERENCE["crabs"]["misclassified"]
    flagged = cube.rb.diagnostics(crabs, 0.975)["outlier"].values
    assert cube.rb.error_rates()["resubstitution"].item() == wrong[~flagged].mean()


def test_the_haemophilia_data():
    women = shared_data("hemophilia.csv")
    cube = rb.bootstrap(women, HAEMOPHILIA, replicates=1000, seed=1)
    wrong = cube.rb.predict(women)["group"].values[:, 0] != women["gr"]
    assert wrong.mean() == pytest.approx(0.147, abs=5e-4)
    rates, flagged = cube.rb.error_rates(), cube.rb.diagnostics(women, 0.975)["outlier"].values
    assert rates["resubstitution"].item() == wrong[~flagged].mean()
    assert rates["point632"].item() == pytest.approx(0.162, abs=0.015)


@pytest.mark.filterwarnings("ignore:left out")
def test_added_outliers_move_the_classical_bootstrap_only():
    women = shared_data("hemophilia.csv")
    points = np.random.default_rng(1).normal([-1, 0.8], np.sqrt(0.1), (18, 2))
    data = pd.concat([women, pd.DataFrame(points, columns=women.columns[:2]).assign(gr="normal")])
    fast, classical = (
        rb.bootstrap(data, HAEMOPHILIA, method, replicates=200, seed=1).rb.error_rates()["point632"]
        for method in ("frb", "refit")
    )
    assert fast.item() == pytest.approx(0.162, abs=0.015)
    assert classical.item() > fast.item() + 0.02


def test_a_cube_of_several_methods_gives_each_its_own_rates(store):
    model = rb.Discriminant("group ~ .")
    config = {
        "seed": 1,
        "runs": 2,
        "replicates": 2,
        "data": {"generator": "multivariate", "groups": 2},
        "analysis": [{"model": model}, {"model": model, "method": {"kind": "cv", "folds": 3}}],
    }
    rates = rb.run(config, store=store).rb.error_rates()
    assert rates["point632"].chunks is not None
    assert rates["point632"].notnull().all("run").values.tolist() == [True, False]
    assert rates["cross_validation"].notnull().all("run").values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ a", {"rule": "cubic"}, "unknown rule"),
        ("g ~ a", {"rule": "quadratic", "scatter": "pooled"}, "pools nothing"),
        ("g ~ a", {"priors": [0.5, 0.5]}, "or a mapping"),
        ("g ~ a", {"priors": {"u": 0, "v": 1}}, "prior of 'u'"),
        ("g ~ a", {"priors": {"u": 1, "w": 1}}, "the groups are 'u', 'v'"),
        ("g ~ 0 + a", {}, "write the formula as"),
        ("g ~ a + lone", {}, "only the groups may be a factor"),
        ("a + b ~ c", {}, "one column, of groups"),
        ("same ~ a", {}, "two groups are needed"),
        ("lone ~ a + b", {"rule": "quadratic"}, "in group 'yes', the scatter needs 5"),
    ],
)
def test_refusals(formula, options, message):
    data = cloud(groups=2).assign(same="all", lone=["yes"] + 299 * ["no"])
    with pytest.raises(rb.InputError, match=message):
        rb.fit(data, rb.Discriminant(formula, **options))


def test_error_rates_and_folds_are_for_discriminants():
    with pytest.raises(rb.InputError, match="'cv' does not apply"):
        rb.bootstrap(cloud(), rb.PCA(NAMES), "cv")
    with pytest.raises(rb.InputError, match="cube of a Discriminant"):
        rb.fit(cloud(), rb.PCA(NAMES)).rb.error_rates()


@pytest.mark.parametrize("options", OPTIONS)
def test_new_rows_are_classified_by_their_posteriors(options, store):
    priors = {"u": 0.6, "v": 0.3, "w": 0.1}
    model = rb.Discriminant("g ~ a + b + c", priors=priors, **options)
    cube = rb.bootstrap(cloud(groups=3), model, replicates=200, seed=1, store=store)
    new = cloud(40, groups=3, seed=1).drop(columns="g")
    joint = log_joint(estimate_of(cube), new, priors)
    new.loc[0, "a"] = np.nan
    with pytest.warns(rb.RobustbootWarning, match="no prediction for 1 row"):
        found = cube.rb.predict(new).squeeze("scenario").compute()
    np.testing.assert_allclose(found["estimate"][1:], special.softmax(joint, axis=1)[1:])
    assert found["group"][0].isnull()
    assert found["group"].values[1:].tolist() == [*np.array([*priors])[joint.argmax(axis=1)][1:]]
    assert (found["lower"] <= found["upper"])[1:].all()


@pytest.mark.parametrize("options", OPTIONS)
def test_diagnostics_flag_rows_far_from_their_own_group(options):
    data = cloud(groups=3)
    cube = rb.fit(data, rb.Discriminant("g ~ a + b + c", **options))
    flags = cube.rb.diagnostics(data, 0.975)["outlier"]
    np.testing.assert_array_equal(flags, ~inliers(estimate_of(cube), data, list("uvw")))


@pytest.mark.parametrize("method", ["frb", "refit"])
def test_a_replicate_is_tested_on_the_rows_that_it_missed(method):
    data, priors = cloud(groups=2), {"u": 1, "v": 1}
    cube = rb.bootstrap(data, rb.Discriminant("g ~ a + b + c"), method, replicates=3, seed=1)
    key, counts = weights_key(Stream(1, "all", 0)).tolist(), np.empty((3, len(data)))
    for number, group in enumerate(priors):
        own = np.flatnonzero(data["g"] == group)
        stratum = Multinomial(stream_key("stratum", *key, number), len(own))
        counts[:, own] = stratum.dense(range(3), range(len(own)))
    for missed, values in zip(counts == 0, cube["replicates"][..., 0], strict=True):
        tested = missed & inliers(estimate_of(cube), data, priors)
        replicate = values.to_series()
        assert replicate["error"] == mistakes(replicate, data, priors)[tested].mean()


def test_predictions_are_the_users_own_labels_with_chances_for_ends():
    data = cloud(200, outliers=0)[NAMES].assign(group=np.arange(200) % 2)
    data["a"] += 5 * data["a"].std() * data["group"]
    found = rb.fit(data, rb.Discriminant("group ~ .")).sel(scenario="all").rb.predict(data)
    assert (found["group"].values == data["group"]).mean() > 0.95
    assert found["category"].values.tolist() == [0, 1]
    assert (found["lower"].min(), found["upper"].max()) == (0, 1)
