import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb
from robustboot._engine.datasets import scan
from robustboot._io.csv import blocks as text_blocks
from support.checks import assert_close_cubes
from support.data import linear_frame, write_parts

pytestmark = pytest.mark.filterwarnings("ignore:dropped")

EDGES = [1500, 1500, 1510, 4000, 5900]


@pytest.fixture(scope="module")
def frame():
    """The second part is empty, the third has no complete row, and the last has a new level."""
    data = linear_frame(6000).assign(f=np.tile(["b", "c", "d"], 2000), k=np.arange(6000) % 4)
    data.loc[5950:, "f"] = "a"
    data.loc[1500:1509, "x1"] = np.nan
    data.loc[::97, "y"] = np.nan
    data.loc[::101, "f"] = None
    return data


def both(data, frame, formula="y ~ x1 + x2 + f", **options):
    return [rb.bootstrap(d, formula, replicates=60, seed=1, **options) for d in (data, frame)]


SOURCES = {
    "parquet folder": lambda f, path: write_parts(f, path, EDGES),
    "parquet glob": lambda f, path: write_parts(f, path, EDGES) / "part-*.parquet",
    "csv glob": lambda f, path: write_parts(f, path, EDGES, "csv") / "*.csv",
    "dask frame": lambda f, path: dd.read_parquet(write_parts(f, path, EDGES)),
}


@pytest.mark.parametrize("by", [None, "k"])
@pytest.mark.parametrize("source", SOURCES)
def test_partitioned_sources_agree_with_memory(frame, tmp_path, source, by):
    found, expected = both(SOURCES[source](frame, tmp_path), frame, by=by)
    assert_close_cubes(found, expected)
    assert "f[T.b]" in found["parameter"]
    assert found.attrs["fingerprint"] == expected.attrs["fingerprint"]


@pytest.mark.parametrize("source", ["csv glob", "dask frame"])
def test_held_sources_on_a_cluster(frame, tmp_path, source, client):
    data = SOURCES[source](frame, tmp_path)
    for by in (None, "k"):
        assert_close_cubes(*both(data, frame, by=by))


def test_zarr_and_dask_backed_datasets(tmp_path):
    frame = linear_frame(600_000).assign(f=np.tile(["u", "v"], 300_000))
    columns = {name: ("row", np.asarray(frame[name])) for name in frame}
    dataset, encoding = xr.Dataset(columns), {name: {"chunks": 100_000} for name in frame}
    dataset.to_zarr(tmp_path / "rows.zarr", consolidated=False, encoding=encoding)
    found, expected = both(dataset.chunk(row=100_000), frame)
    assert_close_cubes(found, expected)
    assert_close_cubes(both(tmp_path / "rows.zarr", frame)[0], expected)


def test_row_groups_and_folders_that_name_a_column(frame, tmp_path):
    frame.to_parquet(tmp_path / "rows", partition_cols=["k"], row_group_size=500)
    assert_close_cubes(*both(tmp_path / "rows", frame, by="k"))


def test_a_large_csv_is_cut_into_blocks_and_each_is_parsed_once(frame, tmp_path, monkeypatch):
    frame.to_csv(tmp_path / "rows.csv", index=False)
    starts, read = [], text_blocks.Csv.read_span
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", 50_000)
    monkeypatch.setattr(text_blocks.Csv, "read_span", lambda *a: starts.append(a[-1]) or read(*a))
    assert_close_cubes(*both(tmp_path / "rows.csv", frame))
    assert len(starts) == len(set(starts)) > 5


def test_only_the_needed_columns_are_read(frame, tmp_path):
    unreadable = frame.assign(nested=[[1, 2]] * len(frame), infinite=np.inf)
    assert_close_cubes(*both(write_parts(unreadable, tmp_path, 3), frame))


@pytest.mark.parametrize(
    "terms",
    [
        "scale(x1) + center(np.exp(x2 / 3)):f",
        "standardize(x1) + scale(x2, center=False, ddof=0)",
        "poly(x1, 3) + poly(x2, degree=2, raw=True)",
        "bs(x1, df=5) + bs(x2, knots=[0], degree=2)",
        "C(k, contr.sum) * I(x1 > 0) + C(f, contr.treatment(base='c')) + I(f == 'b'):x2",
        "scale(`dotted.name`) + abs(dotted.name) + exp10(x2 / 9)",
    ],
)
def test_transforms_are_global(frame, tmp_path, terms):
    data = frame.sort_values("x1", ignore_index=True).assign(**{"dotted.name": lambda f: f["x1"]})
    model = rb.Regression(f"y ~ {terms}", estimator="ols")
    assert_close_cubes(*both(write_parts(data, tmp_path, EDGES), data, model))


@pytest.mark.parametrize(
    "term", ["I(x1 - x1.mean())", "np.cumsum(x1)", "C(center(x1) > 0)", "scale(center(x1))"]
)
def test_other_transforms_are_refused_on_partitions_and_work_in_memory(frame, tmp_path, term):
    with pytest.raises(rb.InputError, match="cannot be computed partition by partition"):
        rb.fit(write_parts(frame, tmp_path, 3), f"y ~ 0 + {term}")
    assert rb.fit(frame, f"y ~ 0 + {term}")["status"] == 0


def test_a_large_frame_in_memory_is_kept_whole_for_such_a_transform():
    frame = linear_frame(300_000).sort_values("x1")
    centred = rb.fit(frame, "y ~ I(x1 - x1.mean())")["estimate"].values
    np.testing.assert_allclose(centred, rb.fit(frame, "y ~ center(x1)")["estimate"], rtol=1e-8)


@pytest.mark.parametrize("end", ["first", "last"])
def test_outliers_that_fill_whole_partitions(tmp_path, end):
    frame = linear_frame(40_000, outliers=0.4)
    frame.loc[24_000:, "y"] += 100
    parts = write_parts(frame[::-1] if end == "first" else frame, tmp_path, 10)
    estimate = rb.fit(parts, "y ~ x1 + x2")["estimate"].values[:3, 0]
    clean = rb.fit(frame.head(24_000), "y ~ x1 + x2")["estimate"].values[:3, 0]
    np.testing.assert_allclose(estimate, clean, atol=0.02)


def test_groups_too_large_for_a_task_are_fitted_where_they_lie(frame, tmp_path, monkeypatch):
    data = frame.assign(size=np.where(np.arange(6000) % 20 < 17, "large", frame["k"].astype(str)))
    expected = rb.bootstrap(data, "y ~ scale(x1) + x2", by="size", replicates=60, seed=1)
    monkeypatch.setattr(scan, "MAX_VALUES", 5000)
    parts = write_parts(data, tmp_path, EDGES)
    found = rb.bootstrap(parts, "y ~ scale(x1) + x2", by="size", replicates=60, seed=1)
    assert_close_cubes(found, expected)


def test_thousands_of_small_groups(tmp_path, store):
    frame = linear_frame(40_000, 1, outliers=0).assign(g=np.arange(40_000) % 2000)
    parts, model = write_parts(frame, tmp_path / "rows", 5), rb.Regression("y ~ 1", estimator="ols")
    cube = rb.bootstrap(parts, model, by="g", replicates=20, seed=1, store=store)
    means = frame.groupby("g")["y"].mean()
    np.testing.assert_array_equal(cube["g"], means.index)
    np.testing.assert_allclose(cube["estimate"].sel(parameter="Intercept"), means)


def test_partitions_that_disagree_are_named(tmp_path):
    write_parts(linear_frame(), tmp_path, 2)
    linear_frame().assign(x2="high").to_parquet(tmp_path / "part-2.parquet")
    with pytest.raises(rb.InputError, match="'x2' holds numbers in one partition and labels"):
        rb.fit(tmp_path, "y ~ x2")
    pd.DataFrame({"y": [1.0]}).to_parquet(tmp_path / "part-3.parquet")
    with pytest.raises(rb.InputError, match=r"part-3.parquet: unknown column 'x1'"):
        rb.fit(tmp_path, "y ~ x1")
