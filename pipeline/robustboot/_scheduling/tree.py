"""Reducing many results in a tree of fixed shape, so that rounding never depends on timing.

Each node joins up to ``FAN_IN`` children, from left to right. The tasks need not follow the tree:
one takes any run of leaves and joins all that it can, so their number is free to suit the workers.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from dask.delayed import Delayed

FAN_IN = 8

_LEAST_TASKS = 64  # to share the work evenly among few workers, and to show progress
_MOST_MILESTONES = 128


class Span(NamedTuple):
    """The joined value of some consecutive leaves."""

    start: int
    stop: int
    value: Any


def fold(
    spans: Iterable[Span],
    leaves: int,
    join: Callable[[Any, Any], Any],
    on_node: Callable[[Span], None] = lambda _: None,
) -> list[Span]:
    """Join the ``spans``, which come in order, as far as a tree of so many ``leaves`` allows."""
    stack: list[Span] = []
    for span in spans:
        while stack and stack[-1].stop == span.start:
            width = _node_width(span.start)
            parent = span.start - span.start % (FAN_IN * width)
            if stack[-1].start != parent or span.stop != min(span.start + width, leaves):
                break
            span = Span(parent, span.stop, join(stack.pop().value, span.value))
            if span.stop in (parent + FAN_IN * width, leaves):
                on_node(span)
        stack.append(span)
    return stack


def _node_width(start: int) -> int:
    """Of the largest node that begins at this leaf, which is not the first."""
    width = 1
    while start % (FAN_IN * width) == 0:
        width *= FAN_IN
    return width


def cut(count: int, threads: int) -> list[range]:
    """Runs of ``count`` items, one for each task. Round lengths leave the fewest loose ends."""
    length = math.ceil(count / (threads * math.ceil(_LEAST_TASKS / threads)))
    unit = 2 ** max(0, length.bit_length() - 3)
    length = unit * math.ceil(length / unit)
    return [range(first, min(first + length, count)) for first in range(0, count, length)]


def merged(merge: Callable[..., Delayed], runs: Sequence[Delayed]) -> tuple[Delayed, list[Delayed]]:
    """The task that has merged all ``runs``, and the tasks by which to tell its progress."""
    levels = [list(runs)]
    while len(below := levels[-1]) > 1:
        levels.append([merge(*below[i : i + FAN_IN]) for i in range(0, len(below), FAN_IN)])
    return levels[-1][0], next(level for level in levels if len(level) <= _MOST_MILESTONES)
