"""Progress on standard error: bars on a terminal, an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

Advance = Callable[[float], None]

_LOG_SECONDS = 15.0


class Progress:
    """Shows nothing."""

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        """Yield a function that is told each amount of work done."""
        yield lambda amount: None


class _LogLines(Progress):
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


class _Bars(Progress):
    def __init__(self, display: Any) -> None:
        self._display = display

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Advance]:
        task = self._display.add_task(title, total=total)
        try:
            yield lambda amount: self._display.advance(task, amount)
        finally:
            self._display.remove_task(task)


def open_progress(shown: bool, stack: ExitStack) -> Progress:
    if not shown:
        return Progress()
    if not sys.stderr.isatty():
        return _LogLines()
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    display = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
    return _Bars(stack.enter_context(display))
