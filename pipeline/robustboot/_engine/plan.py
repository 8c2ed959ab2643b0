"""A job that has seen its data, and the steps that fill its cube."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks, CubeLayout
from robustboot._engine.datasets.base import DatasetProvider, Scenario
from robustboot._engine.fit_cells import TaskContext


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps are listed lazily: a campaign may have more than the client should hold."""

    provider: DatasetProvider
    scenarios: list[Scenario]
    layout: CubeLayout
    chunks: Chunks
    seed: int
    attrs: dict[str, Any]

    @property
    def n_cells(self) -> int:
        return self.layout.sizes["scenario"] * self.layout.sizes["run"]

    @cached_property
    def ranges(self) -> list[range]:
        """The chunks of replicates."""
        every, size = range(self.layout.replicates), self.chunks.replicate
        return [every[first : first + size] for first in every[::size]]

    def first_steps(self) -> Iterator[Region]:
        """These make the fits."""
        for region in self.provider.regions(self.scenarios, self.chunks):
            yield (
                replace(region, replicates=self.ranges[0]) if self._is_one_step(region) else region
            )

    def later_steps(self) -> Iterator[Region]:
        """These make replicates of fits that are in the cube."""
        for region in self.provider.regions(self.scenarios, self.chunks):
            if not self._is_one_step(region):
                yield from (replace(region, replicates=each) for each in self.ranges)

    def is_partitioned(self, region: Region) -> bool:
        return self.provider.is_partitioned(self._members(region))

    def context(self, region: Region) -> TaskContext:
        members, redraw, layout = self._members(region), self.provider.redraw, self.layout
        return TaskContext(
            members, self._positions, self.seed, redraw, layout.probabilities, layout.kinds
        )

    def _is_one_step(self, region: Region) -> bool:
        return len(self.ranges) == 1 and not self.is_partitioned(region)

    def _members(self, region: Region) -> tuple[Scenario, ...]:
        return tuple(self.scenarios[i] for i in region.scenarios)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.layout.parameters)}
