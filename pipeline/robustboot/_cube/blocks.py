"""Blocks: the part of a cube that one task reads, completes and writes back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from robustboot._cube.layout import CubeLayout
from robustboot._cube.schema import REPLICATE_VARIABLES, VARIABLES


@dataclass(frozen=True)
class Region:
    """Whole chunks, so that no two tasks ever write to the same one."""

    scenarios: tuple[int, ...]
    runs: range
    replicates: range = range(0)

    def index(self, name: str) -> tuple[Any, ...]:
        """Into an array of all scenarios and runs."""
        replicates = slice(self.replicates.start, self.replicates.stop)
        leading = [replicates if d == "replicate" else slice(None) for d in VARIABLES[name].leading]
        span = range(self.scenarios[0], self.scenarios[-1] + 1)
        is_span = self.scenarios == tuple(span)
        scenarios = slice(span.start, span.stop) if is_span else list(self.scenarios)
        return (*leading, scenarios, slice(self.runs.start, self.runs.stop))

    def boxes(self) -> Iterator[tuple[slice, dict[str, range]]]:
        """For each run of consecutive scenarios: where it lies in a block, and in the cube."""
        for _, pairs in groupby(enumerate(self.scenarios), lambda pair: pair[1] - pair[0]):
            places, scenarios = zip(*pairs, strict=True)
            span = range(scenarios[0], scenarios[-1] + 1)
            box = {"replicate": self.replicates, "scenario": span, "run": self.runs}
            yield slice(places[0], places[-1] + 1), box

    def shape(self, name: str, sizes: Mapping[str, int]) -> tuple[int, ...]:
        own = {**sizes, "replicate": len(self.replicates)}
        return (*(own[dim] for dim in VARIABLES[name].leading), len(self.scenarios), len(self.runs))

    def variables(self, layout: CubeLayout) -> list[str]:
        return [n for n in layout.variables if self.replicates or n not in REPLICATE_VARIABLES]


@dataclass(eq=False)
class Block:
    """The last two axes of each array are always scenario and run."""

    region: Region
    arrays: dict[str, Any]
    changed: set[str] = field(default_factory=set)

    @classmethod
    def blank(cls, region: Region, names: list[str], sizes: Mapping[str, int]) -> "Block":
        """In Fortran order, which keeps the values of one cell together."""
        arrays = {
            name: np.full(
                region.shape(name, sizes), VARIABLES[name].fill, VARIABLES[name].dtype, "F"
            )
            for name in names
        }
        return cls(region, arrays)

    @classmethod
    def read(cls, region: Region, names: list[str], cube: Mapping[str, Any]) -> "Block":
        """From the arrays of a cube in memory."""
        return cls(region, {name: np.array(cube[name][region.index(name)]) for name in names})

    def write(self, cube: Mapping[str, Any]) -> None:
        for name in self.changed:
            cube[name][self.region.index(name)] = self.arrays[name]

    def put(self, name: str, index: tuple[Any, ...], value: Any) -> None:
        self.arrays[name][index] = value
        self.changed.add(name)


class BlockIO(Protocol):
    """Gives a task its block, and takes it back. It travels to the worker."""

    def read(self) -> Block: ...

    def marks(self) -> Block:
        """Only as much as tells which cells are done."""

    def write(self, block: Block) -> Block | None:
        """Return what the client must ``collect``."""


class Cube(Protocol):
    """A cube that is being filled."""

    resumed: bool
    """Whether some of it may be done already."""

    def block_io(self, region: Region, *, blank: bool) -> BlockIO:
        """``blank`` says that nothing in the region is done, so nothing need be read."""

    def collect(self, block: Block | None) -> None: ...
