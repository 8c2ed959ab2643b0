"""Random bundles of rows, against the rows themselves."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import chisquare

import robustboot as rb
from robustboot._engine import advice, pass_tasks
from robustboot._formula import roles
from robustboot_kernels.resampling.bundles import Bundles, Bundling
from robustboot_kernels.rows import Rows
from support.checks import assert_close_cubes, assert_same_cube
from support.commands import invoke
from support.data import linear_frame, skewed_frame, write_parts

BUNDLED = rb.FRB(bundles=True)


def frame(n=12_000):
    """Sorted by the response, which would show any order that is left in the bundles."""
    rng, data = np.random.default_rng(1), linear_frame(n)
    data["id"] = rng.integers(n // 4, size=n)
    data["shared"] = data["y"] + 2 * rng.standard_normal(n // 4)[data["id"]]
    data["event"] = rng.logistic(size=n) < data["x1"]
    data["count"] = rng.poisson(np.exp(data["x1"] / 2))
    data["side"], data["w"] = np.where(data["y"] > 1, "high", "low"), rng.uniform(0.2, 3, n)
    return data.sort_values("y", ignore_index=True)


FRAME = frame()


def errors(cube):
    return cube["replicates"].std("replicate")


def bundles_of(cube):
    return Bundles.from_record(json.loads(cube["fit"].values.item())["bundles"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("y ~ x1 + x2", {}),
        ("y ~ x1 + x2", {"linear": True}),
        ("y ~ x1 + x2", {"strata": "side"}),
        ("shared ~ x1", {"clusters": "id"}),
        (rb.Regression("y ~ x1", weights="w", weight_type="sampling"), {}),
        (rb.Regression("shared ~ x1", weights="w", weight_type="sampling"), {"clusters": "id"}),
        (rb.Regression("y ~ x1", estimator="tau"), {}),
        (rb.Logistic("event ~ x1 + x2"), {}),
        (rb.GLM("count ~ x1", family="poisson"), {}),
        (rb.Location("y"), {}),
        (rb.LocationScatter(["x1", "y"]), {}),
    ],
)
def test_errors_are_those_of_the_sandwich_over_rows_or_clusters(model, options):
    bundled = rb.bootstrap(FRAME, model, rb.FRB(bundles=2000, **options), replicates=3000, seed=1)
    rows = rb.bootstrap(FRAME, model, rb.FRB(**options), replicates=0, seed=1)
    np.testing.assert_array_equal(bundled["estimate"], rows["estimate"])
    np.testing.assert_allclose(errors(bundled), rows["asymptotic_se"], rtol=0.07)
    np.testing.assert_allclose(bundled["asymptotic_se"], rows["asymptotic_se"], rtol=0.05)
    drift = (bundled["replicates"].mean("replicate") - rows["estimate"]) / rows["asymptotic_se"]
    assert abs(drift).max() < 0.1


def test_a_discriminant_keeps_its_groups_and_its_error_out_of_the_bag():
    model, data = rb.Discriminant("side ~ x1 + x2"), FRAME[::6]
    bundled, rows = (
        rb.bootstrap(data, model, m, replicates=1000, seed=1) for m in (BUNDLED, "frb")
    )
    np.testing.assert_allclose(errors(bundled), errors(rows), rtol=0.13)
    rates = [each["replicates"][:, -1].mean() for each in (bundled, rows)]
    np.testing.assert_allclose(*rates, atol=0.002)


def test_replicates_are_those_of_a_refit_on_the_same_bundles():
    """For least squares one step is exact, so a weighted fit is an independent check."""
    data, model = skewed_frame(), rb.Regression("y ~ x", estimator="ols")
    cube = rb.bootstrap(data, model, rb.FRB(bundles=100), replicates=5, seed=1)
    x, y = np.column_stack([np.ones(len(data)), data["x"]]), data["y"].to_numpy()
    bundle = bundles_of(cube).bundling.bundle_of(Rows(x, x[:, :0]))
    all_weights = rb.weights(100, replicates=5, seed=1).values[:, bundle]
    for found, weights in zip(cube["replicates"].values, all_weights, strict=True):
        expected = np.linalg.solve(x.T * weights @ x, x.T * weights @ y)
        np.testing.assert_allclose(found[:2, 0], expected, rtol=1e-9)


def test_neighbouring_rows_fall_into_bundles_independently():
    rows = Rows(np.empty((200_000, 0)), np.empty((200_000, 0)))
    one, other = (Bundling(20).seeded(seed).bundle_of(rows) for seed in (1, 2))
    for first, second in [(one, other), *((one[:-lag], one[lag:]) for lag in (1, 2, 2048))]:
        assert 0.001 < chisquare(np.bincount(20 * first + second)).pvalue < 0.999


@pytest.mark.parametrize("options", [{}, {"clusters": "name"}])
def test_partitions_change_nothing_and_more_replicates_make_no_pass(
    options, tmp_path, store, monkeypatch
):
    data, method = FRAME.assign(name=FRAME["id"].map("c{}".format)), rb.FRB(bundles=500, **options)
    rows = write_parts(data, tmp_path / "rows", [100, 5000, 5001])

    def job(source, replicates, **where):
        return rb.bootstrap(source, "y ~ x1", method, replicates=replicates, seed=1, **where)

    whole = job(rows, 250)
    assert_close_cubes(whole, job(data, 250))
    job(rows, 30, store=store)
    monkeypatch.delattr(pass_tasks, "_visit_partition")
    assert_same_cube(job(rows, 250, store=store), whole)


def test_each_seed_and_group_has_bundles_of_its_own():
    data = pd.concat([FRAME[:500].assign(g=g) for g in "ab"])
    fits = [rb.bootstrap(data, "y ~ x1", BUNDLED, by="g", replicates=1, seed=s) for s in (1, 2)]
    keys = {bundles_of(cube.sel(scenario=g)).bundling.key for cube in fits for g in "ab"}
    assert len(keys) == 4


def test_bundled_clusters_have_no_limit_and_long_numbers_tell_them_apart(monkeypatch):
    monkeypatch.setattr(roles, "MAX_UNITS", 1000)
    data, method = FRAME.assign(id=FRAME["id"] + 2**62), rb.FRB(clusters="id", bundles=2**16)
    with pytest.raises(rb.InputError, match="bundles=True"):
        rb.bootstrap(data, "y ~ x1", rb.FRB(clusters="id"))
    cube = rb.bootstrap(data, "y ~ x1", method, replicates=1, seed=1)
    assert 0.95 < len(bundles_of(cube)) / data["id"].nunique() <= 1


def test_few_clusters_are_still_warned_of():
    method = rb.FRB(clusters="few", bundles=True)
    with pytest.warns(rb.RobustbootWarning, match="only 7 clusters"):
        rb.bootstrap(FRAME.assign(few=FRAME["id"] % 7), "y ~ x1", method, replicates=9, seed=1)
    with pytest.raises(rb.InputError, match="one cluster is too few"):
        rb.bootstrap(FRAME.assign(few=1), "y ~ x1", method)


def test_with_a_dropped_column_and_in_a_campaign():
    model = rb.Regression("y ~ x1 + I(2 * x1)", collinear="drop")
    with pytest.warns(rb.RobustbootWarning, match="dropped"):
        cube = rb.bootstrap(FRAME, model, BUNDLED, replicates=50, seed=1)
    kept = rb.bootstrap(FRAME, "y ~ x1", BUNDLED, replicates=50, seed=1)
    np.testing.assert_allclose(errors(cube).dropna("parameter"), errors(kept), rtol=1e-6)
    analysis = {"model": "y ~ .", "method": {"kind": "frb", "bundles": 100}}
    data = {"generator": "linear", "n": 500, "p": 2}
    runs = rb.run({"seed": 1, "runs": 3, "replicates": 20, "data": data, "analysis": [analysis]})
    assert len({bundles_of(runs.isel(run=i)).bundling.key for i in range(3)}) == 3


def test_what_bundles_cannot_do_is_refused():
    counted = rb.Regression("y ~ x1", weights="count", weight_type="frequency")
    survey = rb.FRB(clusters="id", strata="side", bundles=True)
    grid = xr.Dataset({"y": (("cell", "t"), np.ones((2, 30)))}, {"t": np.arange(30)})
    for job, reason in [
        (lambda: rb.FRB(bundles=5), "from 100"),
        (lambda: rb.FRB(bundles=True, blocks="auto"), "blocks of time"),
        (lambda: rb.bootstrap(FRAME, counted, BUNDLED), "frequency"),
        (lambda: rb.bootstrap(FRAME, "y ~ x1", survey), "survey"),
        (lambda: rb.bootstrap(FRAME, "y ~ poly(x1, 9)", rb.FRB(bundles=2**20)), "linear=True"),
        (lambda: rb.bootstrap(grid, "y ~ t", BUNDLED, dim="t"), "leave out bundles"),
    ]:
        with pytest.raises(rb.InputError, match=reason):
            job()


@pytest.mark.parametrize(("flags", "count"), [([], 8192), ([300], 300), (["--linear"], 8192)])
def test_the_flag_takes_a_number_or_none(flags, count, tmp_path, store, capsys):
    FRAME[:900].to_parquet(path := tmp_path / "rows.parquet")
    done = invoke(capsys, "fit", path, "y ~ x1", "--out", store, "--bundles", *flags)
    assert done.code == 0, done.err
    assert bundles_of(rb.open(store)).bundling.count == count


def test_a_wide_job_says_what_the_linear_form_would_save(monkeypatch, capsys):
    def said(columns, method):
        frame = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, columns))).add_prefix("x")
        rb.bootstrap(frame, rb.Regression("x0 ~ .", estimator="ols"), method, replicates=10, seed=1)
        return capsys.readouterr().err.count("rb.FRB(linear=True) or --linear")

    assert said(60, "frb") == 0
    monkeypatch.setattr(advice, "_LONG_IF_WIDE", 1e-9)
    assert [said(60, "frb"), said(60, rb.FRB(linear=True)), said(10, "frb")] == [1, 0, 0]


def test_a_long_job_says_once_what_bundles_would_save(monkeypatch, capsys):
    def said(method):
        rb.bootstrap(FRAME, "y ~ x1", method, by="side", replicates=10, seed=1)
        return capsys.readouterr().err.count("rb.FRB(bundles=True)")

    monkeypatch.setattr(advice, "_LEAST_ROWS", 1000)
    assert said("frb") == 0
    monkeypatch.setattr(advice, "_LONG_SECONDS", 1e-9)
    assert [said(each) for each in ("frb", BUNDLED, "wild")] == [1, 0, 0]
