"""A damaged store gives the right result or a clear error, and running its job again repairs it."""

import json
import shutil
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import robustboot as rb
from robustboot._config import load_config
from robustboot._cube.folder import Folder
from robustboot._cube.journal import Journal
from robustboot._cube.root import read_root
from robustboot._cube.verification import find_damage
from robustboot._engine import execute as engine
from robustboot._paths import Location
from robustboot._scheduling.runner import open_runner
from support.checks import assert_close_cubes, assert_same_cube
from support.commands import invoke
from support.data import linear_frame, write_parts
from support.stores import chunk_files, contents, restore

FIXTURES = Path(__file__).parents[2] / "fixtures"
MEAN = {"kind": "location", "column": "x", "estimator": "mean"}
TINY = {
    "seed": 1,
    "runs": 1,
    "replicates": 10,
    "data": {"generator": "location", "n": 10},
    "analysis": [{"model": MEAN}],
}
CAMPAIGN = {
    "seed": 1,
    "runs": 3,
    "replicates": 200,
    "data": {"generator": "linear"},
    "grid": {"n": [30, 40]},
    "analysis": [{"model": {"formula": "y ~ .", "estimator": "ols"}}],
}


def deleted(path, rng):
    path.unlink()


def truncated(path, rng):
    content = path.read_bytes()
    path.write_bytes(content[: rng.integers(len(content))])


def zeroed(path, rng):
    """From a byte that is not yet zero, for up to 4 kB."""
    content = np.frombuffer(path.read_bytes(), np.uint8).copy()
    first = rng.choice(np.flatnonzero(content))
    content[first : first + rng.integers(1, 4097)] = 0
    path.write_bytes(content.tobytes())


def damaged_files(store):
    folder = Folder(Location.of(store, "store"))
    with open_runner() as runner:
        return [each.path for each in find_damage(folder, read_root(folder), runner)]


def assert_survives_any_damage(config, store, harm, finished):
    """``store`` is damaged in each of its files in turn. ``finished`` are the job's own files."""
    job, location = load_config(config).job, Location.of(store, "store")
    files, rng = contents(store), np.random.default_rng(0)
    expected = read_root(Folder(location))
    for name in files:
        if files != finished:
            restore(store, files)
        harm(store / name, rng)
        if "/c/" in name:
            array = name.partition("/")[0]
            with pytest.raises(rb.InputError, match=f"array '{array}'.*run its job again"):
                rb.open(store, partial=True)[array].compute()
        else:
            root = read_root(Folder(location))  # from which alone a reader knows the cube
            assert (root.attrs, root.arrays) == (expected.attrs, expected.arrays), name
        with open_runner() as runner, pytest.MonkeyPatch.context() as patch:
            patch.setattr(engine, "open_cube", lambda *_, **__: None)  # which only costs time here
            engine.execute(job, runner, location, overwrite=False)
        assert contents(store) == finished, name


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("harm", [deleted, truncated, zeroed])
def test_each_file_of_a_finished_store(store, harm):
    rb.run(TINY, store=store)
    assert_survives_any_damage(TINY, store, harm, contents(store))


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    """A job's config, its files in the midst of a pass for replicates, and those at its end."""
    folder = tmp_path_factory.mktemp("unfinished")
    store, save, stopped = folder / "cube.zarr", Journal.save, {}
    rows = write_parts(linear_frame(20).rename(columns={"y": "x"}), folder / "rows", 2)
    config = {"seed": 1, "data": {"path": str(rows)}, "analysis": [{"model": MEAN}]}

    def save_and_look(*arguments):
        save(*arguments)
        stopped.update(contents(store))

    rb.run(config | {"replicates": 10}, store=store)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "save", save_and_look)
        rb.run(config | {"replicates": 20}, store=store)
    (lease,) = (name for name in stopped if "lease-" in name)
    stopped[lease] = json.dumps(json.loads(stopped[lease]) | {"beat": 0}).encode()  # long dead
    assert any("passes-" in name for name in stopped)
    return config | {"replicates": 20}, stopped, contents(store)


@pytest.mark.parametrize("harm", [deleted, truncated, zeroed])
def test_each_file_of_an_unfinished_store(store, unfinished, harm):
    config, stopped, finished = unfinished
    restore(store, stopped)
    assert_survives_any_damage(config, store, harm, finished)


def test_a_damaged_lease_does_not_stop_an_overwrite_or_a_status(store, unfinished, capsys):
    config, stopped, _ = unfinished
    restore(store, {name: b"{" if "lease-" in name else each for name, each in stopped.items()})
    assert invoke(capsys, "status", store).out.startswith("state  stopped")
    assert rb.run(config | {"seed": 2}, store=store, overwrite=True).attrs["seed"] == 2


@pytest.fixture(scope="module")
def campaign_files(tmp_path_factory):
    store = tmp_path_factory.mktemp("campaign") / "cube.zarr"
    rb.run(CAMPAIGN, store=store)
    return contents(store)


@pytest.fixture
def campaign(store, campaign_files):
    restore(store, campaign_files)
    return store


def test_zeroed_replicates_are_noticed_by_plain_xarray_too(campaign):
    with (campaign / "replicates/c/0/0/1/0").open("r+b") as file:
        file.write(bytes(4096))
    with pytest.raises(rb.InputError, match=r"'replicates'.*c/0/0/1/0 fails its checksum"):
        rb.open(campaign).rb.summary()
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(campaign)["replicates"].compute()
    assert rb.open(campaign).isel(scenario=[0]).rb.summary()["runs"].max() == 3


@pytest.mark.parametrize(
    "name", ["truth/c/0/0", "estimate/c/0/1/0", "replicates/c/0/0/1/0", "status/c/1/0"]
)
def test_the_commands_name_a_deleted_chunk(campaign, campaign_files, name, capsys):
    (campaign / name).unlink()
    done = invoke(capsys, "summary", campaign)
    assert (done.code, done.out) == (2, "")
    assert f"{name} is missing; run its job again" in done.err
    done = invoke(capsys, "status", campaign, "--verify")
    assert (done.code, done.out) == (2, f"state  damaged\nfault  {name} is missing\n")

    sound = chunk_files(campaign, "replicates", "estimate")
    rb.run(CAMPAIGN | {"seed": None}, store=campaign)
    assert contents(campaign) == campaign_files
    for first_design in ("estimate/c/0/0/0", "replicates/c/0/0/0/0"):
        assert chunk_files(campaign)[first_design] == sound[first_design]


def test_verify_finds_all_damage_at_once_and_passes_a_sound_store(campaign, capsys):
    done = invoke(capsys, "status", campaign, "--verify")
    assert (done.code, "check  every file is there" in done.out) == (0, True)
    names = ["fit/zarr.json", "message/c/0/0", "n/c/0", "replicate_status/c/0/1/0", "zarr.json"]
    for name in names:
        (campaign / name).unlink()
    assert damaged_files(campaign) == names


def test_a_root_that_is_altered_and_still_parses(campaign, campaign_files):
    root = campaign / "zarr.json"
    root.write_text(root.read_text().replace('"seed": 1', '"seed": 3'))
    assert rb.open(campaign).attrs["seed"] == 1
    assert rb.open(campaign).rb.summary()["runs"].max() == 3
    assert damaged_files(campaign) == ["zarr.json"]


def test_a_chunk_from_before_an_extension_is_damage(campaign, campaign_files):
    """As a copy would have it that was made while the job ran. Its checksum is right."""
    config = CAMPAIGN | {"runs": 4}
    expected = rb.run(config, store=campaign).compute()
    for name in ("replicates/c/0/0/0/0", "estimate/c/0/1/0"):
        (campaign / name).write_bytes(campaign_files[name])
        with pytest.raises(rb.InputError, match=f"{name} lacks a value"):
            rb.open(campaign).compute()
        assert_same_cube(rb.run(config, store=campaign), expected)


def test_workers_find_and_repair_damage(client, campaign, campaign_files):
    (campaign / "fit/c/1/0").write_bytes(b"")
    with dask.config.set(scheduler=client):
        with pytest.raises(rb.InputError, match="array 'fit'"):
            rb.open(campaign)["fit"].compute()
        rb.run(CAMPAIGN, store=campaign)
    assert contents(campaign) == campaign_files


def test_format_1_notices_the_loss_of_any_chunk(store):
    job = {"data": FIXTURES / "format-1.csv", "model": "y ~ x + f", "by": "g", "seed": 1}
    files, expected = contents(FIXTURES / "format-1.zarr"), rb.open(FIXTURES / "format-1.zarr")
    assert not damaged_files(FIXTURES / "format-1.zarr")
    for name in (name for name in files if "/c/" in name):
        restore(store, {other: each for other, each in files.items() if other != name})
        assert damaged_files(store) == [name]
    for name in ("estimate/c/0/0", "g/c/0", "fit/zarr.json"):
        truncated(store / name, np.random.default_rng(0))
    assert_close_cubes(rb.bootstrap(**job, replicates=200, store=store), expected)
    assert not damaged_files(store)


def test_format_1_without_its_root_can_only_be_replaced(store):
    shutil.copytree(FIXTURES / "format-1.zarr", store)
    (store / "zarr.json").write_bytes(bytes(100))
    for attempt in (lambda: rb.open(store), lambda: rb.run(TINY, store=store)):
        with pytest.raises(rb.InputError, match=r"zarr\.json of .* is damaged.*overwrite"):
            attempt()
    assert_same_cube(rb.run(TINY, store=store, overwrite=True), rb.run(TINY))
