"""Processes for the threads of a local runner, whose Python would otherwise share one core.

Each is a fresh interpreter that imports this module and nothing of the user's script, so that the
script needs no ``__main__`` guard. It ends when its pipe does, even if the parent is killed.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import psutil

_BYTES_EACH = 2**29
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes:
    """Until one has started, and for a call that none can make, the thread does the work itself."""

    def __init__(self) -> None:
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._waiters: list[threading.Thread] = []

    def start(self, count: int) -> None:
        """So many in all, if the memory allows."""
        if not sys.executable or getattr(sys, "frozen", False):
            return
        room = psutil.virtual_memory().available // (2 * _BYTES_EACH)
        command = [sys.executable, "-c", _START, *map(str, sys.path)]
        with suppress(OSError):
            for _ in range(min(count - len(self._all), room)):
                pipe, environment = subprocess.PIPE, os.environ | _ONE_THREAD
                process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
                self._all.append(process)
                self._waiters.append(threading.Thread(target=self._await, args=(process,)))
                self._waiters[-1].start()

    def call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """A call that fails in a process is made again here, which gives its error a traceback."""
        process = None
        with suppress(Empty):
            process = self._idle.get_nowait()
        if process is None:
            return function(argument)
        with suppress(Exception):  # a process that has failed once is not used again
            assert process.stdin
            pickle.dump(cloudpickle.dumps((function, argument)), process.stdin)
            process.stdin.flush()
            result = _receive(process)
            self._idle.put(process)
            return result
        process.kill()
        process.wait()
        return function(argument)

    def close(self) -> None:
        """Only once no call is under way."""
        for process, waiter in zip(self._all, self._waiters, strict=True):
            process.kill()
            waiter.join()
            with suppress(OSError), process:
                pass

    def _await(self, process: "subprocess.Popen[bytes]") -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            _receive(process)
            self._idle.put(process)


def _receive(process: "subprocess.Popen[bytes]") -> Any:
    assert process.stdout
    return pickle.load(process.stdout)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a stray print cannot spoil a reply
    result = None
    with suppress(Exception):  # the parent has gone, or will make the call itself
        while True:
            pickle.dump(result, replies)
            replies.flush()
            function, argument = pickle.loads(pickle.load(sys.stdin.buffer))
            result = function(argument)
    os._exit(0)
