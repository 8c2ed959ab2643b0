"""The few things that the engine asks of a Dask scheduler."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import chain, islice
from typing import Any

import dask.config
import dask.local
import dask.system
import dask.threaded
import psutil
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from robustboot._errors import InputError
from robustboot._scheduling.processes import Processes
from robustboot._scheduling.progress import Progress, open_progress
from robustboot._scheduling.tasks import kernel_settings, task
from robustboot._scheduling.versions import check_cluster

_TASKS_PER_THREAD = 3  # enough to keep a thread busy while its next task is on the way
_SHORT_CHAIN = 8
_POLL_SECONDS = 0.2
_SMALL_BYTES = 2**18
_SCHEDULER_SHARE = 0.25  # of its free memory, in which it may keep the client's rows
_KEPT_SHARE = 0.15  # of the workers' memory, for rows that could be read again
_ALWAYS_FITS = 2**26
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": 2**62}


class Runner(ABC):
    """No result may depend on which runner is used, or on how many threads it has."""

    is_cluster: bool

    def __init__(self, stack: ExitStack, progress: Progress) -> None:
        self.stack = stack
        """Closed when the job ends."""
        self.progress = progress

    @property
    @abstractmethod
    def threads(self) -> int: ...

    def compute(
        self, values: Sequence[Delayed], title: str, milestones: Sequence[Delayed] | None = None
    ) -> list[Any]:
        """Compute one graph. Progress counts its ``milestones``, by default the values."""
        ticks = [] if milestones is None else [task(_tick)(each) for each in milestones]
        with self.progress.bar(title, len(ticks) + len(values)) as advance:
            return self._compute([*values, *ticks], lambda: advance(1))[: len(values)]

    @abstractmethod
    def _compute(self, values: list[Delayed], on_each: Callable[[], None]) -> list[Any]: ...

    @abstractmethod
    def stream(self, values: Iterable[Delayed]) -> Iterator[Any]:
        """Results as they finish. Only a few values are drawn ahead, so memory stays flat."""

    @abstractmethod
    def persist(self, values: Sequence[Delayed], title: str) -> list[Any]:
        """Compute values, and return what stands for them as arguments of later tasks."""

    def release(self, value: Any) -> None:
        """Let the workers forget what ``persist`` gave, before the job ends."""
        if self.is_cluster and hasattr(value, "release"):
            value.release()

    @abstractmethod
    def can_keep(self, size: float) -> bool:
        """Whether the workers together have memory to spare for so many bytes."""

    def share(self, value: Any, size: int) -> Any:
        """What stands for a local ``value`` of ``size`` bytes as an argument of many tasks."""
        return value

    def leave_this_process(self) -> bool:
        """Let streamed tasks run in other processes from now on. Tell whether that is new."""
        return False

    def on_each_worker(self, function: Callable[[], Any]) -> dict[str, Any]:
        """Results by address, from the workers in other processes."""
        return {}


def _tick(_value: object) -> None:
    """Tells the client that a task is done, without sending it the result."""


class _Threads(Runner):
    is_cluster = False

    def __init__(self, stack: ExitStack, progress: Progress) -> None:
        super().__init__(stack, progress)
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="robustboot")
        self._processes = Processes()
        stack.callback(self._processes.close)
        stack.callback(self._pool.shutdown, cancel_futures=True)

    def leave_this_process(self) -> bool:
        """Unless the user has chosen a scheduler."""
        if is_free := self.threads > 1 and dask.config.get("scheduler", None) is None:
            self._processes.start(self.threads)
        return is_free

    @property
    def threads(self) -> int:
        if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
            return 1
        return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)

    def _compute(self, values: list[Delayed], on_each: Callable[[], None]) -> list[Any]:
        keys = {value.key for value in values}
        # Dask's callbacks: start, start_state, pretask, posttask and finish.
        watch = (None, None, None, lambda key, *_: on_each() if key in keys else None, None)
        # Not dask.compute, which takes half a second to import distributed.
        graph = dict(HighLevelGraph.merge(*(value.dask for value in values)))
        wanted = [value.key for value in values]
        return list(dask.threaded.get(graph, wanted, pool=self._pool, callbacks=[watch]))

    def stream(self, values: Iterable[Delayed]) -> Iterator[Any]:
        waiting = iter(values)
        if len(first := list(islice(waiting, 2))) == 1:  # a thread would begin with cold caches
            yield _compute_here(first[0])
            return
        waiting = chain(first, waiting)
        running: set[Any] = set()
        try:
            while True:
                for value in islice(waiting, _TASKS_PER_THREAD * self.threads - len(running)):
                    running.add(self._pool.submit(self._processes.call, _compute_here, value))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    yield future.result()
        finally:  # nothing may write to a store after its job has given up
            wait([future for future in running if not future.cancel()])

    def persist(self, values: Sequence[Delayed], title: str) -> list[Any]:
        return self.compute(values, title)

    def can_keep(self, size: float) -> bool:
        if size < _ALWAYS_FITS:  # which spares a small job the import
            return True
        from distributed.system import MEMORY_LIMIT  # it knows the limit of a container

        return bool(size < _KEPT_SHARE * min(MEMORY_LIMIT, psutil.virtual_memory().available))


def _compute_here(value: Delayed) -> Any:
    """A short chain of tasks needs no scheduler, whose planning would slow down a small job."""
    graph = dict(value.__dask_graph__())
    if len(graph) <= _SHORT_CHAIN and all(
        isinstance(each, Task) and len(each.dependencies) <= 1 for each in graph.values()
    ):
        return _end_of_chain(graph, value.key)
    return dask.local.get_sync(graph, value.key)


def _end_of_chain(graph: dict[Any, Task], key: Any) -> Any:
    return graph[key]({each: _end_of_chain(graph, each) for each in graph[key].dependencies})


class _Cluster(Runner):
    is_cluster = True

    def __init__(self, stack: ExitStack, progress: Progress, client: Any) -> None:
        super().__init__(stack, progress)
        self._client, self._shared_bytes, self._has_scattered = client, 0, False
        if not client.nthreads():  # a task, since an adaptive cluster starts none without one
            with progress.bar("Waiting for a worker", 1) as advance:
                first = client.submit(int, pure=False)
                while not first.done():
                    time.sleep(_POLL_SECONDS)
                    advance(0)
        check_cluster(client)

    @property
    def threads(self) -> int:
        return max(1, self._client.scheduler_info(n_workers=0)["total_threads"])

    def _compute(self, values: list[Delayed], on_each: Callable[[], None]) -> list[Any]:
        with dask.config.set(_LARGE_GRAPHS):  # a pass names each of very many partitions
            futures = self._client.compute(values, optimize_graph=False)
        try:
            self._wait(futures, on_each)
            return list(self._client.gather(futures))
        finally:
            _release(futures)

    def stream(self, values: Iterable[Delayed]) -> Iterator[Any]:
        from distributed import as_completed

        waiting, running = iter(values), as_completed(loop=self._client.loop)
        try:
            while True:  # workers come and go, so their number is asked anew
                room = max(0, _TASKS_PER_THREAD * self.threads - running.count())
                values = list(islice(waiting, room))
                with dask.config.set(_LARGE_GRAPHS):  # a step describes each of many groups
                    running.update(self._client.compute(values))
                if running.is_empty():
                    return
                yield from self._client.gather(running.next_batch())
        finally:
            _release(list(running.futures))

    def persist(self, values: Sequence[Delayed], title: str) -> list[Any]:
        futures = self._client.compute(list(values))
        self.stack.callback(_release, futures)
        with self.progress.bar(title, len(futures)) as advance:
            self._wait(futures, lambda: advance(1))
        return list(futures)

    def can_keep(self, size: float) -> bool:
        limits = self._client.scheduler_info(n_workers=0).get("total_memory") or 0
        return bool(size < max(_ALWAYS_FITS, _KEPT_SHARE * limits))

    def share(self, value: Any, size: int) -> Any:
        if size < _SMALL_BYTES:
            return value
        self._shared_bytes += size
        if self._shared_bytes > self._room:
            future, self._has_scattered = self._client.scatter(value, hash=False), True
        else:  # as a task, which the scheduler keeps and can give to another worker
            with dask.config.set(_LARGE_GRAPHS):
                future = self._client.submit(_rows, value, pure=False)
        self.stack.callback(future.release)
        return future

    def on_each_worker(self, function: Callable[[], Any]) -> dict[str, Any]:
        return dict(self._client.run(function, on_error="ignore"))

    def explain(self, error: Exception) -> None:
        """Raise an ``InputError`` if the cluster is the cause of ``error``."""
        from distributed.client import FutureCancelledError

        with suppress(OSError):
            check_cluster(self._client)
        if isinstance(error, FutureCancelledError) and self._has_scattered:
            raise InputError(
                "a worker was lost with rows for which the scheduler had no room; run the job "
                "again, or write the data to Parquet files, which any worker can read again"
            ) from None

    @cached_property
    def _room(self) -> float:
        """A worker cannot spill a task's argument to disk, so the workers' memory counts too."""
        free = self._client.run_on_scheduler(psutil.virtual_memory).available
        of_workers = self._client.scheduler_info(n_workers=0).get("total_memory") or free
        return float(_SCHEDULER_SHARE * min(free, of_workers))

    def _wait(self, futures: list[Any], on_each: Callable[[], None]) -> None:
        from distributed import as_completed

        for future in as_completed(futures, loop=self._client.loop):
            if future.status != "finished":
                future.result()  # raises the task's error
            on_each()


def _rows(value: Any) -> Any:
    return value


def _release(futures: Iterable[Any]) -> None:
    for future in futures:
        future.release()


def active_client() -> Any:
    """The current ``distributed.Client``, if any; a small job does not even import the package."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


@contextmanager
def open_runner(*, progress: bool = False, local: bool = False) -> Iterator[Runner]:
    """A ``local`` one leaves nothing on a cluster, so what it prepares outlives it."""
    with ExitStack() as stack:
        stack.enter_context(kernel_settings())
        display = open_progress(progress, stack)
        client = None if local else active_client()
        if client is None:
            yield _Threads(stack, display)
            return
        cluster = _Cluster(stack, display, client)
        try:
            yield cluster
        except Exception as error:
            if not isinstance(error, InputError):
                cluster.explain(error)
            raise
