"""The cells of a grid, numbered in C order, and the boxes into which they are cut."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Grid:
    sizes: dict[str, int]

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    def tile(self, most: int) -> dict[str, int]:
        """The shape of boxes of at most so many cells, whose numbers are consecutive."""
        shape = {}
        for dim, size in reversed(self.sizes.items()):
            shape[dim] = math.ceil(size / math.ceil(size / max(most, 1)))
            most //= size
        return {dim: shape[dim] for dim in self.sizes}

    def spans(self, most: int) -> Iterator[range]:
        """The cells of each such box."""
        tile, first = self.tile(most), 0
        for lengths in product(*(pieces(self.sizes[dim], step) for dim, step in tile.items())):
            yield range(first, first := first + math.prod(lengths))

    def box(self, span: range) -> dict[str, range]:
        """Where one of the ``spans`` lies."""
        shape = tuple(self.sizes.values())
        corners = zip(*(np.unravel_index(cell, shape) for cell in (span[0], span[-1])), strict=True)
        return {d: range(low, high + 1) for d, (low, high) in zip(self.sizes, corners, strict=True)}


def pieces(size: int, step: int) -> list[int]:
    """The lengths into which ``size`` is cut."""
    return [min(step, size - first) for first in range(0, size, step)]
