"""Text that can be read in two ways gets the right reading, or a message that names the cure."""

import csv
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustboot as rb
from robustboot._io.open_source import open_source
from robustboot._scheduling.runner import open_runner
from support.data import linear_frame
from support.files import assert_same_data, workbook, zipped

FRAME = linear_frame(60, 1).round(3).assign(k=[1, 2, 7] * 20, g=["EU", "SA", "AS", "EU"] * 15)
CLEAN = FRAME.to_csv(index=False)
FORMULA = "y ~ x1 + k + g"


def text(**columns):
    return FRAME.assign(**columns).to_csv(index=False)


def warns(pattern):
    return pytest.warns(rb.RobustbootWarning, match=pattern)


def test_codes_with_leading_zeros_stay_numbers_with_a_warning(save):
    path = save(text(k=FRAME["k"].map("{:02}".format)))
    with warns(r"'k' has codes such as '01'.*option labels.*C\(k\)"):
        assert_same_data(path, FRAME, FORMULA)
    assert_same_data(path, FRAME, "y ~ C(k)")
    assert "k[T.07]" in rb.fit(rb.File(path, labels="k"), "y ~ k")["parameter"]


def test_groups_are_named_as_written_and_keep_their_random_numbers(save):
    path = save(text(k=FRAME["k"].map("{:03}".format)))
    found, plain = (rb.bootstrap(d, "y ~ x1", by="k", replicates=9, seed=1) for d in (path, FRAME))
    assert found["scenario"].values.tolist() == found["k"].values.tolist() == ["001", "002", "007"]
    np.testing.assert_array_equal(found["replicates"], plain["replicates"])
    assert found.rb.diagnostics(path)["residual"].notnull().all()


@pytest.mark.parametrize("style", ["${:.2f}", "{} €", "US$ {}", "CHF {}", "{} kr"])
def test_money_with_few_values_is_a_quantity(save, style):
    assert_same_data(save(text(k=FRAME["k"].map(style.format))), FRAME, FORMULA)


def test_money_that_is_only_told_apart_stays_as_written(save):
    frame = FRAME.assign(k=FRAME["k"].map("${}".format))
    path = save(frame.to_csv(index=False))
    assert_same_data(path, frame, "y ~ x1", by="k")
    assert rb.fit(path, "y ~ C(k)").rb.diagnostics(path)["residual"].notnull().all()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["$1", "$2", "€3"], r"such as 1\.5 in \$: line 4 .* '€3'"),
        (["5%", "7%", "0.05"], r"such as 5%: line 4 .* '0\.05'"),
        (["<LOD", "<LOD", "2"], "line 2 .* '<LOD'.*option missing.*option labels"),
        (["0.7", "<0.05", "<0.05"], r"line 3 .* '<0\.05'"),
        (["n.d.", "3", "n.d.", "BDL"], "line 2 .* 'n.d.'|'BDL'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*as it is printed")
def test_a_column_that_is_not_one_kind_of_number_is_refused(save, values, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(save(text(k=np.resize(values, 60))), FORMULA)


def test_values_below_a_limit_can_be_dropped_or_be_a_level(save):
    path = save(text(k=["<LOD", "<LOD", "<LOD", "1", "2"] * 12))
    with warns("dropped 36 rows"):
        rb.fit(rb.File(path, missing="<LOD"), "y ~ k")
    assert "C(k)[T.<LOD]" in rb.fit(path, "y ~ C(k)")["parameter"]


def test_percentages_are_read_as_printed(save):
    with warns("'k' was read as it is printed, so that 5% is 5"):
        assert_same_data(save(text(k=FRAME["k"].map("{}%".format))), FRAME, FORMULA)


@pytest.mark.parametrize(
    ("labels", "cure"),
    [
        ([".", "a", "b"], r"has '\.'.*option missing"),
        (["?", "a", "#REF!"], r"has '#REF!', '\?'.*option missing"),
        (["2023-01-03", "2023-02-14"], r"dates.*C\(g\)"),
        (["3.1.2023 10:15", "14.2.2023 11:00"], r"dates.*C\(g\)"),
        (["Jan-23", "Feb-23"], r"dates.*C\(g\)"),
        (["1.5 kg", "2.5 kg"], r"looks like numbers.*'1\.5 kg'.*C\(g\)"),
    ],
)
def test_doubtful_labels_stay_labels_with_a_warning(save, labels, cure):
    frame = FRAME.assign(g=np.sort(np.resize(labels, 60)))
    path = save(frame.to_csv(index=False))
    with warns(cure):
        assert_same_data(path, frame.astype({"g": "category"}), FORMULA)
    assert_same_data(rb.File(path, labels="g"), frame.astype({"g": "category"}), FORMULA)


@pytest.mark.parametrize(
    "labels",
    [
        ["+", "-"],
        ["None", "some"],
        ["<18", "18-65", ">65"],
        ["0", ">2", ">2", "1", ">2"],
        ["5 mg", "10 mg"],
        ["CAD3", "CAD4"],
        ["$0-10k", "$10-20k"],
        ["mean", "median"],
        ["May", "June"],
    ],
)
def test_ordinary_labels_get_no_warning(save, labels):
    frame = FRAME.assign(g=np.sort(np.resize(labels, 60)))
    assert_same_data(save(frame.to_csv(index=False)), frame, FORMULA)


@pytest.mark.parametrize("labels", [["$1.00", "$2.00"], ["<LOD", "<LOD", "0.3"], ["1%", "2%"]])
def test_a_frame_with_such_text_gets_a_warning_unless_it_is_a_factor(labels):
    frame = FRAME.assign(g=np.resize(labels, 60))
    with warns("'g' looks like numbers"):
        found = rb.fit(frame, "y ~ g")
    for same in (rb.fit(frame, "y ~ C(g)"), rb.fit(frame.astype({"g": "category"}), "y ~ g")):
        np.testing.assert_array_equal(found["estimate"], same["estimate"])


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
def test_a_label_that_spells_a_missing_value_is_named(save, quoting):
    frame = FRAME.replace("SA", "NA")
    path = save(frame.to_csv(index=False, quoting=quoting))
    with warns("dropped 15 rows"), warns("column 'g' has 'NA'.*option missing"):
        rb.fit(path, FORMULA)
    assert_same_data(rb.File(path, missing=""), frame, FORMULA)


def test_what_r_writes_for_a_missing_label_is_just_missing(save):
    content = FRAME.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).replace('"SA"', "NA")
    with warns("dropped 15 rows with"):
        rb.fit(save(content), FORMULA)


@pytest.mark.parametrize(
    "footer",
    [
        "\nSource: land registry\n",
        "Source: registry, 2023\n* provisional\n",
        "(60 rows)\n\n",
        "\nProvisional\n",
        ",,,\nSource: land registry,,,\n",
    ],
)
def test_notes_below_the_table_are_skipped_and_quoted(save, footer):
    with warns(r"skipped \d lines? of notes .*'(Source: |\(60 rows|Provisional)"):
        assert_same_data(save(CLEAN + footer), FRAME, FORMULA)


@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 0)])
def test_a_footer_is_found_in_a_large_file(save, small_blocks, monkeypatch, pack):
    monkeypatch.setattr("robustboot._io.csv.blocks._PARSER_BYTES", 8000)
    frame = pd.concat([FRAME] * 10)
    content = frame.to_csv(index=False)
    with warns("skipped 1 line .*'Source: me'"):
        assert_same_data(save(pack(f"{content}\nSource: me\n".encode())), frame, FORMULA)
    with warns("looks like a total"):
        rb.fit(save(pack(f"{content}1,2,3,Total\n".encode())), "y ~ x1")


def test_a_last_row_that_is_cut_short_is_no_note(save):
    content = FRAME[["g", "x1", "y"]].to_csv(index=False)
    for end in ("EU", "EU,0.3"):
        with pytest.raises(rb.InputError, match=r"line 62 of .* not 3"):
            rb.fit(save(content + end), "y ~ x1")


def test_rows_of_means_are_reported_but_a_state_named_sd_is_not(tmp_path):
    table = [["g", "x1", "y"], *FRAME[["g", "x1", "y"]].to_numpy().tolist()]
    mean, sd = ["Mean", 0.1, 2.2], ["SD", 1.0, 3.7]
    for footer, shown in [([mean, sd], "'Mean', 'SD'"), ([[], sd], "'SD'")]:
        with warns(f"looks like a total or a summary .{shown}"):
            rb.fit(workbook(tmp_path / "a.xlsx", data=table + footer), "y ~ x1")
    assert rb.fit(workbook(tmp_path / "a.xlsx", data=[*table, sd]), "y ~ x1")["n_obs"] == 61


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"])
def test_formulas_that_were_never_calculated(tmp_path, save, saved):
    rows = [[x, y, f"=B{i}*2"] for i, (x, y) in enumerate(FRAME[["x1", "y"]].to_numpy(), 2)]
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=[["x1", "y", "z"], *rows])) as book:
        parts = {name: book.read(name).replace(b"<v></v>", b"<v />") for name in book.namelist()}
    path = save(zipped({name: part.replace(b"<v />", saved) for name, part in parts.items()}))
    with pytest.raises(rb.InputError, match=r"'z' has 60 formulas saved without values: row 2"):
        rb.fit(path, "z ~ x1")
    assert_same_data(path, FRAME, "y ~ x1")


@pytest.mark.parametrize("label", ['said "hi", left', '5" nail', 'a "b"\nc\\', "C:\\dir\\"])
@pytest.mark.parametrize("escapes", [{"doublequote": False, "escapechar": "\\"}, {}])
def test_quotes_inside_quotes(save, small_blocks, label, escapes):
    frame = pd.concat([FRAME] * 5).replace({"SA": label, "AS": 'a "x"'})
    content = frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, **escapes)
    assert_same_data(save(content), frame, FORMULA)


def test_two_spaces_around_an_empty_field_do_not_align(save):
    frame = FRAME.assign(k=FRAME["k"].mask(FRAME.index % 9 == 0))
    with warns("dropped 7 rows"):
        assert_same_data(save(frame.to_csv(index=False, sep=" ")), frame, FORMULA)


@pytest.mark.parametrize(
    "content",
    [
        FRAME.assign(k=FRAME["k"].mask(FRAME.index == 5)).to_string(index=False, na_rep=""),
        "k  x1  y\n" + "".join(f"{i}  1 {i}00  {i % 7}\n" for i in range(30)),
        "k,x1,y\n" + "".join(f"id{i},{i},5,{i % 7}\n" for i in range(30)),
    ],
    ids=["an empty cell", "a space in a value", "a comma in a value"],
)
def test_fields_are_never_shifted_to_other_names(save, content):
    with pytest.raises(rb.InputError, match=r"has \d fields, not"):
        rb.fit(save(content), "y ~ x1")


@given(st.lists(st.floats(-1e300, 1e300) | st.none(), min_size=1, max_size=30))
def test_decimal_commas_give_every_bit(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "commas.csv"
    frame = pd.DataFrame({"g": "a", "x": np.array([0.5, *values], dtype=float)})
    frame.to_csv(path, sep=";", decimal=",", index=False)
    with open_runner() as runner:
        (part,) = open_source(path).partitions(("x",), runner, whole=False).parts
    np.testing.assert_array_equal(part()["x"].to_numpy().astype(float), frame["x"])


def test_a_point_among_decimal_commas_separates_thousands(save):
    content = FRAME.to_csv(index=False, sep=";", decimal=",").replace(";7;", ";1.007;")
    assert_same_data(save(content), FRAME.replace({"k": {7: 1007}}), FORMULA)


def test_diagnostics_of_a_file_that_is_read_in_order(save, small_blocks):
    frame = pd.concat([FRAME] * 10, ignore_index=True)
    path = save(gzip.compress(frame.to_csv(index=False).encode()))
    cube = rb.fit(frame, FORMULA)
    found, expected = (cube.rb.diagnostics(data)["residual"] for data in (path, frame))
    np.testing.assert_allclose(found, expected)
