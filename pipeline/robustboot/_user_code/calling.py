"""Calling a user's function, and keeping its exception, its warnings and its time."""

import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from robustboot._user_code.digest import own_package

T = TypeVar("T")

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_MAX_WARNINGS = 5
_MAX_CHARACTERS = 300

_thread = threading.local()


@dataclass(frozen=True, eq=False)
class Call(Generic[T]):
    result: T | None
    error: Exception | None
    warnings: list[str]
    seconds: float


def call(function: Callable[[], T]) -> Call[T]:
    outer, heard = _heard(), dict[str, None]()
    result, error = None, None
    with _LISTENER:
        _thread.heard, started = heard, time.perf_counter()
        try:
            result = function()
        except Exception as raised:
            error = raised
        finally:
            seconds, _thread.heard = time.perf_counter() - started, outer
    return Call(result, error, list(heard)[:_MAX_WARNINGS], seconds)


def explain(error: Exception) -> str:
    """With the last line of the user's own code that it passed."""
    places = [
        f" in {Path(frame.f_code.co_filename).name}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if own_package(name := frame.f_globals.get("__name__")) or name not in sys.modules
    ]
    return _short(f"{type(error).__name__}{''.join(places[-1:])}: {error}").removesuffix(":")


def _short(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _MAX_CHARACTERS else f"{line[:_MAX_CHARACTERS]}..."


def _heard() -> dict[str, None] | None:
    return getattr(_thread, "heard", None)


class _WhileCalling(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _heard() is not None


class _OfThisThread(Warning, metaclass=_WhileCalling):
    """A filter for this category matches every warning of a thread that is in a call."""


class _Listener:
    """``catch_warnings`` acts on the whole process, so all threads that call share one."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._catcher = warnings.catch_warnings()
                self._catcher.__enter__()
                self._show, warnings.showwarning = warnings.showwarning, self._hear
            self._calls += 1
            warnings.simplefilter("always", _OfThisThread)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._catcher.__exit__(None, None, None)

    def _hear(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if (heard := _heard()) is None:
            self._show(message, category, *place, **more)
        elif not issubclass(category, _FOR_DEVELOPERS):
            heard[_short(f"{category.__name__}: {message}")] = None


_LISTENER = _Listener()
