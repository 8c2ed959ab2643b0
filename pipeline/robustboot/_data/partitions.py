"""Partitions of rows, and how those that are costly to read are kept for later passes."""

import mmap
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, Protocol, TypeAlias

import pyarrow as pa

from robustboot._data.tables import Table
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task

Reader: TypeAlias = Callable[[], Table]
Partition: TypeAlias = Any
"""A ``Reader``, or what Dask turns into one when it is the argument of a task."""

MAX_VALUES = 2**22
"""About how many numbers a task holds at a time."""


def rows_per_partition(width: int) -> int:
    return min(2**18, max(2**11, MAX_VALUES // max(width, 1)))


@dataclass(frozen=True)
class Partitions:
    parts: list[Partition]
    costly: bool = False
    """Whether reading one again would repeat real work, such as parsing text."""
    resident: bool = False
    """Whether all of them are known to fit in memory."""


class Source(Protocol):
    @property
    def name(self) -> str:
        """For messages and the cube's attributes; never holds credentials."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    def partitions(self, columns: tuple[str, ...], runner: Runner, *, whole: bool) -> Partitions:
        """These columns, in order of rows. With ``whole``, data in memory is not cut up."""


class InMemory:
    """A reader of rows that are at hand."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __call__(self) -> Table:
        return self._table

    def __sizeof__(self) -> int:
        return int(self._table.nbytes)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would send all of the table that a slice was cut from.
        return _received, (_to_bytes(self._table),)


def _to_bytes(table: Table) -> Any:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _from_bytes(buffer: Any) -> Table:
    return pa.ipc.open_stream(pa.py_buffer(buffer)).read_all()


def _received(buffer: Any) -> InMemory:
    return InMemory(_from_bytes(buffer))


def hold(
    partitions: Partitions, runner: Runner, change: Callable[[Table], Table] | None = None
) -> Sequence[Partition]:
    """Partitions that are cheap to read many times, after an optional ``change`` to each.

    A cluster keeps them on its workers, which spill to their own disks. Threads have no such
    thing, and use a temporary file.
    """
    if change is None and not partitions.costly:
        return partitions.parts
    keep: Callable[[Table], Reader] = InMemory
    if not (runner.is_cluster or partitions.resident or len(partitions.parts) == 1):
        keep = _Spill.of(runner).add
    return runner.persist([task(_read, keep, change)(part) for part in partitions.parts], "Reading")


def keep_all(tables: Iterable[Table], runner: Runner) -> list[Partition]:
    """Hold tables that only the client can read, with no more than one of them in its memory."""
    if runner.is_cluster:
        return [runner.share(InMemory(table), table.nbytes) for table in tables]
    return list(map(_Spill.of(runner).add, tables))


def _read(
    keep: Callable[[Table], Reader], change: Callable[[Table], Table] | None, reader: Reader
) -> Reader:
    return keep(reader() if change is None else change(reader()))


class _Spill:
    """Tables in one file without a name, so that not even a killed process leaves it behind."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()

    @classmethod
    def of(cls, runner: Runner) -> "_Spill":
        return cls(runner.stack.enter_context(tempfile.TemporaryFile()))

    def add(self, table: Table) -> Reader:
        buffer = _to_bytes(table)
        with self._lock:
            start = self._file.seek(-self._file.tell() % mmap.ALLOCATIONGRANULARITY, 1)
            self._file.write(buffer)
            self._file.flush()
        return partial(self._read, start, len(buffer))

    def _read(self, start: int, size: int) -> Table:
        mapped = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=start)
        return _from_bytes(mapped)
