import os
import re
import textwrap

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import robustboot as rb
from robustboot_kernels.regression.batch.estimator import BatchRegression
from support.checks import assert_same_cube, refuse_to_compute
from support.commands import invoke
from support.stores import chunk_files

OLS = {"name": "ols", "model": {"formula": "y ~ .", "estimator": "ols"}}
MM = {"name": "mm", "model": "y ~ ."}
CONFIG = {
    "seed": 1,
    "replicates": 200,
    "runs": 25,
    "data": {"generator": "linear", "n": 60},
    "grid": {"contamination": [0.0, 0.1]},
    "analysis": [MM, OLS],
}


def unreliable(rng, *, n=40, trouble=0.3):
    x, e = rng.standard_normal((2, n))
    luck = rng.random()
    if luck < trouble / 2:
        raise RuntimeError("out of luck")
    return {"x": x * (luck > trouble), "y": x + e}, {"Intercept": 0, "x": 1}


UNRELIABLE = CONFIG | {"data": {"generator": unreliable}, "grid": {}, "analysis": [OLS]}


@pytest.fixture(scope="module")
def cube():
    return rb.run(CONFIG)


def test_the_layout(cube):
    assert cube["replicates"].dims == ("replicate", "parameter", "scenario", "run")
    assert cube["scenario"].values[2] == "contamination=0.1/mm"
    assert cube["contamination"].values.tolist() == [0, 0, 0.1, 0.1]
    assert cube["analysis"].values.tolist() == ["mm", "ols"] * 2
    assert cube["truth"].dims == ("parameter", "scenario")
    assert len(np.unique(cube["estimate"])) == cube["estimate"].size


def test_any_data_set_can_be_drawn_again_and_analyses_share_it(cube):
    data = rb.generate(CONFIG, "contamination=0.1/mm", run=17)
    for name, estimator in [("mm", "mm"), ("ols", "ols")]:
        expected = rb.fit(data, rb.Regression("y ~ .", estimator=estimator))["estimate"]
        found = cube["estimate"].sel(scenario=f"contamination=0.1/{name}", run=17)
        np.testing.assert_allclose(found, expected[:, 0], rtol=1e-9)


def test_analyses_of_one_model_share_the_fit_and_the_weights(monkeypatch):
    sizes, fit = [], BatchRegression.fit
    monkeypatch.setattr(BatchRegression, "fit", lambda *a: sizes.append(len(a[2])) or fit(*a))
    analyses = [OLS, OLS | {"name": "refit", "method": "refit"}]
    both = rb.run(CONFIG | {"runs": 3, "replicates": 10, "grid": {}, "analysis": analyses})
    assert sizes == [1, 3]  # the trial, and the runs
    np.testing.assert_allclose(*both["replicates"].transpose("scenario", ...))


def test_listed_designs_cross_the_grid():
    designs = [{"n": 30, "p": 2}, {"n": 50, "p": 3, "errors": "skewed"}]
    listed = rb.run(CONFIG | {"runs": 2, "design": designs, "analysis": [OLS]})
    assert listed["n_obs"].values[:, 0].tolist() == [30, 30, 50, 50]
    assert listed["errors"].values.tolist() == ["normal", "normal", "skewed", "skewed"]
    assert listed["estimate"].sel(parameter="x2").notnull().values[:, 0].tolist() == [0, 0, 1, 1]


def test_a_campaign_grows_without_changing_or_redoing_anything(store):
    rb.run(CONFIG | {"grid": {"p": [2]}, "analysis": [OLS]}, store=store)
    old = chunk_files(store, "replicates", "estimate")
    wider = CONFIG | {"grid": {"p": [3, 2]}}
    rb.run(wider, store=store)
    assert old.items() < chunk_files(store, "replicates", "estimate").items()
    longer = wider | {"runs": 60, "replicates": 330}
    grown, direct = rb.run(longer, store=store), rb.run(longer)
    assert grown["scenario"].values[0] == "p=2/ols"
    assert_same_cube(
        grown.sel(
            scenario=direct["scenario"],
            parameter=direct["parameter"],
            parameter_2=direct["parameter_2"],
        ),
        direct,
    )
    for change, difference in [
        ({"runs": 59}, "runs is 60 there and 59 here"),
        ({"grid": {"p": [2]}}, "only the store has designs.p=3"),
        ({"data": {"generator": "linear", "n": 61}}, "n is 60 there and 61 here"),
    ]:
        with pytest.raises(rb.InputError, match=difference):
            rb.run(longer | change, store=store)


def test_a_changed_generator_is_noticed(store, tmp_path):
    def generator(rng):
        offset = float(setting.read_text()) + rare * (rng.random() < 1e-3)
        return {"y": offset + rng.standard_normal(30)}, {}

    config, setting, rare = UNRELIABLE | {"data": {"generator": generator}}, tmp_path / "offset", 0
    setting.write_text("0")
    rb.run(config, store=store)
    setting.write_text("1")
    with pytest.raises(rb.InputError, match="generated data of 'all' have changed"):
        rb.run(config | {"runs": 30}, store=store)
    setting.write_text("0")
    rare = 5
    with pytest.raises(rb.InputError, match="different job: generator"):
        rb.run(config | {"runs": 30}, store=store)


def test_a_run_without_the_reference_level_fails():
    def generator(rng):
        g = rng.choice(list("abc"), 30, p=[0.05, 0.5, 0.45])
        return {"g": g, "y": 10.0 * (g == "c") + rng.standard_normal(30)}, {"g[T.c]": 10}

    with pytest.warns(rb.RobustbootWarning) as caught:
        found = rb.run(UNRELIABLE | {"data": {"generator": generator}, "replicates": 0})
    assert any("reference level of 'g' is 'b' here" in str(each.message) for each in caught)
    assert (found["status"] != 0).equals(
        found["estimate"].sel(parameter="g[T.b]", drop=True).isnull()
    )


def test_a_mistyped_truth_is_reported_and_an_axis_may_have_any_name():
    def generator(rng, length):
        return {"y": rng.standard_normal(length)}, {"intercept": 0}

    with pytest.warns(rb.RobustbootWarning, match="not used.*did you mean 'Intercept'"):
        found = rb.run(UNRELIABLE | {"data": {"generator": generator}, "grid": {"length": [9, 20]}})
    assert found.rb.performance()["scenario_length"].values.tolist() == [9, 20]
    assert found.rb.summary()["length"].notna().all()


@pytest.mark.parametrize("kind", ["percentile", "basic", "normal", "bc", "bca", "asymptotic"])
def test_keeping_intervals_gives_the_same_performance(cube, kept, kind):
    assert "replicates" not in kept
    for options in ({"level": 0.9}, {"alternative": "less"}):
        found, expected = (c.rb.performance(kind=kind, **options) for c in (kept, cube))
        xr.testing.assert_allclose(found.compute(), expected)


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    store = tmp_path_factory.mktemp("kept") / "cube.zarr"
    rb.run(CONFIG | {"keep": "intervals", "runs": 10}, store=store)
    return rb.run(CONFIG | {"keep": "intervals"}, store=store)


def test_a_level_that_was_not_kept(kept):
    with pytest.raises(rb.InputError, match=r"at the levels 0.9, 0.95, 0.99 only"):
        kept.rb.intervals(0.7)


def test_performance_is_what_numpy_gives(cube):
    cell = cube.sel(parameter="x1", scenario="contamination=0.1/mm")
    estimate, replicates = cell["estimate"].values, cell["replicates"].values
    lower, upper = np.quantile(replicates, [0.25, 0.75], axis=0)
    covered = (lower <= 1) & (upper >= 1)
    expected = {
        "coverage": covered.mean(),
        "coverage_mcse": covered.std() / 5,
        "length": (upper - lower).mean(),
        "length_mcse": stats.sem(upper - lower),
        "bias": estimate.mean() - 1,
        "bias_mcse": stats.sem(estimate),
        "rmse": np.sqrt(np.mean((estimate - 1) ** 2)),
        "empirical_se": estimate.std(ddof=1),
        "model_se": np.sqrt(replicates.var(axis=0, ddof=1).mean()),
        "rejection": np.mean((lower > 0.9) | (upper < 0.9)),
        "runs": 25,
        "failed": 0,
    }
    found = cell.rb.performance(0.5, null=0.9)
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_monte_carlo_errors_are_the_spread_over_campaigns():
    rng, shape = np.random.default_rng(0), (1, 10_000, 400)
    dims = ("parameter", "scenario", "run")
    made_up = xr.Dataset(
        {
            "estimate": (dims, rng.laplace(0.5, 1, shape)),
            "asymptotic_se": (dims, rng.uniform(0.5, 1.5, shape)),
            "status": (dims[1:], np.zeros(shape[1:], int)),
            "truth": (dims[:2], np.full(shape[:2], 0.3)),
        }
    )
    found = made_up.rb.performance()
    for name in ("coverage", "length", "bias", "rmse", "empirical_se", "model_se", "rejection"):
        assert found[f"{name}_mcse"].mean() == pytest.approx(float(found[name].std()), rel=0.06)


def test_performance_is_lazy(cube, store):
    rb.run(CONFIG, store=store)
    stored = rb.open(store)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = stored.rb.performance(kind="bca")
    assert stored.chunks["run"] == (25,)
    assert all(variable.chunks for variable in lazy.data_vars.values())
    xr.testing.assert_allclose(lazy.compute(), cube.rb.performance(kind="bca"))


def test_failed_runs_are_recorded_and_counted():
    with pytest.warns(rb.RobustbootWarning) as caught:
        failing = rb.run(UNRELIABLE | {"runs": 60}).sel(scenario="ols")
    assert ["collinear" in str(w.message) for w in caught] == [True, False]
    status = failing["status"].values
    assert set(status) == {0, 3, 6}
    assert "RuntimeError('out of luck')" in failing["message"].values[status == 6][0]
    with pytest.raises(RuntimeError, match="out of luck"):
        rb.generate(UNRELIABLE | {"runs": 60}, run=int(np.argmax(status == 6)))
    found = failing.rb.performance()
    assert (found["failed"] == (status != 0).sum()).all()
    assert (found["runs"] + found["failed"] == 60).all()


def test_failed_data_sets_can_be_drawn_again(store):
    config = UNRELIABLE | {"redraw": 20}
    with pytest.warns(rb.RobustbootWarning, match="data sets again"):
        rb.run(config | {"replicates": 100}, store=store)
    with pytest.warns(rb.RobustbootWarning):
        extended, direct = rb.run(config, store=store), rb.run(config)
    assert_same_cube(extended, direct)
    assert (direct["status"] == 0).all()
    run = int(direct["redraws"][0].argmax("run"))
    data = rb.generate(config, run=run, redraws=int(direct["redraws"][0, run]))
    assert direct["estimate"][1, 0, run] == pytest.approx(np.polyfit(data["x"], data["y"], 1)[0])


def test_a_campaign_whose_first_runs_all_fail_stops_early(store):
    config = UNRELIABLE | {"runs": 10**6, "data": {"generator": unreliable, "trouble": 2}}
    with pytest.raises(rb.InputError, match=r"first runs all fail.*out of luck"):
        rb.run(config, store=store)
    assert not store.exists()


def test_one_hopeless_design_does_not_stop_the_rest():
    with pytest.warns(rb.RobustbootWarning, match="too few"):
        mixed = rb.run(CONFIG | {"runs": 3, "grid": {"n": [2, 30]}, "analysis": [OLS]})
    assert mixed.rb.summary()["failed"].tolist() == [3] * 3 + [0] * 3


def test_a_users_generator_reaches_workers_that_cannot_import_it(tmp_path, client, store):
    (tmp_path / "my_helper.py").write_text("def noise(rng, n): return rng.standard_normal(n)")
    (tmp_path / "my_designs.py").write_text(
        textwrap.dedent("""
            import os
            from my_helper import noise
            def shifted(rng, n):
                return {"y": 5 + noise(rng, n), "pid": [os.getpid()] * n}, {"Intercept": 5}
        """)
    )
    (tmp_path / "job.toml").write_text(
        'runs = 30\n[data]\ngenerator = "my_designs:shifted"\nn = 50\n'
        '[[analysis]]\nmodel = "I(y + 1000 * pid) ~ 1"\n'
    )
    estimates = rb.run(tmp_path / "job.toml", store=store)["estimate"].values[0, 0]
    assert set(np.round((estimates - 5) / 1000)) <= set(client.run(os.getpid).values())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"replicate": 5}, "unknown config key 'replicate'; did you mean 'replicates'"),
        ({"analysis": [{"modle": "y ~ ."}]}, "'modle'; did you mean 'model'"),
        ({"analysis": [{"model": {"formula": "y ~ .", "estimater": "s"}}]}, "mean 'estimator'"),
        ({"analysis": [{"model": {"kind": "regression"}}]}, "needs the option 'formula'"),
        ({"analysis": [{"model": "y ~ x7"}]}, "unknown column 'x7'"),
        ({"analysis": [MM, MM]}, "2 analyses are called 'mm'"),
        ({"grid": {"contamnation": [0.1]}}, "did you mean 'contamination'"),
        ({"grid": {"errors": ["normal", "skwed"]}}, "did you mean 'skewed'"),
        ({"grid": {"p": 3}}, "'grid.p': input should be a valid list"),
        ({"grid": {"p": [3, 3]}}, "'p=3' is given twice"),
        ({"data": {"generator": "liner"}}, "did you mean 'linear'"),
        ({"data": {"generator": "no_such_module:f"}}, "cannot import"),
        ({"data": {"generator": lambda rng, **_: [1, 2, 3]}}, "must return a frame"),
        (
            {"data": {"generator": lambda rng, **_: ({"y": [1, 2, 4]}, {"a": rng.random()})}},
            "same true",
        ),
        ({"data": {"path": "rows.csv"}}, "runs is for generated data"),
        ({"keep": "interval"}, "did you mean 'intervals'"),
        ({"runs": "many"}, "runs must be a whole number"),
    ],
)
def test_mistakes_are_refused_before_any_work(store, change, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.run(CONFIG | change, store=store)
    assert not store.exists()


def test_the_commands_print_a_forecast_and_the_performance(capsys, tmp_path, store):
    config = tmp_path / "job.toml"
    config.write_text(
        'runs = 20\nseed = 1\n[data]\ngenerator = "linear"\n[grid]\nn = [30, 40]\n'
        '[[analysis]]\nmodel = "y ~ ."\n'
    )
    forecast = invoke(capsys, "run", config, "--dry-run", "--out", store).out
    assert not store.exists()
    assert "scenarios   2\n  n=30/frb\n" in forecast
    assert all(f"\n{word} " in forecast for word in ("tasks", "on disk", "time"))
    printed = invoke(capsys, "run", config, "--out", store).out
    assert printed.startswith("Campaign of MM regression")
    assert re.search(r"coverage +length", printed)
    assert invoke(capsys, "summary", store).out == printed


def test_a_design_is_found_in_any_order_of_its_axes():
    config = {
        "seed": 1,
        "runs": 2,
        "data": {"generator": "linear"},
        "analysis": [{"model": "y ~ ."}],
    }
    config["grid"] = {"slope": [0, 0.5], "n": [20, 30]}
    assert rb.generate(config, "slope=0.0, n=30").equals(rb.generate(config, "n=30,slope=0/frb"))
    with pytest.raises(rb.InputError, match="unknown scenario"):
        rb.generate(config, "slope=0.05,n=30")
