"""Kill the study, resume it on two workers, add an analysis, and compare it with a plain loop.

python configs/own_methods/check.py [RUNS]
"""

import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
import xarray as xr

import robustboot as rb

HERE = Path(__file__).parent
ONE_MORE = '\n[[analysis]]\nname = "huber"\nfunction = "rivals:huber"\n'
BY_HAND = {
    "hc3": lambda data: rivals.least_squares(data, "HC3"),
    "median": rivals.quantile_regression,
    "huber": rivals.huber,
}


def command(folder, *options):
    arguments = ["run", folder / "study.toml", "--out", folder / "study.zarr", *options]
    return [sys.executable, "-m", "robustboot_cli", *arguments]


def finished_part(store):
    with suppress(rb.InputError):
        cube = rb.open(store, partial=True)
        if (cube["status"] >= 0).any():
            return cube
    return None


def kill_midway(folder):
    with subprocess.Popen(command(folder), stderr=subprocess.DEVNULL) as job:
        while job.poll() is None and finished_part(folder / "study.zarr") is None:
            time.sleep(0.2)
        job.kill()
    cube = finished_part(folder / "study.zarr").load()
    assert (cube["status"] < 0).any(), "the study ended before it was killed; give it more runs"
    return cube


def run(folder, *options):
    subprocess.run(command(folder, *options), check=True, stdout=subprocess.DEVNULL)
    return rb.open(folder / "study.zarr").load()


def assert_kept(before, after):
    """Even the seconds, which a run that was made again would not have twice."""
    done, after = before["status"] >= 0, after.sel(scenario=before["scenario"])
    xr.testing.assert_equal(*(cube.drop_vars("message").where(done) for cube in (before, after)))
    print(f"{int(done.sum()):,} cells are unchanged")


def slope_of(result):
    return result.params["x1"], result.bse["x1"], *result.conf_int().loc["x1"]


def measures(rows, truth):
    estimate, se, lower, upper = np.array(rows).T
    return {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "length": np.mean(upper - lower),
        "bias": np.mean(estimate - truth),
        "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
        "empirical_se": np.std(estimate, ddof=1),
        "model_se": np.sqrt(np.mean(se**2)),
        "rejection": np.mean((lower > 0) | (upper < 0)),
    }


def plain_loop(config, cube):
    """A lone fit draws other resamples than a run does, so of MM only the estimates can agree."""
    table = {}
    for design, options in cube.attrs["job"]["designs"].items():
        sets = [rb.generate(config, design, run=run) for run in range(config["runs"])]
        for name, method in BY_HAND.items():
            rows = [slope_of(method(data)) for data in sets]
            table[f"{design}/{name}"] = measures(rows, options["slope"])
        slopes = [rb.fit(data, "y ~ x1")["estimate"].sel(parameter="x1").item() for data in sets]
        of_mm = measures([(slope, *[np.nan] * 3) for slope in slopes], options["slope"])
        table[f"{design}/mm"] = {name: of_mm[name] for name in ("bias", "rmse", "empirical_se")}
    return pd.DataFrame(table).T


def main(folder, runs):
    text = (HERE / "study.toml").read_text()
    text = text.replace("runs = 500", f"runs = {runs}")
    (folder / "rivals.py").write_text((HERE / "rivals.py").read_text())
    (folder / "study.toml").write_text(text)
    killed = kill_midway(folder)
    assert_kept(killed, resumed := run(folder, "--workers", "2"))
    (folder / "study.toml").write_text(text + ONE_MORE)
    assert_kept(resumed, cube := run(folder))

    ours = cube.rb.summary().xs("x1", level="parameter")
    with warnings.catch_warnings(action="ignore"):
        expected = plain_loop(tomllib.loads(text), cube)
    gaps = (ours[expected.columns] - expected).abs().max(axis=1)
    is_mm = gaps.index.str.endswith("/mm")
    print(ours[[*expected.columns, "seconds", "failed"]].round(4).to_string())
    print(
        f"largest gap to the plain loop: {gaps[~is_mm].max():.1e}, for MM {gaps[is_mm].max():.1e}"
    )
    assert gaps[~is_mm].max() < 1e-12
    assert gaps[is_mm].max() < 1e-6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        main(Path(place), int(sys.argv[1]) if len(sys.argv) > 1 else 500)
