"""One writer at a time, with no lock that can outlive its holder.

A writer leaves a lease in the store and keeps rewriting it. A lease is dead if its process is
known to be gone, or if it stops changing. Tasks write only while their job's lease is there.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from robustboot._cube.atomic_files import WORK, Folder
from robustboot._errors import InputError

_PREFIX = "lease-"
_BEAT_SECONDS = 2.0
_PATIENCE_SECONDS = 15.0


class Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True, name="robustboot-lease")
        self.name = f"{WORK}/{_PREFIX}{uuid.uuid4().hex}"

    def acquire(self) -> None:
        """Announce first and look second: of two rivals, at least one sees the other."""
        self._folder.write_group(WORK)
        self._renew()
        self._heart.start()
        for name in leases(self._folder):
            if name != self.name:
                if holder := live_holder(self._folder, name):
                    raise InputError(
                        f"{self._folder.location} is being written by process {holder['pid']} "
                        f"on {holder['host']}; wait for it, or stop it and run again"
                    )
                self._folder.remove(name)

    def release(self) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        self._folder.remove(self.name)

    def _renew(self) -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "beat": time.time()}
        self._folder.write(self.name, json.dumps(holder | {"system": _system()}).encode())

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(OSError):  # the job's own writes report a store that stays broken
                if self._folder.read(self.name) is None:
                    return
                self._renew()


def leases(folder: Folder) -> list[str]:
    return [f"{WORK}/{name}" for name in folder.names(WORK) if name.startswith(_PREFIX)]


def live_holder(folder: Folder, name: str) -> dict[str, Any] | None:
    """Who holds a lease, if they are alive. Clocks of different machines are never compared."""
    first = folder.read(name)
    if not first:
        return None
    holder: dict[str, Any] = json.loads(first)
    if holder["system"] == _system():
        try:
            process = psutil.Process(holder["pid"])
            is_same = process.create_time() <= holder["beat"] + _BEAT_SECONDS
            return holder if is_same and process.status() != psutil.STATUS_ZOMBIE else None
        except psutil.NoSuchProcess:
            return None
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 4)
        if (now := folder.read(name)) != first:
            return None if now is None else holder
    return None


def _system() -> str:
    """Equal for processes that share their process numbers; containers on one host do not."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"
