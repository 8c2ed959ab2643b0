"""Files as Excel, R and people save them give the clean file's result, or name their fault."""

import bz2
import csv
import gzip
import lzma
import re
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import robustboot as rb
from robustboot._data.partitions import hold
from robustboot._io.csv import blocks as text_blocks
from robustboot._io.csv import decode
from robustboot._io.open_source import open_source
from robustboot._scheduling.runner import open_runner
from support.checks import assert_same_cube
from support.data import linear_frame
from support.files import assert_same_data, workbook, zipped

FORMULA = "y ~ x1 + größe + city"


def sample(n):
    rows = linear_frame(n)
    rows = rows.assign(größe=(rows.pop("x2") * 9000).round(1), y=rows["y"].round(4))
    return rows.assign(x1=rows["x1"].round(2), city=np.resize(["Zürich", "Bern", "St. Gallen"], n))


FRAME = sample(60)
CLEAN = FRAME.to_csv(index=False)


def spelled(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def grouped(frame, thousands, point, sep):
    marks = str.maketrans({",": thousands, ".": point})
    return spelled(
        frame.assign(größe=[f"{v:,}".translate(marks) for v in frame["größe"]]),
        sep=sep,
        decimal=point,
    )


def write_table(frame):
    """R's default: spaces, quoted text, and a header that is one field short."""
    named = frame.set_axis(map(str, range(1, len(frame) + 1)))
    return spelled(named, index=True, sep=" ", quoting=csv.QUOTE_NONNUMERIC).removeprefix('"" ')


def printed(frame, index):
    return frame.replace("St. Gallen", '"St. Gallen"').to_string(index=index)


def with_notes(frame):
    notes = np.resize(['one\n2,3,4,"five"\r\n', "plain", '"', "\n\n"], len(frame))
    return spelled(frame.assign(note=notes))


FORMS = {
    "byte-order mark": lambda f: spelled(f, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: spelled(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda f: spelled(f).encode("utf-16-be"),
    "decomposed accents": lambda f: spelled(f).replace("ü", "u\u0308").replace("ö", "o\u0308"),
    "windows line ends": lambda f: spelled(f, lineterminator="\r\n"),
    "mac line ends": lambda f: spelled(f, lineterminator="\r"),
    "doubled line ends": lambda f: spelled(f).replace("\n", "\r\r\n"),
    "no last line end": lambda f: spelled(f).rstrip(),
    "decimal commas": lambda f: spelled(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: spelled(f, decimal=","),
    "bars": lambda f: spelled(f, sep="|"),
    "thousands commas": lambda f: grouped(f, ",", ".", ","),
    "thousands points": lambda f: grouped(f, ".", ",", ";"),
    "thousands spaces": lambda f: grouped(f, "\u00a0", ",", ";"),
    "thousands apostrophes": lambda f: grouped(f, "'", ".", ";"),
    "minus signs": lambda f: spelled(f).replace("-", "\u2212"),
    "spaces": lambda f: spelled(f).replace(",", " , ").replace("\n", " \n"),
    "spaces and quotes": lambda f: spelled(f, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "title": lambda f: "Survey, 2024\n\n" + spelled(f),
    "padded title": lambda f: "Survey,,,\nRows:,60,,\n,,,\n" + spelled(f),
    "separator line": lambda f: "sep=;\n" + spelled(f, sep=";"),
    "empty rows": lambda f: spelled(f).replace("Bern\n", "Bern\n\n,,,\n  \n") + ",,,",
    "trailing separator": lambda f: spelled(f).replace("\n", ",\n"),
    "trailing separator in rows": lambda f: spelled(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in header": lambda f: spelled(f).replace("\n", ",\n", 1),
    "write.csv": lambda f: spelled(f, index=True, quoting=csv.QUOTE_NONNUMERIC),
    "write.table": write_table,
    "write.table of sorted rows": lambda f: spelled(
        f.set_axis(range(len(f), 0, -1)), index=True, sep="\t"
    )[1:],
    "write.table with decimal commas": lambda f: re.sub(r"(?<=\d)\.", ",", write_table(f)),
    "row names without quotes": lambda f: spelled(f.rename("id{}".format), index=True, sep="\t")[
        1:
    ],
    "aligned": lambda f: printed(f, index=False),
    "aligned to the left": lambda f: re.sub(r"(?m)^ +", "", printed(f, index=False)),
    "aligned with row numbers": lambda f: printed(f, index=True),
    "savetxt": lambda f: "# " + spelled(f, sep=" ", float_format="%.18e"),
    "currencies": lambda f: spelled(f.assign(größe=f["größe"].map("${:,}".format))),
    "accounts": lambda f: spelled(
        f.assign(größe=[f"(£{-v:,})" if v < 0 else f"£ {v:,}" for v in f["größe"]])
    ),
    "euros": lambda f: spelled(
        f.assign(größe=[f"{v}\u00a0€".replace(".", ",") for v in f["größe"]]), sep=";", decimal=","
    ),
    "xz": lambda f: lzma.compress(spelled(f).encode(), preset=0),
    "zip": lambda f: zipped({"README.txt": "Rows", "__MACOSX/a": "", "a/rows.csv": spelled(f)}),
    "gzip": lambda f: gzip.compress(spelled(f).encode()),
    "bzip2 of utf-16": lambda f: bz2.compress(spelled(f).encode("utf-16")),
}


def assert_reads_as(data, frame, formula=FORMULA):
    assert_same_data(data, frame, formula)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_result(save, form):
    assert_same_cube(rb.fit(save(FORMS[form](FRAME)), "y ~ ."), rb.fit(FRAME, "y ~ ."))


@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_read_alike_in_blocks(save, small_blocks, form):
    assert_reads_as(save(FORMS[form](sample(700))), sample(700))


@pytest.mark.parametrize("pack", [str.encode, lambda t: gzip.compress(t.encode("utf-16"), 0)])
def test_blocks_never_end_inside_quotes_and_are_parsed_once(save, small_blocks, monkeypatch, pack):
    parsed, values = [], text_blocks.Block.values
    monkeypatch.setattr(
        text_blocks.Block, "values", lambda *a: parsed.append(a[0].lines_before) or values(*a)
    )
    content = with_notes(sample(900)).replace("plain", '5" nail')
    assert_reads_as(save(pack(content)), sample(900))
    assert len(parsed) == len(set(parsed)) > 5


def test_blocks_on_a_cluster(save, small_blocks, client):
    content = with_notes(sample(900))
    assert_reads_as(save(content), sample(900))
    assert_reads_as(save(gzip.compress(content.encode("utf-16"))), sample(900))


@pytest.mark.parametrize("pack", [str.encode, lambda t: gzip.compress(t.encode("utf-16"), 1)])
def test_a_large_file_is_never_held_whole(save, monkeypatch, pack):
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", 2**18)
    monkeypatch.setattr(decode, "_SAMPLE_BYTES", 2**17)
    frame = sample(4000)
    content = spelled(frame.assign(note="a line\n" + "filler " * 1000))
    path = save(pack(content))
    with open_runner() as runner:
        tracemalloc.start()
        try:
            parts = hold(open_source(path).partitions(("y",), runner, whole=False), runner)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        np.testing.assert_array_equal(np.concatenate([part()["y"] for part in parts]), frame["y"])
    assert peak < len(content) / 3


def test_the_files_of_a_glob_may_differ_in_form(save, tmp_path):
    save(spelled(FRAME[:30]), "1.csv")
    save("", "2.csv")
    save(spelled(FRAME[30:].iloc[:, ::-1].rename(columns=str.title), sep=";", decimal=","), "3.csv")
    assert_reads_as(tmp_path / "*.csv", FRAME)


def test_a_code_page_is_a_stated_guess_and_an_option(save):
    with pytest.warns(rb.RobustbootWarning, match="read as cp1252.*encoding"):
        assert_reads_as(save(CLEAN.encode("cp1252")), FRAME)
    assert_reads_as(save(CLEAN.encode("cp1252")), FRAME, "y ~ x1")  # no page changes these
    polish = FRAME.replace("Bern", "Łódź")
    assert_reads_as(rb.File(save(spelled(polish).encode("cp1250")), encoding="cp1250"), polish)


def test_a_stray_byte_matters_only_in_a_column_that_is_used(save):
    path = save(CLEAN.encode().replace(b"Bern", b"B\xe9rn", 1))
    assert_reads_as(path, FRAME, "y ~ größe")
    with pytest.raises(rb.InputError, match=r"'city' cannot be decoded: line 3 .*encoding"):
        rb.fit(path, FORMULA)


def test_a_workbook(tmp_path):
    table = [[None, *row] for row in [FRAME.columns, *FRAME.itertuples(index=False)]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read"], ["me"]], data=[["GroupScan"], [], *table])
    assert_same_cube(rb.fit(path, "y ~ ."), rb.fit(FRAME, "y ~ ."))
    workbook(path, old=table[:40], new=[[], *table, [None, "oops", 1, 1, "Bern"]])
    assert_reads_as(rb.File(path, sheet="old"), FRAME[:39])
    for sheet, cause in [
        (None, "sheets 'old', 'new'; set the option sheet"),
        ("odl", "did you mean 'old'"),
        ("new", "row 63 of sheet 'new' of .*a.xlsx has 'oops'"),
    ]:
        with pytest.raises(rb.InputError, match=cause):
            rb.fit(rb.File(path, sheet=sheet), FORMULA)


def with_cell(value, column="x1", row=7, frame=FRAME):
    changed = frame.astype({column: object})
    changed.loc[row, column] = value
    return changed


@pytest.mark.parametrize(
    "word", ["", " ", "NA", " NA ", "n/a", "NaN", "#N/A", "NULL", ".", "None", "#DIV/0!"]
)
def test_missing_values_are_dropped_counted_and_reported(save, word):
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row with a missing value"):
        cube = rb.fit(save(spelled(with_cell(word))), FORMULA)
    assert cube["n_dropped"] == 1
    np.testing.assert_array_equal(cube["estimate"], rb.fit(FRAME.drop(7), FORMULA)["estimate"])


def test_what_is_missing_can_be_said(save):
    assert_reads_as(save(CLEAN.replace("Bern", "None")), FRAME.replace("Bern", "None"))
    path = save(spelled(with_cell(-999).replace("Bern", "NA")))
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        assert rb.fit(rb.File(path, missing=["-999", "?"]), FORMULA).sizes["parameter"] == 6


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_a_code_is_missing_however_it_is_spelled_beside_the_usual_words(save, options):
    frame = FRAME.copy()
    frame.loc[[3, 4], "x1"] = -999, np.nan
    with pytest.warns(rb.RobustbootWarning, match="dropped 2 rows"):
        rb.fit(rb.File(save(spelled(frame, na_rep="NA", **options)), missing=[-999]), FORMULA)


@pytest.mark.parametrize(
    ("codes", "sep"), [("{:02}.2020", "\t"), ("{}.", "\t"), ("2020.{:02}", ";")]
)
def test_a_column_of_codes_does_not_prove_a_decimal_point(save, codes, sep):
    rents = {"month": map(codes.format, range(1, 13)), "x": range(12), "y": [1.255, 1.417] * 6}
    with pytest.raises(rb.InputError, match=r"has '1\.255'; set the option decimal"):
        rb.fit(save(spelled(pd.DataFrame(rents), sep=sep)), "y ~ x")


def test_text_in_a_workbook_does_not_borrow_its_decimal_mark(tmp_path):
    table = [["x", "y"], *([f"{i},130", i + i * i % 7 / 9] for i in range(1, 30))]
    path = workbook(tmp_path / "a.xlsx", data=table)
    with pytest.raises(rb.InputError, match="has the text '29,130'; set the option decimal"):
        rb.fit(path, "y ~ x")
    slope = rb.fit(rb.File(path, decimal=","), "y ~ x")["estimate"][1].item()
    assert slope == pytest.approx(1, abs=0.05)


def test_two_stray_quotes_do_not_swallow_the_rows_between(save):
    notes = FRAME.assign(note=["'big" if i in (10, 50) else "none" for i in range(60)])
    with pytest.raises(rb.InputError, match=r"a quote in line 12 of .* takes in the rows below"):
        rb.fit(save(spelled(notes, sep="\t").replace("'", '"')), FORMULA)


def test_groups_that_are_one_number_are_not_merged(save):
    path = save(spelled(FRAME.assign(version=["1.1", "1.10", "1.2"] * 20)))
    with pytest.raises(rb.InputError, match=r"'1\.1', '1\.10', which are one number"):
        rb.fit(path, "y ~ x1", by="version")
    assert rb.fit(rb.File(path, labels="version"), "y ~ x1", by="version").sizes["scenario"] == 3
    hashes = FRAME.assign(id=np.array([2**63, 2**63 + 1] * 30, dtype=np.uint64))
    assert rb.fit(hashes, "y ~ x1", by="id").sizes["scenario"] == 2


def test_parquet_gives_the_model_of_the_frame_that_was_saved(tmp_path):
    frame = FRAME.assign(g=pd.Categorical([1, 2, 3] * 20), k=np.repeat([0.25, 1.5], 30))
    frame.to_parquet(tmp_path / "pandas", partition_cols=["k"])
    assert_reads_as(tmp_path / "pandas", frame, "y ~ x1 + g + k")
    cities = pl.from_pandas(FRAME).with_columns(pl.col("city").cast(pl.Categorical))
    cities.write_parquet(tmp_path / "polars")
    assert_reads_as(tmp_path / "polars", FRAME)


def test_a_stray_word_in_partitions(save, tmp_path):
    frame = with_cell("oops").astype({"x1": str})
    frame.to_parquet(tmp_path / "rows.parquet")
    save(spelled(FRAME[:3].assign(x1="oops")), "1.txt")
    save(CLEAN, "2.txt")
    for data in (tmp_path / "rows.parquet", dd.from_pandas(frame, 1), tmp_path / "*.txt"):
        with pytest.raises(rb.InputError, match=r"'x1' holds numbers.* has 'oops'"):
            rb.fit(data, FORMULA)


def test_a_misjudged_header_says_where_the_names_came_from(save):
    with pytest.raises(rb.InputError, match=r"from line 1 of .*cut at ','.*option header"):
        rb.fit(save("# by me, today, at last, really\n" + CLEAN), FORMULA)


@pytest.mark.parametrize("word", ["high", "$5", "<0.05", "1,5", "inf", "-Inf", "1e999"])
@pytest.mark.parametrize("row", [0, 7])
def test_a_stray_or_infinite_value_is_named_with_its_place(save, word, row):
    cause = rf"column 'x1' .*: line {row + 2} of .*rows.csv has '{re.escape(word)}'"
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(save(spelled(with_cell(word, row=row))), FORMULA)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_stray_word_deep_in_a_large_file_has_its_line(save, small_blocks, pack):
    content = "Title\r\n\r\n" + with_notes(with_cell("oops", row=801, frame=sample(900)))
    line = content[: content.index("oops")].count("\n") + 1
    with pytest.raises(rb.InputError, match=f"line {line} of .* has 'oops'"):
        rb.fit(save(pack(content.encode())), FORMULA)


def test_a_stray_word_in_a_frame(save):
    frame = pd.read_csv(save(spelled(with_cell("high"))))
    with pytest.raises(rb.InputError, match=r"'x1' holds numbers as text: row 8 .* 'high'"):
        rb.fit(frame, FORMULA)
    grades = with_cell("K", "g", frame=FRAME.assign(g=["1", "2"] * 30)).astype({"g": "category"})
    with pytest.warns(rb.RobustbootWarning, match="a factor level has one row"):
        assert "g[T.K]" in rb.fit(grades, "y ~ g")["parameter"]


def test_labels_that_look_like_numbers(save):
    frame = FRAME.assign(kids=["01", "2", "3+"] * 20)
    with pytest.raises(rb.InputError, match=r"'3\+'.*the option labels"):
        rb.fit(save(spelled(frame)), "y ~ kids")
    assert_reads_as(rb.File(save(spelled(frame)), labels="kids"), frame, "y ~ kids")


def test_labels_that_differ_by_a_slip_are_reported(save):
    path = save(CLEAN.replace("Bern", "bern", 5))
    with pytest.warns(rb.RobustbootWarning, match="'bern', 'Bern', which count as different"):
        rb.fit(path, FORMULA)
    assert "city[T.bern]" in rb.fit(rb.File(path, labels="city"), FORMULA)["parameter"]


def test_flags_and_long_whole_numbers(save):
    frame = FRAME.assign(on=FRAME["x1"] > 0, id=[2**60, 2**60 + 1] * 30)
    path = save(spelled(frame).replace("True", "TRUE"))
    assert_same_cube(rb.fit(path, "y ~ on", by="id"), rb.fit(frame, "y ~ on", by="id"))


def test_a_mark_that_may_be_either_needs_the_option(save):
    whole = pd.DataFrame({"y": 1000 + np.arange(40) ** 2 % 97 * 31, "x": np.arange(40)})
    path = save(spelled(whole.assign(y=whole["y"].map("{:,}".format)), sep=";"))
    with pytest.raises(rb.InputError, match=r"line 2 of .* has '1,000'; set the option decimal"):
        rb.fit(path, "y ~ x")
    assert_reads_as(rb.File(path, decimal="."), whole, "y ~ x")
    assert_reads_as(rb.File(path, decimal=","), whole.assign(y=whole["y"] / 1000), "y ~ x")


def test_the_header_and_the_delimiter_can_be_said(save):
    path = save("a:b:c:d\ne:f:g:h\n" + spelled(FRAME, sep=":"))
    assert_reads_as(rb.File(path, delimiter=":", header=3), FRAME)


def test_a_row_of_totals_is_reported(save):
    frame = FRAME[["city", "y", "x1"]]
    for content in (spelled(frame) + "Total,80,3\n", CLEAN + "3,80,5,Total\n"):
        with pytest.warns(rb.RobustbootWarning, match="looks like a total"):
            rb.fit(save(content), "y ~ x1")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("x1,y\n", "no rows"),
        (spelled(FRAME[["x1", "y"]], header=False), "no column names"),
        (CLEAN + "0.5,1.", "line 62 of .* has 2 fields, not 4: '0.5"),
        (CLEAN.replace("Bern\n", "Bern\nSource: me\n", 1), "line 4 of .* has 1 field, not 4"),
        (CLEAN.replace("Bern", "Bern, BE", 1), "line 3 of .* has 5 fields, not 4"),
        (CLEAN.replace("Bern", '"Bern', 1), "line 3 of .* never ends"),
        (CLEAN.replace("größe", "x1"), "2 columns named 'x1'"),
        (CLEAN.replace("city\n", "city\nm,kg,cm,\n"), "line 2 of .* has 'm'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-40], "cannot read"),
        (b"PK\x03\x04 and no more", "cannot read .* as a workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file(save, content, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(save(content), "y ~ x1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"delimiter": ";;"}, "one character"),
        ({"decimal": "comma"}, "decimal must be"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"header": 0}, "header must be from 1"),
        ({"header": 99}, "empty from line 99"),
        ({"missing": [None]}, "missing must be text"),
        ({"labels": "town"}, "unknown column 'town'"),
        ({"sheet": "first"}, "is text, which has no use for 'sheet'"),
    ],
)
def test_a_bad_option(save, options, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(rb.File(save(CLEAN), **options), FORMULA)


def test_names_as_people_write_them(save):
    names = {"x1": "Body Mass", "y": "Sepal.Length", "größe": "Größe (cm)", "city": "Treatment"}
    path = save(spelled(FRAME.rename(columns=names)))
    expected = rb.fit(FRAME, "y ~ abs(x1) + größe + city")["estimate"]
    for formula in [
        "Sepal.Length ~ abs(Body Mass) + `Größe (cm)` + Treatment",
        "sepal.length ~ abs(body mass) + `größe (CM)` + C(treatment)",
    ]:
        np.testing.assert_allclose(rb.fit(path, formula)["estimate"], expected)
    assert "Treatment" in rb.fit(path, "sepal.length ~ 1", by="treatment").coords
    with pytest.raises(rb.InputError, match=r"did you mean 'Sepal\.Length'"):
        rb.fit(path, "Sepal.Lenght ~ 1")


CONFIG = """seed = 1
replicates = 0
[data]
path = "größe.csv"
delimiter = ":"
[[analysis]]
model = "y ~ größe"
"""


@pytest.mark.parametrize(
    "content",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.replace("\n", "\r\n").encode("utf-16"),
        CONFIG.replace("\n", "\r"),
        CONFIG.replace(" = ", "\u00a0= "),
    ],
    ids=["mark", "utf-16", "mac", "pasted"],
)
def test_a_form_of_config(save, content):
    save(spelled(FRAME, sep=":"), "größe.csv")
    assert_same_cube(rb.run(save(content, "job.toml")), rb.fit(FRAME, "y ~ größe"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CONFIG.encode("cp1252"), "line 4 of the config .* is not UTF-8"),
        (CONFIG.replace("größe.csv", r"C:\Users\me.csv"), "single quotes"),
        (CONFIG.replace("delimiter", "Delimiter"), "did you mean 'delimiter'"),
    ],
    ids=["code page", "backslashes", "case"],
)
def test_a_broken_config(save, content, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.run(save(content, "job.toml"))
