"""Many small data sets at once: what an analysis offers if it has a kernel for them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Stream
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.rows import Rows


@dataclass(frozen=True, eq=False)
class Stack:
    """Data sets with the same columns and one response. A row with a NaN is a gap."""

    design: Design
    x: Floats
    """Data sets by rows by predictors. A first axis of length one serves all data sets."""
    y: Floats
    """Data sets by rows."""
    offset: Floats | None = None
    """It broadcasts against ``y``, as ``units`` do."""
    units: Ints | None = None
    """The step of each row in time, if the formula's roles have an ``order``."""

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Data sets by rows: where there is no gap."""
        gaps = np.isnan(self.y) | np.isnan(self.x).any(axis=2)
        return np.asarray(~(gaps if self.offset is None else gaps | np.isnan(self.offset)))

    def take(self, index: Ints) -> "Stack":
        x = self.x if len(self.x) == 1 else self.x[index]
        offset, units = (self._some(each, index) for each in (self.offset, self.units))
        return Stack(self.design, x, self.y[index], offset, units)

    def _some(self, values: NDArray[Any] | None, index: Ints) -> NDArray[Any] | None:
        return None if values is None else np.broadcast_to(values, self.y.shape)[index]

    def rows(self, member: int) -> Rows:
        """The complete ones of one data set."""
        own, used = self.take(np.array([member])), self.present[member]
        offset = None if own.offset is None else own.offset[0, used]
        return Rows(own.x[0, used], own.y[0, used, None], offset=offset)


@dataclass(frozen=True, eq=False)
class StackFindings:
    """Of the data sets in a stack whose fit is regular. The others are left to ``Fitting.find``."""

    members: Ints
    """Their positions in the stack."""
    outputs: dict[str, Floats]
    """The values of the cube's variables, each with the members along its first axis."""
    states: Any
    """For replicates. ``states[i]`` is what ``Fitting.find`` would give for ``members[i]``."""
    warnings: Sequence[str] = ()
    """Those that hold for all."""


Streams = Stream | Sequence[Stream]
"""One that all data sets share, over all rows of the stack, or one for each one's complete rows."""


class StackAnalysis(ABC):
    """An ``Analysis`` may be this too. No result may depend on the other data sets of a stack."""

    @property
    @abstractmethod
    def stacks(self) -> bool:
        """Whether its options allow a kernel at all. If not, no data need be loaded to ask."""

    @abstractmethod
    def stack_key(self, design: Design, rows: int) -> Hashable | None:
        """Data sets with equal keys may be stacked. None if the kernel does not suit this one."""

    @abstractmethod
    def find_all(self, stack: Stack, outputs: Collection[str]) -> StackFindings:
        """Analyses with equal ``Fitting`` share the result."""

    @abstractmethod
    def replicate_all(
        self, stack: Stack, found: StackFindings, streams: Streams, wanted: range
    ) -> Replicates:
        """With the members along a first axis."""
