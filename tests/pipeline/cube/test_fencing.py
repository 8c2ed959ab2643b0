"""A job that has lost its lease, or whose writes fail, must leave a cube that can be trusted."""

import errno
import itertools
import os
from pathlib import Path

import dask
import pytest

import robustboot as rb
from robustboot import _paths
from robustboot._cube.journal import Journal
from support.checks import assert_same_cube
from support.data import linear_frame, write_parts
from support.stores import contents, restore, suspend

MEAN = rb.Location("y", estimator="mean")
FRAME, OTHER = linear_frame(40), linear_frame(40).assign(y=lambda rows: rows["y"] ** 2)
CAMPAIGN = {
    "seed": 1,
    "runs": 2,
    "replicates": 10,
    "data": {"generator": "linear"},
    "grid": {"n": [30]},
    "analysis": [{"model": {"formula": "y ~ x1", "estimator": "ols"}}],
}


def job(data, store=None, **options):
    return rb.bootstrap(data, MEAN, **{"replicates": 10, "seed": 1} | options, store=store)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("options", [{"overwrite": True}, {"replicates": 20}])
def test_a_job_that_wakes_after_another_has_finished_changes_nothing(store, options):
    """It is suspended at every third of its checks in turn, as it clears, lays out and writes."""
    job(FRAME, store)
    before, finished = contents(store), {}

    def take_over():
        job(OTHER, store, overwrite=True)
        finished.update(contents(store))

    for moment in itertools.count(0, 3):
        restore(store, before)
        finished.clear()
        checks = itertools.count()
        with pytest.MonkeyPatch.context() as patch:
            suspend(patch, lambda: next(checks) == moment, take_over)  # noqa: B023
            try:
                job(FRAME, store, **options)
            except rb.InputError as error:
                assert "another job has taken it over" in str(error)  # noqa: PT017
        if not finished:
            break
        assert contents(store) == finished, moment
    assert moment >= 6


def test_a_job_that_has_lost_its_lease_writes_no_journal(store, tmp_path, monkeypatch):
    mine, other = (write_parts(f, tmp_path / n, 2) for f, n in [(FRAME, "a"), (OTHER, "b")])
    saves, save = [], Journal.save
    monkeypatch.setattr(Journal, "save", lambda *each: saves.append(1) or save(*each))
    suspend(monkeypatch, lambda: saves, lambda: job(other, store, overwrite=True))
    with pytest.raises(rb.InputError, match="another job has taken it over"):
        job(mine, store)
    assert not (store / "_work").exists()
    assert_same_cube(rb.open(store), job(other))


def test_the_journal_of_other_data_of_the_same_size_is_not_replayed(store, tmp_path, monkeypatch):
    mine, other = (write_parts(f, tmp_path / n, 2) for f, n in [(FRAME, "a"), (OTHER, "b")])
    sums, save, entries = {}, Journal.save, Journal.entries

    def save_and_keep(journal, entry, totals):
        save(journal, entry, totals)
        sums[store / journal.name / entry] = (store / journal.name / entry).read_bytes()

    def plant_and_list(journal):
        for path, content in sums.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        return entries(journal)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", save_and_keep)
        job(mine, store)
    assert sums
    monkeypatch.setattr(Journal, "entries", plant_and_list)
    assert_same_cube(job(other, store, overwrite=True), job(other))


def failing_renames(patch, code, fails):
    """``fails`` is asked with the number of each file that is moved into place."""
    replace, moves = Path.replace, itertools.count()

    def replace_or_fail(path, target):
        if fails(next(moves)):
            raise OSError(code, os.strerror(code))
        return replace(path, target)

    patch.setattr(Path, "replace", replace_or_fail)


def test_a_finished_cube_still_opens_wherever_its_extension_fails(store):
    """The extension gains runs, replicates, scenarios and parameters."""
    wider = {"name": "wide", "model": {"formula": "y ~ x1 + I(x1**2)", "estimator": "ols"}}
    larger = CAMPAIGN | {"runs": 3, "replicates": 20, "analysis": [*CAMPAIGN["analysis"], wider]}
    old, new = rb.run(CAMPAIGN, store=store).compute(), rb.run(larger)
    before, shapes = contents(store), set()
    for first_failure in (3, 12, 20, 32, 50):
        restore(store, before)
        with pytest.MonkeyPatch.context() as patch:
            failing_renames(patch, errno.ENOSPC, first_failure.__le__)
            with pytest.raises(rb.InputError, match=r"No space left.*running the job again"):
                rb.run(larger, store=store)
        cube = rb.open(store, partial=True).compute()
        assert_same_cube(cube.sel({dim: old[dim].values for dim in old.dims}), old)
        shapes.add(cube.sizes["run"])
        extended = rb.run(larger, store=store)
        assert_same_cube(extended.sel({dim: new[dim].values for dim in new.dims}), new)
    assert shapes == {2, 3}


def test_errors_that_pass_are_retried_but_not_for_ever(store, monkeypatch):
    with monkeypatch.context() as patch:
        failing_renames(patch, errno.ESTALE, lambda move: move in (0, 1, 5, 60))
        assert_same_cube(job(FRAME, store), job(FRAME))
    monkeypatch.setattr(_paths, "RETRY_SECONDS", 0.2)
    failing_renames(monkeypatch, errno.EIO, lambda move: move > 1)
    with pytest.raises(rb.InputError, match=r"cannot write to .*Input/output error"):
        job(FRAME, store, replicates=20)
    assert rb.open(store).sizes["replicate"] == 10


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs the names of open files")
def test_values_are_on_disk_before_their_status_says_so(store, monkeypatch):
    flushed, fsync, replace, unflushed_at_marks = set(), os.fsync, Path.replace, []
    unflushed = set()

    def flush(descriptor):
        fsync(descriptor)
        flushed.add(path := Path(f"/proc/self/fd/{descriptor}").readlink())
        unflushed.discard(path)

    def move(draft, target):
        if "_work" not in target.parts:
            assert draft in flushed
            if target == store / "status/c/0":
                unflushed_at_marks.append(set(unflushed))
            unflushed.add(target.parent)
        return replace(draft, target)

    monkeypatch.setattr(os, "fsync", flush)
    monkeypatch.setattr(Path, "replace", move)
    job(FRAME, store)
    assert unflushed_at_marks == [set(), set()]
    assert not unflushed
