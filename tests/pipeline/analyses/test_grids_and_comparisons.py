"""Grids over an analysis's options, and comparing the analyses of a campaign."""

import matplotlib
import matplotlib.pyplot
import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from robustboot._config_values import listed
from robustboot._results.axes import with_axes
from support.stores import chunk_files

matplotlib.use("agg")

OLS = {"model": "y ~ x1", "estimator": "ols"}


def draws(rng, n=8, mean=0.0):
    return {"x": rng.normal(mean, size=n)}, {"mean": mean}


def part(data, share=1.0):
    """The mean of the first rows, with its known error."""
    x = data["x"].to_numpy()[: round(share * len(data))]
    return {"mean": {"estimate": x.mean(), "se": len(x) ** -0.5}}


STUDY = {
    "seed": 1,
    "runs": 100,
    "data": {"generator": draws},
    "grid": {"n": range(8, 17, 8), "mean": np.arange(2) * 0.1 * 3, "share": (0.25, 0.5)},
    "analysis": [{"name": "all", "function": part, "share": 1}, {"function": part}],
}


@pytest.fixture(scope="module")
def cube():
    yield rb.run(STUDY)
    matplotlib.pyplot.close("all")


def test_arrays_give_the_values_that_were_meant():
    assert listed(np.arange(-0.3, 0.15, 0.1)) == [-0.3, -0.2, -0.1, 0, 0.1]
    assert listed(np.logspace(-20, 0, 3)) == [1e-20, 1e-10, 1]


def test_axes_become_dimensions(cube):
    wide = cube.rb.by_axes()
    assert wide["mean"].values.tolist() == [0, 0.3]
    for name, label in {"part": "part,share=0.5", "all": "all"}.items():
        chosen, same = (
            wide.sel(n=16, mean=0.3, share=0.5),
            cube.sel(scenario=f"mean=0.3,n=16/{label}"),
        )
        np.testing.assert_array_equal(chosen["estimate"].sel(analysis=name), same["estimate"])
    xr.testing.assert_allclose(wide.rb.performance(), cube.rb.performance().rb.by_axes())
    holed = cube.isel(scenario=slice(1, None)).rb.by_axes().rb.performance()
    assert holed["runs"].sel(n=8, mean=0, analysis="all").values.tolist() == [[0, 0]]
    assert not holed["failed"].any()
    table = with_axes(cube.rb.summary(), cube)
    assert table.index[-1] == ("mean=0.3,n=16/part,share=0.5", 0.3, 16, 0.5, "part", "mean")


def test_differences_are_paired(cube):
    found = cube.rb.differences("all").sel(scenario="mean=0.3,n=8/part,share=0.5", parameter="mean")
    own, other = (
        cube["estimate"].sel(scenario=f"mean=0.3,n=8/{name}").values[0]
        for name in ("part,share=0.5", "all")
    )

    def measures(own, other):
        z, reference = own / 4**-0.5, other / 8**-0.5
        return {
            "coverage": np.mean(abs(z - 0.6) < 1.959964)
            - np.mean(abs(reference - 0.3 * 8**0.5) < 1.959964),
            "rejection": np.mean(abs(z) > 1.959964) - np.mean(abs(reference) > 1.959964),
            "bias": np.mean(own - other),
            "rmse": np.mean((own - 0.3) ** 2) ** 0.5 - np.mean((other - 0.3) ** 2) ** 0.5,
            "relative_precision": other.var() / own.var(),
        }

    left_out = [measures(np.delete(own, i), np.delete(other, i)) for i in range(100)]
    for name, value in measures(own, other).items():
        jackknife = np.std([each[name] for each in left_out]) * 99**0.5
        assert found[name] == pytest.approx(value)
        assert found[f"{name}_mcse"] == pytest.approx(jackknife, rel=0.05)
    assert found["length"] == pytest.approx(2 * 1.959964 * (4**-0.5 - 8**-0.5))
    xr.testing.assert_allclose(cube.chunk(run=30).rb.differences("all"), cube.rb.differences("all"))
    with pytest.raises(rb.InputError, match="unknown reference 'part'"):
        cube.rb.differences("part")


def test_the_plots_show_the_table(cube):
    results = cube.rb.performance().rb.by_axes().squeeze("parameter")
    ax = cube.rb.by_axes().sel(n=8, share=0.5).rb.plot.power()
    assert ax.get_xlabel() == "mean"
    own = results.sel(n=8, share=0.5, analysis="part")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), own["rejection"])
    steps = cube.rb.plot.nested_loop(measure="rmse", order=["n"]).patches
    expected = results["rmse"].sel(analysis="part", share=0.25).transpose("n", "mean")
    np.testing.assert_allclose(steps[1].get_data().values, expected.values.ravel())
    panels = cube.rb.plot.zip()
    assert panels.shape == (4, 3)
    bars = np.array(panels[0, 0].collections[0].get_segments())[..., 0]
    covered = round(100 * results["coverage"].sel(n=8, mean=0, analysis="all")[0].item())
    assert (bars.prod(axis=1) < 0).tolist() == [True] * covered + [False] * (100 - covered)


def test_a_grid_of_options_and_kinds_equals_separate_analyses():
    config = {"seed": 1, "runs": 2, "replicates": 200, "data": {"generator": "linear", "n": 30}}
    grid = {"linear": [False, True], "kind": ["basic", "asymptotic"]}
    ends = rb.run(config | {"analysis": [OLS | {"grid": grid}]}).rb.intervals()["lower"]
    alone = rb.run(config | {"analysis": [OLS | {"method": rb.FRB(linear=True)}]})
    for kind in grid["kind"]:
        own = ends.sel(scenario=f"frb,kind={kind},linear=true")
        np.testing.assert_allclose(own, alone.rb.intervals(kind=kind)["lower"].squeeze())


def test_another_way_to_write_a_job_is_the_same_job(store):
    config = {"seed": 1, "runs": 2, "replicates": 200, "data": {"generator": "linear"}}
    first = rb.run(config | {"analysis": [OLS | {"model": "y~I(x1*2)"}]}, store=store).load()
    files = chunk_files(store, "estimate", "replicates")
    config["data"] |= {"n": 100, "errors": "normal"}
    analysis = OLS | {"model": " y ~ I(x1 * 2)", "efficiency": 0.95, "kind": "basic"}
    again = rb.run(config | {"analysis": [analysis]}, store=store)
    assert chunk_files(store, "estimate", "replicates") == files
    xr.testing.assert_equal(again.rb.intervals(), first.rb.intervals(kind="basic"))
    config["data"]["n"] = 99
    with pytest.raises(rb.InputError, match="n is 100 there and 99 here"):
        rb.run(config | {"analysis": [analysis]}, store=store)


def test_an_added_analysis_joins_the_lines_of_its_design(store):
    config = {"seed": 1, "runs": 4, "replicates": 0, "data": {"generator": "linear"}}
    config["grid"] = {"n": [30, 40], "slope": [0, 1]}
    analyses = [{"name": name, "model": "y ~ x1"} for name in "ab"]
    rb.run(config | {"analysis": analyses[:1]}, store=store)
    ax = rb.run(config | {"analysis": analyses}, store=store).rb.plot.power("x1", against="slope")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    matplotlib.pyplot.close(ax.figure)
    assert labels == ["30, a", "30, b", "40, a", "40, b"]
