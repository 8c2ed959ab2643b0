"""One data set gives one result in every format, and a format that is not read is named."""

import gzip
import json
import lzma
import pickle
import sqlite3
import sys
import tarfile
from contextlib import closing

import deltalake
import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xarray as xr

import robustboot as rb
from support.checks import assert_same_cube
from support.data import linear_frame
from support.files import assert_same_data, zipped

FRAME = linear_frame(90).round(6).assign(k=np.arange(90) % 7, g=np.repeat(["a", "b c", "d"], 30))
FRAME.loc[4, "x1"] = np.nan
FORMULA = "y ~ x1 + x2 + k + g"
COMPLETE = FRAME.dropna().reset_index(drop=True)


def dataset(frame):
    columns = {name: np.array(frame[name].tolist()) for name in frame}
    return xr.Dataset({name: ("row", values) for name, values in columns.items()})


def in_folders(frame, path, write):
    for value, rows in frame.groupby("g"):
        (folder := path / f"g={value.replace(' ', '%20')}").mkdir(parents=True)
        write(rows.drop(columns="g"), folder / "part-0")


def json_lines(frame):
    return frame.to_json(orient="records", lines=True)


def arrow_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


def packed(write, pack):
    def write_packed(frame, path):
        write(frame, path)
        path.write_bytes(pack(path.read_bytes()))

    return write_packed


def to_csv(frame, path):
    frame.to_csv(path, index=False)


def to_stata(frame, path, **options):
    frame.to_stata(path, write_index=False, **options)


WRITERS = {
    "csv": to_csv,
    "csv in folders": lambda f, path: in_folders(f, path, to_csv),
    "xz": packed(to_csv, lzma.compress),
    "zstd": packed(to_csv, lambda content: pa.compress(content, "zstd", asbytes=True)),
    "zip": packed(to_csv, lambda content: zipped({"rows.csv": content})),
    "xlsx": lambda f, path: f.to_excel(path, index=False, engine="openpyxl"),
    "parquet": pd.DataFrame.to_parquet,
    "parquet in zip": packed(pd.DataFrame.to_parquet, lambda content: zipped({"a": content})),
    "parquet in gzip": packed(pd.DataFrame.to_parquet, gzip.compress),
    "delta": lambda f, path: deltalake.write_deltalake(path, f),
    "feather": pd.DataFrame.to_feather,
    "feather of polars": lambda f, path: pl.from_pandas(f).write_ipc(path),
    "feather in folders": lambda f, path: in_folders(f, path, pd.DataFrame.to_feather),
    "arrow stream": arrow_stream,
    "json lines": lambda f, path: path.write_text(json_lines(f)),
    "json lines in gzip": lambda f, path: path.write_bytes(gzip.compress(json_lines(f).encode())),
    "netcdf 3": lambda f, path: dataset(f).to_netcdf(path, engine="scipy"),
    "netcdf 4": lambda f, path: dataset(f).to_netcdf(path, engine="h5netcdf"),
    "zarr": lambda f, path: dataset(f).to_zarr(path, consolidated=False, zarr_format=2),
    "stata 114": to_stata,
    "stata 118": lambda f, path: to_stata(f, path, version=118),
    "stata in zip": packed(to_stata, lambda content: zipped({"rows.dta": content})),
    "spss": pyreadstat.write_sav,
    "spss packed": lambda f, path: pyreadstat.write_sav(f, path, compress=True),
    "sas transport": pyreadstat.write_xport,
}


@pytest.mark.filterwarnings("ignore:dropped 1 row")
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_one_result(tmp_path, form):
    WRITERS[form](FRAME, tmp_path / "rows")
    found, expected = (
        rb.bootstrap(data, FORMULA, replicates=5, seed=1) for data in (tmp_path / "rows", FRAME)
    )
    assert found.attrs["fingerprint"] == expected.attrs["fingerprint"]
    if form in ("csv in folders", "feather in folders"):  # three partitions, so other rounding
        np.testing.assert_allclose(found["replicates"], expected["replicates"], atol=1e-6)
    else:
        assert_same_cube(found.drop_vars("fit"), expected.drop_vars("fit"))  # in column order


@pytest.mark.parametrize("form", ["json lines", "spss", "zip"])
def test_a_format_is_read_on_a_cluster_by_groups(tmp_path, client, form):
    WRITERS[form](COMPLETE, tmp_path / "rows")
    assert_same_data(tmp_path / "rows", COMPLETE, "y ~ x1", by="g")


@pytest.mark.parametrize("form", ["feather", "netcdf 4", "stata 118", "zip", "delta"])
def test_a_format_is_read_from_a_url(tmp_path, form):
    WRITERS[form](COMPLETE, tmp_path / "rows")
    fsspec.filesystem("memory").put(str(tmp_path / "rows"), f"/{tmp_path.name}", recursive=True)
    assert_same_data(f"memory://{tmp_path.name}", COMPLETE, FORMULA)


@pytest.mark.parametrize(
    "form", ["xz", "zip", "feather", "json lines", "netcdf 3", "netcdf 4", "stata 118", "spss"]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    packed(WRITERS[form], lambda content: content[: len(content) * 3 // 4])(FRAME, tmp_path / "a")
    with pytest.raises(rb.InputError, match=r"cannot read|one row on each line"):
        rb.fit(tmp_path / "a", FORMULA)


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("delta", "deltalake", "deltalake"),
        ("spss", "pyreadstat", "readstat"),
        ("netcdf 4", "h5netcdf", "netcdf"),
    ],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, form, module, extra):
    WRITERS[form](FRAME, tmp_path / "rows")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(rb.InputError, match=rf"install robustboot\[{extra}\]"):
        rb.fit(tmp_path / "rows", FORMULA)


def sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database:
        frame.to_sql("rows", database)


def tar(frame, path):
    to_csv(frame, path.with_suffix(".csv"))
    with tarfile.open(path, "w:gz") as archive:
        archive.add(path.with_suffix(".csv"), "rows.csv")


def numpy_file(function):
    def write(frame, path):
        with path.open("wb") as stream:
            function(stream, frame["y"])

    return write


FOREIGN = {
    "a pickle": lambda f, path: path.write_bytes(pickle.dumps(f)),
    "an SQLite database": sqlite,
    "an ORC file": pd.DataFrame.to_orc,
    "a tar archive": tar,
    "a NumPy array": numpy_file(np.save),
    "a NumPy archive": numpy_file(np.savez),
    "an Avro file": lambda f, path: pl.from_pandas(f).write_avro(path),
    "a file of R": lambda f, path: path.write_bytes(gzip.compress(b"X\n\0\0\0\x03\0\x04\x02\x02")),
    "JSON, but not with one row on each line": pd.DataFrame.to_json,
    "JSON, but not": lambda f, path: f.to_json(path, orient="records", indent=2),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_another_format_is_named(tmp_path, name):
    FOREIGN[name](FRAME, tmp_path / "rows")
    with pytest.raises(rb.InputError, match=name) as refusal:
        rb.fit(tmp_path / "rows", FORMULA)
    assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize("name", ["ORCID", "PAR1", "PARENT", "GRIB", "FEA1", "CDF"])
def test_a_header_may_begin_like_a_format(save, name):
    frame = COMPLETE.rename(columns={"x1": name})
    assert_same_data(save(frame.to_csv(index=False)), frame, "y ~ .")


def test_an_archive_of_several_tables_needs_a_name(save):
    parts = {f"t/{i}.csv": COMPLETE[i : i + 50].to_csv(index=False) for i in (0, 50)}
    path = save(zipped(parts), "rows.zip")
    for data in (path, path / "2.csv"):
        with pytest.raises(rb.InputError, match=r"holds 't/0\.csv', 't/50\.csv'; add the name"):
            rb.fit(data, FORMULA)
    assert_same_data(path / "t/0.csv", COMPLETE[:50], FORMULA)
    assert_same_data(path / "t/*.csv", COMPLETE, FORMULA)


def test_files_of_two_formats_are_not_mixed(tmp_path):
    to_csv(FRAME, tmp_path / "a")
    FRAME.to_feather(tmp_path / "b")
    with pytest.raises(rb.InputError, match="b is Feather, but the first file beside it is text"):
        rb.fit(tmp_path, FORMULA)


def test_a_dot_leaves_out_the_folders_of_text_files_and_says_so(tmp_path):
    in_folders(COMPLETE, tmp_path, to_csv)
    with pytest.warns(rb.RobustbootWarning, match=r"'\.' leaves out 'g'"):
        assert_same_data(tmp_path, COMPLETE.drop(columns="g"), "y ~ .")
    assert_same_data(tmp_path, COMPLETE, "y ~ . + g")
    assert_same_data(tmp_path, COMPLETE, "y ~ .", by="g")
    assert_same_data(tmp_path, COMPLETE, "y ~ x1")


def test_json_keeps_long_ids_and_dates_as_text_does(save):
    frame = COMPLETE.assign(
        id=2**60 + COMPLETE["k"] % 2, day=COMPLETE["k"].map("2024-01-1{}".format)
    )
    path = save(json_lines(frame.assign(unused=[1, "a", [2]] * 29 + [None] * 2)))
    assert_same_data(path, frame, "y ~ C(day)")
    assert_same_data(path, frame, "y ~ x1", by="id")
    with pytest.warns(rb.RobustbootWarning, match=r"C\(day\)"):
        rb.fit(path, "y ~ day")
    with pytest.warns(rb.RobustbootWarning, match="'a', 'a ', which count as different"):
        rb.fit(save(json_lines(COMPLETE.replace("d", "a "))), FORMULA)


def test_netcdf_values_that_were_never_written_are_missing(tmp_path):
    unwritten = dataset(FRAME.fillna(9.969209968386869e36))
    unwritten.to_netcdf(tmp_path / "a", engine="scipy", encoding={"x1": {"_FillValue": None}})
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        assert_same_data(tmp_path / "a", FRAME, FORMULA)


LEVELS = {1: "low", 2: "mid", 3: "high"}
CODED = COMPLETE[["x1", "y"]].assign(f=np.resize([3, 1, 2], 89))
FACTOR = CODED.assign(f=pd.Categorical(CODED["f"].map(LEVELS), LEVELS.values()))


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_are_levels_in_the_order_of_their_codes(tmp_path, write):
    write(CODED, tmp_path / "a", variable_value_labels={"f": LEVELS | {4: "unused"}})
    assert_same_data(tmp_path / "a", FACTOR, "y ~ .")
    write(CODED, tmp_path / "a", variable_value_labels={"f": LEVELS | {3: "mid"}})
    assert "f[T.mid (3)]" in rb.fit(tmp_path / "a", "y ~ f")["parameter"]


def test_codes_that_a_file_declares_missing_are_missing(tmp_path):
    frame = CODED.assign(s=np.resize(["u", "v"], 89))
    frame.loc[0, "x1"], frame.loc[1, "f"], frame.loc[[2, 3], "s"] = -99, 9, ["", "?"]
    ranges = {"x1": [{"lo": -99, "hi": -90}], "f": [9], "s": ["?"]}
    labels = {"f": LEVELS | {9: "refused"}, "x1": {-99: "not asked"}}
    pyreadstat.write_sav(frame, tmp_path / "a", missing_ranges=ranges, variable_value_labels=labels)
    frame = frame.astype({"x1": object}).assign(f=CODED["f"], s=np.resize(["u", "v"], 89))
    frame.loc[:3, "x1"] = "a"
    options = {"missing_user_values": {"x1": ["a"]}, "variable_value_labels": {"f": LEVELS}}
    pyreadstat.write_dta(frame, tmp_path / "b", **options)
    expected = rb.fit(FACTOR.assign(s=frame["s"])[4:], "y ~ .")["estimate"]
    for name in "ab":
        with pytest.warns(rb.RobustbootWarning, match="dropped 4 rows"):
            xr.testing.assert_equal(rb.fit(tmp_path / name, "y ~ .")["estimate"], expected)


def test_a_column_with_only_some_labels_is_a_quantity_with_a_warning(tmp_path):
    path = tmp_path / "a"
    pyreadstat.write_sav(CODED, path, variable_value_labels={"f": {3: "no answer"}})
    with pytest.warns(rb.RobustbootWarning, match="3 = 'no answer'.*option missing"):
        assert_same_data(path, CODED, "y ~ .")
    with pytest.warns(rb.RobustbootWarning, match="dropped 30 rows"):
        assert_same_data(rb.File(path, missing=3), CODED.replace({"f": {3: np.nan}}), "y ~ .")
    assert "f[T.no answer]" in rb.fit(rb.File(path, labels="f"), "y ~ .")["parameter"]


def test_only_the_current_version_of_a_delta_table_is_read(tmp_path):
    deltalake.write_deltalake(tmp_path, COMPLETE.assign(y=0.0), partition_by=["g"])
    deltalake.write_deltalake(tmp_path, COMPLETE, partition_by=["g"], mode="overwrite")
    deltalake.DeltaTable(tmp_path).delete("k = 3")
    current = COMPLETE[COMPLETE["k"] != 3]
    for data in (tmp_path, tmp_path / "*" / "*.parquet"):
        assert_same_data(data, current, "y ~ .")
    assert_same_data(tmp_path / "g=d", current[current["g"] == "d"], "y ~ x1")
    next(iter(map(type(tmp_path), deltalake.DeltaTable(tmp_path).file_uris()))).unlink()
    with pytest.raises(rb.InputError, match="lacks its file"):
        rb.fit(tmp_path, FORMULA)


def test_a_column_that_a_delta_table_gained_is_missing_in_older_rows(tmp_path):
    deltalake.write_deltalake(tmp_path, COMPLETE[:40].drop(columns="x2"))
    deltalake.write_deltalake(tmp_path, COMPLETE[40:], mode="append", schema_mode="merge")
    with pytest.warns(rb.RobustbootWarning, match="dropped 40 rows"):
        found = rb.fit(tmp_path, "y ~ x2")["estimate"]
    np.testing.assert_allclose(found, rb.fit(COMPLETE[40:], "y ~ x2")["estimate"])


def test_a_delta_table_is_refused_once_it_has_deleted_rows_in_place(tmp_path, save):
    deltalake.write_deltalake(
        tmp_path, COMPLETE, configuration={"delta.enableDeletionVectors": "true"}
    )
    assert_same_data(tmp_path, COMPLETE, FORMULA)
    log = (tmp_path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    (add,) = (action["add"] for action in map(json.loads, log) if "add" in action)
    # The protocol's inline form, a bitmap in Z85, of the one row 3.
    bitmap = "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg0@@r3"
    vector = {"storageType": "i", "pathOrInlineDv": bitmap, "sizeInBytes": 34, "cardinality": 1}
    actions = [
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    ]
    save("\n".join(map(json.dumps, actions)), f"_delta_log/{1:020}.json")
    with pytest.raises(rb.InputError, match="marks rows as deleted in place"):
        rb.fit(tmp_path, FORMULA)


def test_a_delta_table_that_renames_its_columns_is_refused(tmp_path):
    deltalake.write_deltalake(
        tmp_path, COMPLETE, configuration={"delta.columnMapping.mode": "name"}
    )
    with pytest.raises(rb.InputError, match="maps its columns to other names"):
        rb.fit(tmp_path, FORMULA)


@pytest.mark.parametrize(
    ("name", "log", "part"),
    [
        ("Iceberg", "metadata/00001-a.metadata.json", "data/k=1/a.parquet"),
        ("Hudi", ".hoodie/hoodie.properties", "2024/01/02/a.parquet"),
        ("Paimon", "schema/schema-0", "bucket-0/a.parquet"),
        ("DuckLake", ".none", f"main/ducklake-{'0' * 36}.parquet"),
    ],
)
def test_other_tables_with_a_log_are_refused(tmp_path, save, name, log, part):
    save("{}", f"t/{log}")
    path = save(COMPLETE.to_parquet(), f"t/{part}")
    for data in (tmp_path, tmp_path / "t", path.with_name("*.parquet")):
        with pytest.raises(rb.InputError, match=f"{name} table"):
            rb.fit(data, FORMULA)
    assert_same_data(path, COMPLETE, FORMULA)


def test_what_a_spark_stream_did_not_commit_is_left_out(tmp_path, save):
    save(COMPLETE.to_parquet(), "part-0.parquet")
    save(COMPLETE[:9].to_parquet(), "part-1.parquet")
    save("v1\n" + json.dumps({"path": "file:///old/part-0.parquet"}), "_spark_metadata/0")
    assert_same_data(tmp_path, COMPLETE, FORMULA)
