"""What is drawn is what the cube holds."""

import dask
import matplotlib
import matplotlib.pyplot
import numpy as np
import pytest
from scipy import stats

import robustboot as rb
from support.checks import refuse_to_compute
from support.data import linear_frame, write_parts
from support.multivariate import cloud

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture(scope="module")
def cube():
    return rb.bootstrap(linear_frame().assign(g=["$a", "_b$"] * 150), "y ~ x1", by="g", seed=1)


def bars(ax, which=0):
    return np.array(ax.collections[which].get_segments())


def test_a_forest_has_a_bar_for_each_interval(cube):
    ends = cube.rb.intervals(0.9, "bca").to_dataarray()
    ax = cube.rb.plot.intervals(level=0.9, kind="bca")
    np.testing.assert_allclose(bars(ax, 1)[..., 0].T, ends.sel(scenario="_b$"))
    assert [label.get_text() for label in ax.get_legend().get_texts()] == [r"\$a", r" _b\$"]
    ax.figure.canvas.draw()
    given = matplotlib.pyplot.subplots()[1]
    assert cube.rb.plot.intervals("x1", 0.9, "bca", ax=given) is given
    np.testing.assert_allclose(bars(given)[..., 0].T, ends.sel(parameter="x1"))


def test_a_histogram_is_the_density_of_the_replicates(cube):
    one = cube.sel(scenario="$a")
    density, edges, _ = one.rb.plot.histogram("x1").patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1)
    mean = density * np.diff(edges) @ (edges[1:] + edges[:-1]) / 2
    assert mean == pytest.approx(one["replicates"].sel(parameter="x1").values.mean(), abs=1e-3)


def test_only_the_drawn_scenario_is_read(store):
    config = {"seed": 1, "data": {"generator": "linear"}, "grid": {"n": [50, 60]}}
    cube = rb.run(config | {"analysis": [{"model": "y ~ ."}]}, store=store)
    (store / "replicates/c/0/0/1").write_bytes(b"damaged")
    with dask.config.set(scheduler=refuse_to_compute):
        plots = cube.isel(scenario=0).rb.plot
    assert plots.histogram("x1").get_xlabel() == "x1"
    with pytest.raises(rb.InputError, match="damaged"):
        cube.rb.plot.histogram("x1")


def test_the_outlier_map_sets_residuals_against_leverage():
    frame = linear_frame().assign(x1=lambda f: f["x1"] + 1e6)
    cube = rb.fit(frame, "y ~ x1 + x2")
    rows, x = cube.rb.diagnostics(frame).compute(), frame[["x1", "x2"]].to_numpy()
    centred = x - np.average(x, axis=0, weights=rows["weight"])
    precision = np.linalg.inv(np.cov(x.T, aweights=rows["weight"], ddof=0))
    leverage = np.sqrt((centred @ precision * centred).sum(axis=1))
    expected = np.column_stack([leverage, rows["residual"] / cube["estimate"][-1, 0]])
    flagged = cube.rb.plot.outliers(frame).collections[1].get_offsets()
    np.testing.assert_allclose(flagged, expected[rows["outlier"]], rtol=1e-4)


def test_many_rows_are_counted_on_a_grid(tmp_path):
    frame = linear_frame(20_000)
    frame.loc[0, "y"] = 1e150
    parts = write_parts(frame, tmp_path, 3)
    ax = rb.fit(parts, "y ~ .").rb.plot.outliers(parts)
    counts = ax.collections[0].get_array()
    assert (counts.sum(), counts[-8:].sum(), ax.get_yscale()) == (20_000, 1, "symlog")


def test_performance_along_an_axis():
    config = {
        "seed": 1,
        "runs": 20,
        "replicates": 0,
        "data": {"generator": "linear"},
        "grid": {"n": [80, 20, 40], "errors": ["normal", "t"]},
        "analysis": [{"model": "y ~ ."}],
    }
    cube = rb.run(config)
    results = cube.rb.performance().sel(parameter="x1").to_dataframe()
    expected = results[results["errors"] == "t"].sort_values("n")
    ax = cube.rb.plot.performance("x1", "length")
    np.testing.assert_allclose(ax.lines[1].get_xydata(), expected[["n", "length"]])
    top = ax.collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((expected["length"] + 1.96 * expected["length_mcse"]).max())
    assert len(cube.rb.plot.performance("x1", against="errors").containers) == 3


def test_the_plots_of_a_pca():
    cube = rb.bootstrap(cloud(), rb.PCA("a, b, c"), replicates=400, seed=1)
    table = cube.rb.summary().loc["all"][["lower", "upper"]]
    shares = 100 * table.filter(like="explained", axis=0)
    np.testing.assert_allclose(bars(cube.rb.plot.explained())[..., 1], shares)
    second = table.filter(like=",2]", axis=0)
    np.testing.assert_allclose(bars(cube.rb.plot.loadings(2))[..., 1], second)
    bounds = np.degrees(np.quantile(cube["replicates"][:, -3:, 0], 0.95, axis=0))
    np.testing.assert_allclose(cube.rb.plot.angles().lines[0].get_ydata(), bounds)


@pytest.mark.parametrize("rule", ["linear", "quadratic"])
def test_boundaries_are_where_the_rule_is_undecided(rule):
    data = cloud(groups=2)
    cube = rb.fit(data, rb.Discriminant("g ~ a + c", rule=rule))
    ax = cube.rb.plot.boundaries(data, ["c", "a"])
    c, a = ax.collections[-1].get_paths()[0].vertices.T
    np.testing.assert_allclose(cube.rb.predict({"a": a, "c": c})["estimate"], 0.5, atol=0.01)
    c, a = ax.lines[0].get_data()
    distances = cube.rb.diagnostics({"a": a, "c": c, "g": ["u"] * len(a)})["distance"]
    np.testing.assert_allclose(distances**2, stats.chi2.ppf(0.975, 2))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot.histogram(), "name one of 'Intercept'"),
        (lambda plot: plot.histogram("x2"), "did you mean 'x1'"),
        (lambda plot: plot.explained(), "of a PCA"),
        (lambda plot: plot.boundaries(), "shows one scenario"),
        (lambda plot: plot.performance("x1"), "needs a campaign"),
    ],
)
def test_refusals(cube, draw, message):
    with pytest.raises(rb.InputError, match=message):
        draw(cube.rb.plot)
