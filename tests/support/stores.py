"""Looking into stores, and holding up the jobs that write them."""

import itertools
import shutil
import threading

from robustboot._cube import lease
from robustboot._cube.fencing import HeldFolder


def chunk_files(store, *variables):
    """Each chunk file and its identity on disk, which changes whenever it is written."""
    paths = [path for name in variables or ["*"] for path in store.glob(f"{name}/c/**/*")]
    return {
        str(path.relative_to(store)): (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in paths
        if path.name.isdigit() and path.is_file()
    }


def contents(store):
    """The bytes of each file."""
    paths = sorted(path for path in store.rglob("*") if path.is_file())
    return {str(path.relative_to(store)): path.read_bytes() for path in paths}


def restore(store, files):
    """Make a store that holds just these files."""
    shutil.rmtree(store, ignore_errors=True)
    for name, content in files.items():
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_bytes(content)


def suspend(monkeypatch, is_time, meanwhile):
    """Hold up the first job just after a check of its lease, the worst moment, and run another.

    To the second job the first is on another machine, and its lease has stopped changing.
    """
    check, machines, has_slept = HeldFolder.check_held, itertools.count(), threading.Event()

    def check_and_sleep(folder):
        check(folder)
        if not has_slept.is_set() and is_time():
            has_slept.set()
            meanwhile()

    monkeypatch.setattr(lease, "_system", lambda: f"machine {next(machines)}")
    monkeypatch.setattr(lease, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 600)
    monkeypatch.setattr(HeldFolder, "check_held", check_and_sleep)
