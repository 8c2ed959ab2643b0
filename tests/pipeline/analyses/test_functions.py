"""A user's function as an analysis, against a plain loop over the same data sets."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import robustboot as rb
from robustboot._user_code.calling import call
from robustboot._user_code.digest import digest
from robustboot_kernels.status import Status
from support.data import linear_frame, write_parts
from support.stores import chunk_files


def draws(rng, n=12, mean=0.0):
    return {"x": rng.normal(mean, size=n)}, {"mean": mean}


def t_interval(data, level):
    x = data["x"].to_numpy()
    se, df = x.std(ddof=1) / len(x) ** 0.5, len(x) - 1
    reach = stats.t.ppf(0.5 + level / 2, df) * se
    row = {"estimate": x.mean(), "se": se, "lower": x.mean() - reach, "upper": x.mean() + reach}
    return pd.DataFrame(row, index=["mean"])


def trimmed(data, share=0.1):
    return {"mean": stats.trim_mean(data["x"].to_numpy(), share)}


def study(*analyses, **more):
    return {"seed": 3, "runs": 20, "data": {"generator": draws}, "analysis": [*analyses]} | more


def data_sets(config, design=None):
    return [rb.generate(config, design, run=run) for run in range(config["runs"])]


def test_performance_is_that_of_a_plain_loop():
    config = study(
        {"function": t_interval, "level": 0.6},
        {"function": trimmed, "share": 0.2},
        grid={"mean": [0.0, 0.5]},
    )
    cube = rb.run(config)
    assert "replicates" not in cube
    table, sets = cube.rb.summary(0.6).droplevel("parameter"), data_sets(config, "mean=0.5")
    rows, own = (
        pd.concat([t_interval(each, 0.6) for each in sets]),
        table.loc["mean=0.5/t_interval"],
    )
    assert own["coverage"] == ((rows["lower"] < 0.5) & (rows["upper"] > 0.5)).mean()
    assert own["rejection"] == ((rows["lower"] > 0) | (rows["upper"] < 0)).mean()
    assert own["length"] == pytest.approx((rows["upper"] - rows["lower"]).mean())
    assert own["model_se"] == pytest.approx((rows["se"] ** 2).mean() ** 0.5)
    errors, own = [trimmed(each, 0.2)["mean"] - 0.5 for each in sets], table.loc["mean=0.5/trimmed"]
    assert own[["bias", "runs", "failed"]].tolist() == pytest.approx([np.mean(errors), 20, 0])
    assert own[["coverage", "length", "rejection"]].isna().all()
    with pytest.raises(rb.InputError, match=r"'t_interval' gave two-sided intervals at level 0\.6"):
        cube.rb.performance(0.95)


def test_errors_give_normal_intervals_and_pvalues_decide_rejection():
    def test(data):
        return {"mean": {"estimate": data["x"].mean(), "se": 0.1, "pvalue": 0.03}}

    cube = rb.run(study({"function": test}, {"name": "z", "function": test, "kind": "asymptotic"}))
    means = cube["estimate"].isel(scenario=0, parameter=0).values
    np.testing.assert_allclose(cube.rb.intervals(0.9)["upper"][0, 0], means + 0.1644853627)
    np.testing.assert_allclose(
        cube.rb.pvalues()[0], [[0.03] * 20, 2 * stats.norm.sf(abs(means) / 0.1)]
    )
    rates = cube.rb.performance()["rejection"].values.ravel()
    assert rates.tolist() == [1, np.mean(abs(means) > 0.1959964)]
    assert cube.rb.performance(0.99)["rejection"][0, 0] == 0
    assert cube.rb.performance(null=9)["rejection"].values.tolist() == [[1, 1]]


def test_tests_have_a_rate_of_rejection():
    def by_scipy(data):
        return stats.ttest_1samp(data["x"].to_numpy(), 0)

    def bare(data):
        return {"pvalue": by_scipy(data).pvalue}

    lone = {"function": lambda data: data["x"].max(), "parameters": "mean"}
    config = study(by_scipy, bare, lone, data={"generator": draws, "mean": 0.5})
    table, sets = rb.run(config).rb.summary(), data_sets(config)
    rate = np.mean([by_scipy(each).pvalue <= 0.05 for each in sets])
    assert table["rejection"].xs("test", level="parameter").tolist() == [rate, rate]
    largest = np.mean([each["x"].max() for each in sets])
    assert table["bias"]["function", "mean"] == pytest.approx(largest - 0.5)


def test_a_run_without_its_interval_has_failed():
    def patchy(data):
        end = np.nan if data["x"][0] > 0 else 9
        return {"mean": {"estimate": 0, "se": 1e-9, "lower": -end, "upper": end}}

    config = study({"function": patchy})
    failed = sum(each["x"][0] > 0 for each in data_sets(config))
    row = rb.run(config).rb.summary().iloc[0]
    assert row[["length", "runs", "failed"]].tolist() == [18, 20 - failed, failed]


def test_a_statsmodels_result_beside_a_model():
    import statsmodels.api as sm

    def ols(data):
        return sm.OLS(data["y"], sm.add_constant(data[["x1"]])).fit(cov_type="HC0")

    own = {"name": "own", "model": "y ~ x1", "estimator": "ols", "kind": "asymptotic"}
    config = study({"function": ols}, own, data={"generator": "linear"}, runs=3, replicates=50)
    cube = rb.run(config).sel(parameter=["Intercept", "x1"])
    ends = cube.rb.intervals()
    assert ends.attrs["kind"] == "reported and asymptotic"
    np.testing.assert_allclose(*ends["lower"].transpose("scenario", ...), rtol=1e-7)


def test_exceptions_warnings_and_seconds_are_kept_for_each_run():
    def moody(data):
        first = data["x"][0]
        data["x"] = 0  # which no other analysis may see
        if first > 0.3:
            raise ZeroDivisionError("too large")
        if first < 0:
            warnings.warn("negative", stacklevel=1)
        warnings.warn("not for users", DeprecationWarning, stacklevel=1)
        return {"mean": first}

    config = study({"function": moody}, {"function": trimmed, "share": 0})
    with pytest.warns(rb.RobustbootWarning) as caught:
        cube = rb.run(config).squeeze("parameter")
    assert "raised ZeroDivisionError in test_functions.py, line" in str(caught[0].message)
    x, own = np.array([each["x"] for each in data_sets(config)]), cube.sel(scenario="moody")
    np.testing.assert_array_equal(own["status"] == Status.FUNCTION_ERROR, x[:, 0] > 0.3)
    np.testing.assert_array_equal(own["message"] == "warning: UserWarning: negative", x[:, 0] < 0)
    np.testing.assert_allclose(cube["estimate"].sel(scenario="trimmed"), x.mean(axis=1))
    assert (cube["seconds"] > 0).all()


def test_each_thread_hears_its_own_warnings():
    barrier, filters = threading.Barrier(3), list(warnings.filters)

    def speak(text):
        barrier.wait()
        warnings.warn(text, stacklevel=1)
        barrier.wait()

    with ThreadPoolExecutor(2) as pool:
        calls = [pool.submit(call, lambda text=text: speak(text)) for text in "ab"]
        barrier.wait()
        try:
            with pytest.raises(UserWarning, match="outside"):  # the suite makes them errors
                warnings.warn("outside", stacklevel=1)
        finally:
            barrier.wait()
    assert [each.result().warnings for each in calls] == [["UserWarning: a"], ["UserWarning: b"]]
    assert warnings.filters == filters


def test_a_stored_study_grows_on_workers_and_never_mixes_an_edit(store, client):
    def jitter(data, rng, size=1.0):
        return {"mean": rng.normal(0, size)}

    first = rb.run(study({"function": jitter}), store=store).load()
    location = {"model": rb.Location("x", estimator="mean"), "name": "ours"}
    config = study({"function": jitter, "size": 1}, location, runs=25, replicates=200)
    grown = rb.run(config, store=store).load()
    old = ["estimate", "seconds"]
    xr.testing.assert_equal(grown[old].sel(first[old].indexes), first[old])
    xr.testing.assert_equal(grown["estimate"], rb.run(config)["estimate"].reindex_like(grown))
    assert len(np.unique(grown["estimate"].sel(scenario="jitter", parameter="mean"))) == 25
    for edit in ({"function": jitter, "size": 2}, {"name": "jitter", "function": trimmed}):
        with pytest.raises(
            rb.InputError, match="'jitter', something that it uses or an option has changed"
        ):
            rb.run(config | {"analysis": [edit, location]}, store=store)
    files = chunk_files(store, "estimate")
    edited = {
        "name": "jitter",
        "function": lambda data: {"mean": 1, "sd": data["x"].std()},
        "recompute": True,
    }
    config["analysis"] = [edited, location]
    again, fresh = rb.run(config, store=store).load(), rb.run(config)
    xr.testing.assert_equal(again["estimate"], fresh["estimate"].reindex_like(again))
    kept = {path for path, _ in files.items() & chunk_files(store, "estimate").items()}
    assert kept == {path for path in files if path.split("/")[3] == "1"}


def test_real_data_in_groups_and_partitions(tmp_path):
    frame = linear_frame().assign(g=["a", "b", "c"] * 100, f=["u"] * 299 + ["v"])
    frame.loc[5, "x1"] = np.nan

    def means(data):
        return data.groupby("f")["y"].mean()

    def rows(data):
        return {"rows": len(data), "columns": data.shape[1]}

    analyses = [
        {"function": means},
        {"function": rows, "columns": ["x1", "y"]},
        {"model": "y ~ x1"},
    ]
    data = {"path": write_parts(frame, tmp_path, 3), "by": "g"}
    with pytest.warns(rb.RobustbootWarning, match="dropped 2 rows"):
        cube = rb.run({"data": data, "analysis": analyses, "replicates": 200})
    found = cube.rb.summary()["estimate"]
    for (g, f), mean in frame.groupby(["g", "f"])["y"].mean().items():
        assert found[f"{g}/means", f] == pytest.approx(mean)
    assert found["c/rows"].to_dict() == {"rows": 99, "columns": 2}
    assert ("a/means", "v") not in found.index


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (None, "returned None, and must return a frame"),
        ({"estimate": 1, "se": 1}, "without the name of a parameter"),
        ({"m": {"estimate": 1, "p_value": 1}}, "did you mean 'pvalue'"),
        ({"m": {"se": 1}}, "no 'estimate'"),
        ({"m": {"estimate": 1, "lower": 0}}, "both 'lower' and 'upper'"),
        ({"m": {"estimate": 1, "lower": 2, "upper": 0}}, "lower end above the upper for 'm'"),
        ({"m": [1, 2]}, "one number for each of 'm'"),
        ({"m": np.nan}, "no finite estimate"),
        (pd.DataFrame({"estimate": [1.0]}), "index does not name the parameters"),
    ],
)
def test_what_cannot_be_read_is_explained(result, reason):
    with pytest.raises(rb.InputError, match=reason):
        rb.run(study({"function": lambda data: result}, runs=1))


@pytest.mark.parametrize(
    ("analysis", "reason"),
    [
        ({"function": trimmed, "shar": 0.2}, "did you mean 'share'"),
        ({"function": trimmed, "model": "x ~ 1"}, "not both"),
        ({"function": trimmed, "kind": "bca"}, "can only be 'asymptotic'"),
        ({"function": lambda rng, data: 0}, "data as its first argument"),
        ({"function": lambda data, q: 0}, "needs the option 'q'"),
        ({"model": trimmed}, "under the key 'function'"),
        ({"fuction": trimmed}, "did you mean 'function'"),
    ],
)
def test_refusals(analysis, reason):
    with pytest.raises(rb.InputError, match=reason):
        rb.run(study(analysis))


def seeds_itself(rng):
    return draws(np.random.default_rng(1))


def draws_elsewhere(rng):
    return draws(np.random.default_rng())


@pytest.mark.parametrize(
    ("generator", "fault"),
    [(seeds_itself, "same data in every run"), (draws_elsewhere, "other data")],
)
def test_a_generator_that_ignores_its_rng(generator, fault):
    with pytest.warns(rb.RobustbootWarning, match=fault):
        rb.run(study({"function": trimmed}, data={"generator": generator}, runs=2))


def test_a_change_in_a_large_frame_that_a_function_uses_is_an_edit():
    frame = pd.DataFrame({"x": np.arange(10_000.0), "g": "a"})

    def looks_up(data):
        return frame["x"].sum()

    before = digest(looks_up, quick=True)
    assert digest(looks_up, quick=True) == before
    frame.loc[5000, "g"] = "b"
    assert digest(looks_up, quick=True) != before
