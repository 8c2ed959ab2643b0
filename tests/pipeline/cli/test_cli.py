import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb
from support.commands import in_subprocess, invoke
from support.data import linear_frame, r_dataset

CONFIGS = Path(__file__).parents[3] / "configs"


@pytest.fixture
def csv(tmp_path):
    linear_frame().assign(g=["a", "b"] * 150).to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


def test_the_main_job_on_real_data_prints_no_warning(tmp_path, store):
    r_dataset("robustbase", "NOxEmissions").to_csv(tmp_path / "nox.csv", index=False)
    formula = "LNOx ~ LNOxEm + sqrtWS"
    done = in_subprocess("fit", "nox.csv", formula, "--seed", 1, "--out", store, cwd=tmp_path)
    assert done.code == 0
    assert [line for line in done.err.splitlines() if "% after" not in line] == []
    assert "fast and robust bootstrap, 2,000 replicates, seed 1" in done.out
    se = xr.open_zarr(store)["replicates"].std("replicate").values[:3, 0]
    np.testing.assert_allclose(se, [0.0543, 0.0075, 0.0132], rtol=0.05)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "robustboot_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "summary" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_csv_and_json_hold_the_summary(capsys, csv, store):
    options = ["--level", 0.9, "--kind", "bca", "--format"]
    job = ["fit", csv, "y ~ x1", "--by", "g", "--option", "breakdown=0.4", "--out", store]
    printed = invoke(capsys, *job, *options, "csv")
    cube = rb.open(store)
    assert cube.attrs["job"]["analyses"]["frb"]["model"]["breakdown"] == 0.4
    expected = cube.rb.summary(0.9, "bca").reset_index()
    assert printed.out.startswith("scenario,parameter,estimate,se,lower,upper\n")
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(printed.out)), expected, check_dtype=False
    )
    assert json.loads(invoke(capsys, "summary", store, *options, "json").out) == expected.to_dict(
        "records"
    )


def test_the_quickstart_shows_least_squares_failing(capsys, store):
    printed = invoke(capsys, "run", CONFIGS / "quickstart.toml", "--out", store, "--format", "csv")
    slope = pd.read_csv(io.StringIO(printed.out)).query("parameter == 'x1'").set_index("scenario")
    assert slope["lower"]["robust"] < 1 < slope["upper"]["robust"] < slope["lower"]["least-squares"]
    assert invoke(capsys, "status", store).out.startswith("state  complete\ndone   2 of 2 fits")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["y ~ z"], "unknown column 'z'"),
        (["y ~ x1", "--kind", "bac"], "did you mean 'bc"),
        (["y ~ x1", "--level", "95"], "--level must be"),
        (["y ~ x1", "--replicates", "many"], "--replicates"),
        (["y ~ x1", "--model", "regresion"], "did you mean 'regression'"),
        (["y ~ x1", "--option", "brakedown=0.3"], "did you mean 'breakdown'"),
        (["y ~ x1", "--workers", "1", "--scheduler", "x"], "not both"),
        ([], "FORMULA"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, csv, arguments, cause):
    printed = invoke(capsys, "fit", csv, *arguments)
    assert (printed.code, printed.out, printed.err.count("\n")) == (2, "", 1)
    assert cause in printed.err


def test_warnings_go_to_standard_error(capsys, csv):
    pd.read_csv(csv).assign(y=lambda f: f["y"].mask(f.index < 2)).to_csv(csv, index=False)
    printed = invoke(capsys, "fit", csv, "y ~ x1", "--format", "json")
    assert printed.err.startswith("warning: dropped 2 rows")
    assert len(json.loads(printed.out)) == 3


def test_flags_settle_how_a_file_is_read(capsys, csv, tmp_path):
    frame, odd = pd.read_csv(csv), tmp_path / "odd.txt"
    text = frame.replace({"a": "01", "b": "02"}).to_csv(sep=":", decimal=",", index=False)
    odd.write_bytes(f"a:b:c:d\n{text}1:1:żaden:01\n".encode("cp1250"))
    flags = ["--delimiter", ":", "--decimal", ",", "--encoding", "cp1250", "--header", 2]
    flags += ["--missing", "żaden", "--labels", "g"]
    job = ["y ~ x1 + g", "--seed", 1, "--format", "csv"]
    expected = invoke(capsys, "fit", csv, *job).out.replace("T.b", "T.02")
    assert invoke(capsys, "fit", odd, *job, *flags).out == expected


def test_labels_stay_text(capsys, csv):
    labels = ["=1+1", "@SUM(A1)", "-2+3", "[bold]x[/bold]", "\x1b[31mred", "a;=1+1"]
    frame = pd.read_csv(csv).rename(columns={"x1": "=x"}).assign(g=labels * 50)
    frame.to_csv(csv, index=False)
    job = ["fit", csv, "y ~ `=x`", "--by", "g", "--replicates", 0]
    printed = invoke(capsys, *job, "--format", "csv").out
    cells = pd.read_csv(io.StringIO(printed))
    assert {"'=1+1", "'@SUM(A1)", "'-2+3", "[bold]x[/bold]"} < set(cells["scenario"])
    assert "'=x" in set(cells["parameter"])
    assert ";=" not in printed  # where Excel splits at semicolons, that would begin a cell
    table = invoke(capsys, *job).out
    assert "[bold]x[/bold]" in table
    assert r"\x1b[31mred" in table
    refusal = invoke(capsys, "fit", csv, "y ~ C(g) + I(g == '\x1b[31mred') + log(x2)").err
    assert refusal.startswith("error:")
    assert "\x1b" not in table + printed + refusal


def test_an_interval_that_cannot_be_had_is_refused_before_the_job(capsys, csv, store):
    for options in (["--kind", "t"], ["--kind", "bca", "--replicates", 0]):
        assert invoke(capsys, "fit", csv, "y ~ x1", "--out", store, *options).code == 2
        assert not store.exists()


def test_bad_input_is_one_line_with_workers_too(csv):
    csv.write_text(csv.read_text() + "oops,1,1,a\n")
    done = in_subprocess("fit", csv, "y ~ x1", "--workers", 1)
    lines = [line for line in done.err.splitlines() if "% after" not in line]
    assert (done.code, len(lines)) == (2, 1)


def test_the_version(capsys):
    assert invoke(capsys, "--version").out == f"robustboot {rb.__version__}\n"
