"""Partitions in runs, one for each task of a pass, so that its graph follows the workers."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import cloudpickle
from dask.delayed import Delayed

from robustboot._data.fingerprint import Fingerprint
from robustboot._data.partitions import InMemory, Partition, Pin, Reader, Rereadable
from robustboot._data.tables import Table
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot._scheduling.tree import cut

_LEEWAY = 2  # a partition is kept if it is at most so many times as large as the one measured


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive partitions that one task reads."""

    indices: range
    _source: Any
    """What Dask turns into a ``_Shelf``, or into the reader of a single partition."""
    _digests: list[int | None] | None = None

    def task(self, function: Callable[..., Any], *constants: Any) -> Callable[..., Delayed]:
        """Like ``task``, with the list of readers as the last argument of ``function``."""
        opened = partial(_with_readers, function, self._digests, constants)
        vars(opened)["__name__"] = function.__name__
        return partial(task(opened), self._source)


def _with_readers(
    function: Callable[..., Any], digests: Any, constants: Any, source: Any, *inputs: Any
) -> Any:
    readers = source.readers(digests) if isinstance(source, _Shelf) else [source]
    return function(*constants, *inputs, readers)


class _Shelf:
    """The readers of a run. It is pickled once, however many passes send it to a worker."""

    def __init__(self, readers: Sequence[Reader], origins: Sequence[str] = ()) -> None:
        self._readers, self._origins = readers, origins

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return bytes(cloudpickle.dumps((self._readers, self._origins)))

    def readers(self, digests: list[int | None] | None) -> list[Reader]:
        if digests is None:
            return list(self._readers)
        pins = map(Pin, self._origins, digests)
        return [partial(pin.read, each) for pin, each in zip(pins, self._readers, strict=True)]

    def loaded(self, largest: int, digests: list[int | None]) -> "_Loaded":
        kept = {}
        for i, reader in enumerate(self.readers(digests)):
            if (table := reader()).nbytes <= largest:
                kept[i] = InMemory(table), Fingerprint.of(table).digest
        return _Loaded(self, kept)


class _Packed(_Shelf):
    """The scheduler passes it on without opening it."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def readers(self, digests: list[int | None] | None) -> list[Reader]:
        return _Shelf(*pickle.loads(self._pickled)).readers(digests)


class _Loaded(_Shelf):
    """In a worker's memory. If that is lost, the rows are read anew and meet their pins."""

    def __init__(self, shelf: _Shelf, kept: dict[int, tuple[InMemory, int]]) -> None:
        self._shelf, self._kept = shelf, kept

    def __reduce__(self) -> tuple[Any, ...]:
        return _Loaded, (self._shelf, self._kept)

    def __sizeof__(self) -> int:
        return sum(reader.__sizeof__() for reader, _ in self._kept.values())

    def readers(self, digests: list[int | None] | None) -> list[Reader]:
        readers = self._shelf.readers(digests)
        for i, (reader, digest) in self._kept.items():
            if digests is not None and digests[i] in (None, digest):
                readers[i] = reader
        return readers


def runs_of(partitions: Sequence[Partition], runner: Runner) -> list[Run]:
    if isinstance(partitions, Rereadable):
        return [
            Run(run, shelf, [partitions.pins[i].digest for i in run])
            for run, shelf in _shelves(partitions, runner).items()
        ]
    if runner.is_cluster:  # they lie on the workers already, each on whichever made it
        return [Run(range(i, i + 1), each) for i, each in enumerate(partitions)]
    runs = cut(len(partitions), runner.threads)
    return [Run(run, _Shelf([partitions[i] for i in run])) for run in runs]


def _shelves(partitions: Rereadable, runner: Runner) -> dict[range, Any]:
    """They are cut anew when a growing cluster could use more of them."""
    if len(runs := cut(len(partitions), runner.threads)) > len(partitions.shelves):
        for old in partitions.shelves.values():
            runner.release(old)
        partitions.shelves = _new_shelves(partitions, runs, runner)
    return partitions.shelves


def _new_shelves(partitions: Rereadable, runs: list[range], runner: Runner) -> dict[range, Any]:
    readers, pins = partitions.readers, partitions.pins
    shelves = {
        run: _Shelf([readers[i] for i in run], [pins[i].origin for i in run]) for run in runs
    }
    (size,) = runner.compute([task(_size, partitions[0])()], "Reading")
    if not runner.can_keep(size * len(partitions)):
        return shelves
    loads = [
        task(shelf.loaded, _LEEWAY * size, [pins[i].digest for i in run])()
        for run, shelf in shelves.items()
    ]
    return dict(zip(runs, runner.persist(loads, "Reading"), strict=True))


def _size(reader: Callable[[], Table]) -> int:
    return int(reader().nbytes)


def pin(partitions: Sequence[Partition], digests: Sequence[int]) -> None:
    """Hold the partitions to what the first scan, of all their rows, found."""
    if isinstance(partitions, Rereadable):
        partitions.pins = [Pin(a.origin, b) for a, b in zip(partitions.pins, digests, strict=True)]
