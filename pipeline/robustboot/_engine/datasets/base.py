"""What the engine asks of data, whether they are read or generated."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from robustboot._analyses.base import Analysis, Fitting
from robustboot._analyses.stack import Stack
from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks
from robustboot._data.partitions import Partition
from robustboot._data.tables import Table
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._methods.base import Stream
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True, eq=False)
class Scenario:
    label: str
    dataset: str
    """The label of its group or design."""
    analysis: Analysis
    coordinates: dict[str, Any]
    parameters: tuple[str, ...]
    n_obs: int
    references: Mapping[str, Any]
    """The reference level of each factor where none of its levels is missing."""
    truth: Mapping[str, float] | None = None
    """For generated data."""
    group: Mapping[str, Any] = field(default_factory=dict)
    """Its values in the columns of ``by``."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One data set as one formula sees it."""

    design: Design | FitError
    n_obs: int = 0
    n_dropped: int = 0
    present: NDArray[np.bool_] | None = None
    """For a cell of a grid that has gaps, which rows of the whole axis it has."""

    @classmethod
    def of(cls, formula: Formula, table: Table) -> "Sample":
        """Of rows that are all at hand."""
        try:
            summary = ColumnSummary.of(formula, table)
            design = no_rows(formula, summary) or Design.from_rows(formula, summary, table)
        except InputError as error:
            return cls(bad_data(error))
        return cls(design, summary.roles.n, summary.n_dropped)

    def meeting(self, fitting: Fitting, table: Table, stream: Stream) -> "Sample":
        """As ``fitting`` sees it in a task that holds the ``table``."""
        if not fitting.needs_table or isinstance(self.design, FitError):
            return self
        return replace(self, design=fitting.meet(self.design, table, stream))

    def parameters(self, fitting: Fitting) -> tuple[str, ...]:
        """Their labels, or the ``FitError`` that says why this data set has none."""
        if isinstance(self.design, FitError):
            raise self.design
        try:
            return fitting.parameters(self.design)
        except InputError as error:
            raise bad_data(error) from None


def bad_data(error: InputError) -> FitError:
    """What is wrong with one data set spoils that one only."""
    return FitError(Status.BAD_DATA, str(error))


def no_rows(formula: Formula, summary: ColumnSummary) -> FitError | None:
    if summary.n_obs:
        return None
    reason = (
        f"each of the {summary.n_dropped:,} rows lacks a value that {formula.text!r} needs"
        + ", or has a weight of zero" * bool(formula.roles.weights)
    )
    return FitError(Status.TOO_FEW_ROWS, reason if summary.n_dropped else "the data have no rows")


class Loader(Protocol):
    """Gives a task whole data sets."""

    def load(
        self, dataset: str, fitting: Fitting, run: int, redraws: int
    ) -> tuple[Sample, Table]: ...


class GridLoader(ABC):
    """A ``Loader`` whose runs are the cells of a grid. They share the weights of the first run."""

    @abstractmethod
    def stack(self, fitting: Fitting, runs: range) -> Stack | None:
        """All these cells over the whole axis, if they have one design."""

    @abstractmethod
    def load(self, dataset: str, fitting: Fitting, run: int, redraws: int) -> tuple[Sample, Table]:
        """One cell."""


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of a data set within one partition."""

    partition: int
    start: int
    stop: int
    position: int
    """How many complete rows of the data set come before them."""


@dataclass(frozen=True, eq=False)
class PartitionedData:
    """Data sets that no task can hold."""

    partitions: Sequence[Partition]
    samples: dict[tuple[str, Fitting], tuple[Sample, list[Piece]]]


class DatasetProvider(Protocol):
    """The data sets of a job: the groups of real data, or the draws of a generator."""

    runs: int | None
    """How many data sets each scenario has; None for one, in a cube without ``run``."""
    redraw: int
    """How often a data set that cannot be fitted may be replaced."""
    trial_runs: int
    """How many runs of a scenario may be tried, before the job starts, to see one succeed."""
    can_grow: bool
    """Whether a stored cube may gain scenarios, and must therefore record their order."""
    scenarios: list[Scenario]
    fingerprint: dict[str, Any]
    attributes: dict[str, Any]
    """For the cube."""

    def scenarios_per_chunk(self, most: int) -> int: ...

    def regions(self, scenarios: Sequence[Scenario], chunks: Chunks) -> Iterator[Region]:
        """Cells that are best computed together, without replicates. They cover the cube once."""

    def is_partitioned(self, scenarios: Sequence[Scenario]) -> bool: ...

    def loader(self, scenarios: Sequence[Scenario], runs: range) -> Any:
        """What Dask turns into a ``Loader``, if the scenarios are not partitioned."""

    def partitioned(self, scenarios: Sequence[Scenario]) -> PartitionedData: ...
