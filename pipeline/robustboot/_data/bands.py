"""A variable of a grid, cut into bands: runs of cells, each with all of its rows.

A band is a table of one column, which has the rows of its first cell, then those of the next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise, product
from typing import Any

import dask.array
import numpy as np

from robustboot._data.grid import Grid, pieces
from robustboot._data.partitions import InMemory, Partition, Partitions, hold
from robustboot._data.shuffle import shuffle
from robustboot._data.tables import Table
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.numerics.arrays import Ints

Convert = Callable[[np.ndarray], Table]
Chunks = tuple[tuple[int, ...], ...]


def cut_into_bands(
    array: Any, grid: Grid, most: int, convert: Convert, origin: str, runner: Runner
) -> list[Partition]:
    """Of ``grid.spans(most)``. The array has the grid's dimensions, and then that of the rows.

    Each chunk of a Dask array is computed once, whichever way the chunks lie.
    """
    if not isinstance(array, dask.array.Array):
        boxes = (_slices(grid, span) for span in grid.spans(most))
        return [runner.share(_View(convert, array[box]), array[box].nbytes) for box in boxes]
    blocks = array.to_delayed().ravel()
    parts = [task(_read, convert)(block) for block in blocks]
    origins = [f"chunk {i} of {origin}" for i in range(len(parts))]
    held = hold(Partitions(parts, origins, costly=True), runner)
    bands = (*map(pieces, grid.sizes.values(), grid.tile(most).values()), array.shape[-1:])
    sizes = reduce(np.kron, map(_overlaps, array.chunks, bands))
    finish = partial(_by_cell, array.chunks, bands)
    return shuffle(held, sizes, finish, runner, resident=False)


def _slices(grid: Grid, span: range) -> tuple[slice, ...]:
    return tuple(slice(each.start, each.stop) for each in grid.box(span).values())


@dataclass(frozen=True, eq=False)
class _View:
    """Reads a band of an array in memory, of which no second copy is kept."""

    convert: Convert
    values: np.ndarray

    def __call__(self) -> Table:
        return self.convert(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory(self()).__reduce__()


def _read(convert: Convert, values: np.ndarray) -> InMemory:
    return InMemory(convert(values))


def _overlaps(chunks: Any, bands: Any) -> Ints:
    """Along one dimension: the length that each chunk shares with each band."""
    ends, others = np.cumsum([0, *chunks])[:, None], np.cumsum([0, *bands])
    shared = np.minimum(ends[1:], others[1:]) - np.maximum(ends[:-1], others[:-1])
    return np.asarray(shared.clip(min=0))


def _by_cell(chunks: Chunks, bands: Any, band: int, table: Table) -> Table:
    """From the parts of chunks that lie in a band, one after another."""
    place = np.unravel_index(band, tuple(map(len, bands)))
    lengths = [_overlaps(c, b)[:, i] for c, b, i in zip(chunks, bands, place, strict=True)]
    cuts = [[slice(*ends) for ends in pairwise(accumulate(n[n > 0], initial=0))] for n in lengths]
    rows, first = np.empty([n.sum() for n in lengths], np.int64), 0
    for box in product(*cuts):
        part = rows[box]
        part[...] = np.arange(first, first := first + part.size).reshape(part.shape)
    return table.take(rows.ravel())
