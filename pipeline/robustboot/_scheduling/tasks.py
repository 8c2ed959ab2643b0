"""Building blocks of task graphs."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed, unpack_collections
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from robustboot._scheduling.versions import Stamp
from robustboot_kernels.numerics.blas import single_threaded


def task(function: Callable[..., Any], *constants: Any) -> Callable[..., Delayed]:
    """``task(f, a)(x)`` is a lazy ``f(a, x)`` on one BLAS thread. Dask looks inside ``x`` only."""
    call = partial(_call, Stamp(), function, *constants)
    return partial(_delay, function.__name__.strip("_"), call)


def _delay(name: str, function: Callable[..., Any], *inputs: Any) -> Delayed:
    """What ``dask.delayed`` does, less a look through the function and its keywords."""
    key, parts = f"{name}-{uuid.uuid4().hex}", list(map(unpack_collections, inputs))
    layer: dict[Any, Task] = {key: Task(key, function, *(argument for argument, _ in parts))}
    needed = [each for _, collections in parts for each in collections]
    return Delayed(key, HighLevelGraph.from_collections(key, layer, needed))


def _call(stamp: Stamp, function: Callable[..., Any], *arguments: Any) -> Any:
    stamp.check()
    with kernel_settings():
        return function(*arguments)


@contextmanager
def kernel_settings() -> Iterator[None]:
    """One BLAS thread, and no warning of what kernels report as a status or as NaN."""
    with single_threaded(), np.errstate(all="ignore"):
        yield
