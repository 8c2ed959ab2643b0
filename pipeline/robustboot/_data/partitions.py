"""Partitions of rows, and how those that are costly to read are kept for later passes."""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import pyarrow as pa

from robustboot._data.fingerprint import Fingerprint
from robustboot._data.tables import Table
from robustboot._errors import InputError
from robustboot._paths import redacted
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
    origins: Sequence[str] = ()
    """Where each is read from, if that is something that can change while a job runs."""
    costly: bool = False
    """Whether reading one again would repeat real work, such as parsing text."""
    resident: bool = False
    """Whether all of them are known to fit in memory."""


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
    thing, and use a temporary file. Each gives the same rows every time, or an ``InputError``.
    """
    parts, origins = partitions.parts, partitions.origins
    if change is None and not partitions.costly:
        if not origins:
            return parts
        pins = _pins(parts, origins, runner) if len(parts) == 1 else list(map(Pin, origins))
        return Rereadable(parts, pins)
    keep: Callable[[Table], Reader] = InMemory
    if not (runner.is_cluster or partitions.resident or len(parts) == 1):
        spill = _Spill()
        runner.stack.callback(spill.close)
        keep = spill.add
    held = runner.persist([task(_read, keep, change)(part) for part in parts], "Reading")
    return _pin_on_workers(held, origins, runner) if origins and runner.is_cluster else held


@dataclass(frozen=True)
class Pin:
    """What a partition held when it was first read.

    It goes by the values, since times and sizes of files can mislead in both directions.
    """

    origin: str
    digest: int | None = None
    """None until that first reading."""

    def read(self, reader: Reader) -> Table:
        if self.digest is None:
            return reader()
        try:
            table = reader()
        except MemoryError:
            raise
        except Exception as error:  # a library can fail in any way on what is half written
            raise self._changed(f"can no longer be read ({redacted(str(error))})") from None
        if Fingerprint.of(table).digest != self.digest:
            raise self._changed("has changed")
        return table

    def confirm(self, reader: Reader) -> Reader:
        self.read(reader)
        return reader

    def _changed(self, fate: str) -> InputError:
        return InputError(
            f"{self.origin} {fate} since the job first read it; restore the data and run the job "
            "again, or start afresh once nothing writes to them"
        )


class Rereadable(Sequence[Partition]):
    """Partitions that any worker can read again. The first scan of the rows gives their digests."""

    def __init__(self, readers: list[Reader], pins: list[Pin]) -> None:
        self.readers, self.pins = readers, pins
        self.shelves: dict[range, Any] = {}
        """The runs in which passes read them; see ``shelves.py``."""

    def __len__(self) -> int:
        return len(self.readers)

    def __getitem__(self, index: Any) -> Any:
        return partial(self.pins[index].read, self.readers[index])


def _pins(parts: Sequence[Partition], origins: Sequence[str], runner: Runner) -> list[Pin]:
    pairs = zip(origins, parts, strict=True)
    return runner.compute([task(_first_read, name)(part) for name, part in pairs], "Checksumming")


def _first_read(origin: str, reader: Reader) -> Pin:
    return Pin(origin, Fingerprint.of(reader()).digest)


def _pin_on_workers(futures: list[Any], origins: Sequence[str], runner: Runner) -> list[Partition]:
    """What a lost worker held is read anew from its origin, and then passes through its pin."""
    pairs = zip(_pins(futures, origins, runner), futures, strict=True)
    pinned = runner.persist([task(pin.confirm)(future) for pin, future in pairs], "Checksumming")
    for future in futures:  # or Dask would count the rows twice, and spill them twice
        future.release()
    return pinned


def keep_all(tables: Iterable[Table], runner: Runner) -> list[Partition]:
    """Hold tables that only the client can read, with no more than one of them in its memory."""
    if runner.is_cluster:
        return [runner.share(InMemory(table), table.nbytes) for table in tables]
    return list(map(_Spill().add, tables))  # closed with its last reader, which a result may hold


def _read(
    keep: Callable[[Table], Reader], change: Callable[[Table], Table] | None, reader: Reader
) -> Reader:
    return keep(reader() if change is None else change(reader()))


class _Spill:
    """Tables in one file without a name, so that not even a killed process leaves it behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def add(self, table: Table) -> Reader:
        buffer = _to_bytes(table)
        with self._lock:
            start = self._file.seek(-self._file.tell() % mmap.ALLOCATIONGRANULARITY, 1)
            self._file.write(buffer)
            self._file.flush()
        return _Spilled(self, start, len(buffer))

    def read(self, start: int, size: int) -> Table:
        mapped = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=start)
        return _from_bytes(mapped)


@dataclass(frozen=True)
class _Spilled:
    spill: _Spill
    start: int
    size: int

    def __call__(self) -> Table:
        return self.spill.read(self.start, self.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory(self()).__reduce__()  # another process cannot open the file
