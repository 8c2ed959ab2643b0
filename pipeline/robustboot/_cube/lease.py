"""One writer at a time, with no lock that can outlive its holder.

A writer leaves a lease in the store and keeps rewriting it. A lease is dead if its process is
known to be gone, or if it stops changing. Its holder can then change nothing: see ``fencing``.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from robustboot._cube.fencing import DRAFTS, LEASE, HeldFolder, LeaseLostError
from robustboot._cube.folder import WORK, Folder
from robustboot._errors import InputError
from robustboot._scheduling.progress import Progress

_BEAT_SECONDS = 2.0
_PATIENCE_SECONDS = 90.0  # NFS may show an old directory for 60 seconds, by default
_FIELDS = {"host": str, "pid": int, "beat": float, "system": str}


class Lease:
    def __init__(self, folder: HeldFolder) -> None:
        self._folder = folder
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True, name="robustboot-lease")

    def acquire(self, progress: Progress) -> None:
        """Announce first and look second: of two rivals, at least one sees the other."""
        self._folder.announce(_signature())
        self._heart.start()
        self._evict_the_dead(progress)
        self._evict_the_dead(progress)  # one that woke meanwhile may have renewed its lease

    def release(self) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        self._folder.withdraw()

    def _evict_the_dead(self, progress: Progress) -> None:
        folder = self._folder
        others = {f"{WORK}/{name}" for name in folder.names(WORK)} - {folder.lease, folder.drafts}
        for name in sorted(name for name in others if name.startswith(f"{WORK}/{LEASE}")):
            if holder := live_holder(folder, name, progress):
                raise InputError(
                    f"{folder.location} is being written by process {holder['pid']} "
                    f"on {holder['host']}; wait for it, or stop it and run again"
                )
            folder.remove(name)
            others.add(name.replace(LEASE, DRAFTS))
        for name in others:
            if name.startswith(f"{WORK}/{DRAFTS}"):
                folder.remove(name)

    def _beat(self) -> None:
        with suppress(LeaseLostError):
            while not self._released.wait(_BEAT_SECONDS):
                with suppress(OSError):  # the job's own writes report a store that stays broken
                    self._folder.write({self._folder.lease: _signature()})


def leases(folder: Folder) -> list[str]:
    return [f"{WORK}/{name}" for name in folder.names(WORK) if name.startswith(LEASE)]


def live_holder(folder: Folder, name: str, progress: Progress) -> dict[str, Any] | None:
    """Who holds a lease, if they are alive. Clocks of different machines are never compared."""
    first = folder.read(name)
    if (holder := _parsed(first)) is None:
        return None
    if holder["system"] == _system():
        return holder if _is_running(holder) else None
    progress.say(
        f"waiting up to {_PATIENCE_SECONDS:g} s to see whether the job on {holder['host']!r} "
        "is still alive"
    )
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 4)
        if (now := folder.read(name)) != first:
            return None if now is None else holder
    return None


def _signature() -> bytes:
    holder = {"host": socket.gethostname(), "pid": os.getpid(), "beat": time.time()}
    return json.dumps(holder | {"system": _system()}).encode()


def _parsed(content: bytes | None) -> dict[str, Any] | None:
    """A damaged lease names nobody. A live holder would have replaced it within one beat."""
    try:
        holder = json.loads(content or b"")
        return {name: kind(holder[name]) for name, kind in _FIELDS.items()}
    except (ValueError, KeyError, TypeError):
        return None


def _is_running(holder: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        is_same = process.create_time() <= holder["beat"] + _BEAT_SECONDS
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _system() -> str:
    """Equal for processes that share their process numbers; containers on one host do not."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"
