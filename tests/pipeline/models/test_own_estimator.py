import re
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import robustboot as rb
from support.checks import assert_close_cubes, rms_gap
from support.data import linear_frame, skewed_frame, write_parts

PAGE = Path(__file__).parents[3] / "docs/own-estimator.md"


def huber(cutoff):
    def scores(x, y, theta):
        u = np.clip((y - x @ theta[:-1]) / theta[-1], -cutoff, cutoff)
        return np.column_stack([x * u[:, None], u**2 - 0.71])

    def start(x, y):
        return [*np.linalg.lstsq(x, y)[0], y.std()]

    return rb.MEstimator("y ~ .", scores, start, parameters=["...", "sigma"])


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_least_squares_written_by_hand_is_the_built_in_one(size):
    data = linear_frame().assign(x2=lambda f: size * f["x2"])
    own = rb.MEstimator("y ~ .", lambda x, y, b: x * (y - x @ b)[:, None], lambda x, y: [0, 0, 0])
    built_in = rb.Regression("y ~ .", estimator="ols")
    found, expected = (
        rb.bootstrap(data, m, rb.FRB(linear=True), replicates=50, seed=1) for m in (own, built_in)
    )
    assert_close_cubes(found, expected[list(found)].isel(parameter=slice(3), parameter_2=slice(3)))


def test_replicates_match_refits():
    fast, refit = (
        rb.bootstrap(skewed_frame(), huber(1.345), method, replicates=60, seed=1)["replicates"]
        for method in ("frb", "refit")
    )
    assert rms_gap(fast.values[..., 0], refit.values[..., 0]).max() < 0.1


def test_out_of_core_on_a_cluster_and_an_edit_is_noticed(tmp_path, store, client):
    data = linear_frame(5000)
    parts, job = write_parts(data, tmp_path / "rows", 3), {"replicates": 200, "seed": 1}
    rb.bootstrap(parts, huber(1.345), replicates=100, seed=1, store=store)
    found = rb.bootstrap(parts, huber(1.345), **job, store=store)
    assert_close_cubes(found, rb.bootstrap(data, huber(1.345), **job))
    with pytest.raises(rb.InputError, match=r"different job.*scores"):
        rb.bootstrap(parts, huber(2.0), **job, store=store)


@pytest.mark.parametrize(
    ("scores", "start", "cause"),
    [
        (lambda x, y, b: y - b[0], lambda x, y: [0], r"must return the shape \(300, 1\)"),
        (lambda x, y, b: x, lambda x, y: [0, 0], r"must return the shape \(1,\)"),
        (lambda x, y, b: 1 / 0, lambda x, y: [0], "raised ZeroDivisionError"),
        (lambda x, y, b: x, lambda x, y: [0], "do not determine every parameter"),
        (lambda x, y, b: x * np.log(b), lambda x, y: [-1], "not solved from this start"),
        ("scores", lambda x, y: [0], "must be a function"),
    ],
)
def test_mistakes_in_the_functions_are_named(scores, start, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(linear_frame(), rb.MEstimator("y ~ 1", scores, start))


def test_the_worked_example_resists_leverage_points():
    code = re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    assert len(code.splitlines()) < 40
    names = {"__name__": "example"}
    exec(code, names)
    table = names["cube"].rb.summary().loc["all"]
    assert table["lower"]["x"] < 2 < table["upper"]["x"]
    assert rb.fit(names["data"], rb.Regression("y ~ x", estimator="ols"))["estimate"][1] < 1


class Clipped:
    def __init__(self, cutoff):
        self.cutoff = cutoff

    def __call__(self, x, y, theta):
        return x * np.clip(y - theta[0], -self.cutoff, self.cutoff)[:, None]


def without_source(cutoff, held="{}", **names):
    line = (
        f"lambda x, y, t: x * np.clip(y - t[0], -1, [{held.format(cutoff)} for _ in 'a'])[:, None]"
    )
    return eval(line, {"np": np, "__name__": "typed", **names})


def in_a_module(cutoff):
    module = ModuleType("settings")
    module.cutoff = cutoff
    return without_source(cutoff, "settings.cutoff", settings=module)


@pytest.mark.parametrize(
    "make",
    [
        Clipped,
        lambda cutoff: Clipped(cutoff).__call__,
        without_source,
        lambda cutoff: without_source(cutoff, "cfg.k", cfg=SimpleNamespace(k=cutoff)),
        in_a_module,
    ],
)
def test_any_change_to_the_scores_makes_another_job(make, store):
    def job(cutoff):
        model = rb.MEstimator("y ~ 1", make(cutoff), lambda x, y: [np.median(y)])
        return rb.bootstrap(linear_frame(), model, replicates=100, store=store)

    assert job(1.5).identical(job(1.5))
    with pytest.raises(rb.InputError, match=r"different job.*scores"):
        job(15.0)


def test_so_does_a_change_after_the_model_is_built(store):
    model = rb.MEstimator("y ~ 1", scores := Clipped(1.5), lambda x, y: [np.median(y)])
    rb.bootstrap(linear_frame(), model, replicates=100, store=store)
    scores.cutoff = 15.0
    with pytest.raises(rb.InputError, match=r"different job.*scores"):
        rb.bootstrap(linear_frame(), model, replicates=100, store=store)
