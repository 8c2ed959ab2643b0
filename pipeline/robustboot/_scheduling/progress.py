"""Progress: bars on a terminal and in a notebook, an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

from numba.core import event

Advance = Callable[[float], None]

_LOG_SECONDS = 15.0
_REDRAW_SECONDS = 0.2


class Progress:
    """Shows nothing."""

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        """Yield a function that is told each amount of work done."""
        yield lambda amount: None

    def say(self, line: str) -> None:
        """Explain a wait, or work that the user did not expect."""


class _Shown(Progress):
    def say(self, line: str) -> None:
        print(f"robustboot: {line}", file=sys.stderr, flush=True)


class _LogLines(_Shown):
    def __init__(self) -> None:
        self._last_line = time.monotonic()

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        started, done = time.monotonic(), 0.0

        def advance(amount: float) -> None:
            nonlocal done
            done += amount
            if (now := time.monotonic()) - self._last_line >= _LOG_SECONDS:
                self._last_line = now
                elapsed = timedelta(seconds=round(now - started))
                print(f"{title}: {done / total:.0%} after {elapsed}", file=sys.stderr, flush=True)

        yield advance


class _Cell(_Shown):
    """One bar that is redrawn in a notebook's cell, with no need of widgets."""

    def __init__(self, stack: ExitStack) -> None:
        self._handle = sys.modules["IPython"].display.display({}, raw=True, display_id=True)
        stack.callback(self._handle.update, {"text/plain": ""}, raw=True)

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        drawn, done = 0.0, 0.0

        def advance(amount: float) -> None:
            nonlocal drawn, done
            done += amount
            if (now := time.monotonic()) - drawn >= _REDRAW_SECONDS:
                drawn, text = now, f"{title}: {done / total:.0%}"
                html = f'<progress value="{done}" max="{total}"></progress> {text}'
                self._handle.update({"text/html": html, "text/plain": text}, raw=True)

        yield advance


class _Bars(_Shown):
    def __init__(self, display: Any) -> None:
        self._display = display

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        task = self._display.add_task(title, total=total)
        try:
            yield lambda amount: self._display.advance(task, amount)
        finally:
            self._display.remove_task(task)


class _CompilerNotice(event.Listener):  # type: ignore[misc]
    """The first job after an installation pauses while Numba compiles, and must say why."""

    _said = False

    def on_start(self, _event: object) -> None:
        if not _CompilerNotice._said:
            _CompilerNotice._said = True
            print("robustboot: compiling kernels at their first use", file=sys.stderr, flush=True)

    def on_end(self, _event: object) -> None:
        pass


def open_progress(shown: bool, stack: ExitStack) -> Progress:
    stack.enter_context(event.install_listener("numba:compile", _CompilerNotice()))
    if not shown:
        return Progress()
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _Cell(stack)
    if not sys.stderr.isatty():
        return _LogLines()
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    display = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
    return _Bars(stack.enter_context(display))
