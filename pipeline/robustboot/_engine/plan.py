"""A job that has seen its data, and the steps that fill its cube."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks, Outline
from robustboot._engine.datasets.base import Scenario, Supply
from robustboot._engine.fit_cells import Brief


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps are listed lazily: a campaign may have more than the client should hold."""

    supply: Supply
    scenarios: list[Scenario]
    outline: Outline
    chunks: Chunks
    seed: int
    redraw: int
    attrs: dict[str, Any]

    @property
    def n_cells(self) -> int:
        return self.outline.sizes["scenario"] * self.outline.sizes["run"]

    @cached_property
    def ranges(self) -> list[range]:
        """The chunks of replicates."""
        every, size = range(self.outline.replicates), self.chunks.replicate
        return [every[first : first + size] for first in every[::size]]

    def first_steps(self) -> Iterator[Region]:
        """These make the fits."""
        for region in self.supply.regions(self.scenarios, self.chunks):
            yield (
                replace(region, replicates=self.ranges[0]) if self._is_one_step(region) else region
            )

    def later_steps(self) -> Iterator[Region]:
        """These make replicates of fits that are in the cube."""
        for region in self.supply.regions(self.scenarios, self.chunks):
            if not self._is_one_step(region):
                yield from (replace(region, replicates=each) for each in self.ranges)

    def is_scattered(self, region: Region) -> bool:
        return self.supply.is_scattered(self._members(region))

    def brief(self, region: Region) -> Brief:
        probabilities = self.outline.probabilities
        return Brief(self._members(region), self._positions, self.seed, self.redraw, probabilities)

    def _is_one_step(self, region: Region) -> bool:
        return len(self.ranges) == 1 and not self.is_scattered(region)

    def _members(self, region: Region) -> tuple[Scenario, ...]:
        return tuple(self.scenarios[i] for i in region.scenarios)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.outline.parameters)}
