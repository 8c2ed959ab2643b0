"""Fitted values, their plots, and the inputs of predictions."""

import matplotlib
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustboot as rb
from support.data import linear_frame, write_parts

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    "model",
    [
        "y ~ x1 + offset(x2)",
        rb.Logistic("I(y > 1) ~ x1 + offset(x2)"),
        rb.GLM("I(exp(y)) ~ x1 + offset(x2)", family="gamma"),
    ],
    ids=str,
)
def test_fitted_values_are_the_predictions(model):
    cube = rb.fit(frame := linear_frame(), model).sel(scenario="all")
    fitted = cube.rb.diagnostics(frame)["fitted"]
    assert fitted.chunks is None
    np.testing.assert_allclose(fitted, cube.rb.predict(frame)["estimate"])


def test_a_location_has_diagnostics():
    frame = linear_frame()
    cube = rb.fit(frame, rb.Location("y", estimator="huber", scale=2.0))
    rows, deviations = cube.rb.diagnostics(frame), frame["y"] - cube["estimate"].item()
    np.testing.assert_allclose(rows["residual"], deviations)
    np.testing.assert_allclose(rows["weight"], np.minimum(1, 1.5 * 2 / abs(deviations)))
    assert cube.rb.plot.outliers(frame).get_xlabel() == "row"
    with pytest.raises(rb.InputError, match="no fitted values"):
        cube.rb.plot.residuals(frame)


def test_predictions_carry_their_inputs():
    frame = linear_frame().rename(columns={"x2": "se"}).assign(g=["a", "b"] * 150)
    found = rb.fit(frame, "y ~ x1 + se + g").rb.predict({"x1": [1, 2], "se": 0.5, "g": "b"})
    table = found.to_dataframe()[["x1", "input_se", "g"]]
    assert table.to_numpy().tolist() == [[1, 0.5, "b"], [2, 0.5, "b"]]


def test_the_plots_of_residuals_label_the_worst_rows():
    frame = linear_frame(outliers=0).rename(index="r{}".format)
    frame.loc[["r7", "r9"], "y"] += [-20, 30]
    cube = rb.fit(frame, "y ~ .")
    rows = cube.rb.diagnostics(frame)
    scaled = (rows["residual"] / cube["estimate"].sel(parameter="(scale)").item()).values
    ax = cube.rb.plot.residuals(frame, labels=2)
    assert [each.get_text() for each in ax.texts] == ["r9", "r7"]
    np.testing.assert_allclose(ax.texts[0].xy, [rows["fitted"][9], scaled[9]])
    points = np.vstack([each.get_offsets() for each in cube.rb.plot.qq(frame).collections])
    expected = [stats.norm.ppf((np.arange(300) + 0.5) / 300), np.sort(scaled)]
    np.testing.assert_allclose(np.sort(points, axis=0).T, expected, atol=1e-9)


def test_the_quantiles_of_many_rows_come_from_counts(tmp_path):
    frame = linear_frame(6000)
    cube = rb.fit(folder := write_parts(frame, tmp_path, 3), "y ~ .")
    rows = cube.rb.diagnostics(folder)
    assert rows["fitted"].chunks is not None
    ordered = np.sort(np.copysign(rows["distance"].values, rows["residual"].values))
    ax = cube.rb.plot.qq(folder, labels=1)
    x, y = ax.lines[0].get_data()
    ranks = np.rint(6000 * stats.norm.cdf(x) - 0.5).astype(int)
    np.testing.assert_allclose(y, ordered[ranks], rtol=0.005, atol=0.005)
    assert ax.texts[0].get_text() == str(rows["distance"].values.argmax())
    assert cube.rb.plot.residuals(folder).collections[0].get_array().sum() == 6000


def test_diagnostics_carry_the_columns_that_identify_a_row(tmp_path):
    frame = linear_frame(600).assign(weight=list("abc") * 200)
    frame["id"] = pd.array([None, *range(2**60, 2**60 + 599)], "Int64")
    for part in range(12):
        (folder := tmp_path / f"month={part + 1}").mkdir()
        frame[50 * part : 50 * part + 50].to_parquet(folder / "rows.parquet", index=False)
    cube = rb.fit(tmp_path, "y ~ x1")
    rows = cube.rb.diagnostics(tmp_path, columns=["id", "month", "weight", "y"])
    assert rows["id"].chunks
    assert rows["id"].values.tolist() == [None, *frame["id"][1:]]
    assert rows["month"].values.astype(int).tolist() == np.repeat(range(1, 13), 50).tolist()
    assert rows["input_weight"].values.tolist() == frame["weight"].tolist()
    np.testing.assert_allclose(rows["fitted"] + rows["residual"], rows["y"])
    with pytest.raises(rb.InputError, match="lack the column 'name'"):
        cube.rb.diagnostics(frame, columns="name")


def test_the_labels_of_neighbouring_outliers_do_not_cover_each_other():
    frame = linear_frame(200)
    frame.loc[:2, ["x1", "y"]] = [[0.0, 90.0], [0.01, 90.1], [0.02, 90.2]]
    ax = rb.fit(frame, "y ~ x1").rb.plot.residuals(frame)
    ax.figure.canvas.draw()
    heights = sorted(text.get_window_extent().y0 for text in ax.texts)
    assert len(heights) == 3
    assert np.diff(heights).min() > 0.8 * ax.texts[0].get_window_extent().height
