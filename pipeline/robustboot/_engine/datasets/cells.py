"""The cells of a grid within a task: as tables, one by one, or as a stack."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._analyses.base import Fitting
from robustboot._analyses.stack import Stack
from robustboot._data.partitions import Reader
from robustboot._data.tables import Table, concatenate, from_columns
from robustboot._engine.datasets.base import GridLoader, Sample, bad_data, no_rows
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.model_matrix import Design, is_complete
from robustboot._formula.parse import Formula, parse
from robustboot_kernels.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Consecutive cells, with all their rows: a gap is a row with a missing value."""

    columns: tuple[str, ...]
    shared: Table
    """The columns that are the same in every cell."""
    own: dict[str, Any]
    """The others, with the rows of one cell after those of another."""
    length: int
    count: int

    @classmethod
    def read(
        cls,
        columns: tuple[str, ...],
        shared: Table,
        length: int,
        spans: list[range],
        bands: Mapping[str, list[Reader]],
    ) -> "Cells":
        """The ``spans`` are the cells that are wanted from each band."""
        own = {}
        for name, readers in bands.items():
            pairs = zip(readers, spans, strict=True)
            cuts = [read().slice(span.start * length, len(span) * length) for read, span in pairs]
            column = concatenate(cuts)[name]
            own[name] = column.cast(pa.float64()) if column.type == pa.float32() else column
        return cls(columns, shared, own, length, sum(map(len, spans)))

    @cached_property
    def table(self) -> Table:
        """Of all cells, in which a value may be infinite."""
        rows = np.tile(np.arange(self.length), self.count)
        parts = {name: self.shared[name].take(rows) for name in self.shared.column_names} | self.own
        return pa.table({name: parts[name] for name in self.columns})

    def one(self, cell: int) -> Table:
        own = {name: each.slice(cell * self.length, self.length) for name, each in self.own.items()}
        checked = from_columns(own, "this cell")
        return pa.table({n: (checked if n in own else self.shared)[n] for n in self.columns})

    def counts(self, formula: Formula) -> Ints:
        """How many complete rows each has; -1 if it has an infinite value."""
        usable = is_complete(self.table, formula.columns).reshape(self.count, self.length)
        counts = usable.sum(axis=1)
        for name, column in self.own.items():
            if name in formula.columns and pa.types.is_floating(column.type):
                counts[np.isinf(column.to_numpy()).reshape(usable.shape).any(axis=1)] = -1
        return np.asarray(counts)

    def fullest(self, formula: Formula) -> tuple[int, Table | None]:
        """How many rows the cell with the fewest gaps has, and its table if that is sound."""
        counts = self.counts(formula)
        cell = int(counts.argmax())
        if counts[cell] < 0:
            return -1, None
        # A copy, since a slice would keep all cells in memory and take them to the client.
        return int(counts[cell]), self.one(cell).take(np.arange(self.length))


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a formula turns the cells of one grid into rows."""

    design: Design
    """With the levels of all cells."""
    state: dict[str, Any]
    """Of the transforms of shared columns. It is the same in all cells, whatever their gaps."""

    @classmethod
    def of(cls, formula: Formula, summary: ColumnSummary, shared: Table, cell: Table) -> "Encoding":
        state: dict[str, Any] = {}
        for call in formula.stateful:
            alone = parse(f"{call.key} ~ 1", formula.variables)
            if set(alone.variables) <= set(shared.column_names):
                found = Design.from_rows(alone, ColumnSummary.of(alone, shared), shared)
                state[call.key] = found.state.get(call.key, {})
        return cls(Design.from_rows(formula, summary, cell, state), state)

    @cached_property
    def is_common(self) -> bool:
        """Whether a row has the same meaning in every cell that has all levels."""
        formula = self.design.formula
        return not formula.non_rowwise_term and all(c.key in self.state for c in formula.stateful)

    def sample(self, table: Table) -> Sample:
        """Of one cell."""
        formula, common = self.design.formula, self.design
        summary = ColumnSummary.of(formula, table)
        if error := no_rows(formula, summary):
            return Sample(error, 0, summary.n_dropped)
        levels = summary.levels(), summary.made_levels()
        if self.is_common and levels == (common.levels, common.made_levels):
            design = replace(common, roles=summary.roles)
        else:
            design = Design.from_rows(formula, summary, table, self.state)
        present = _present(formula, table) if summary.n_dropped else None
        return Sample(design, summary.roles.n, summary.n_dropped, present)


def _present(formula: Formula, table: Table) -> Any:
    present = is_complete(table, formula.required)
    for name in formula.roles.weights:
        present &= table[name].to_numpy() != 0
    return present


@dataclass(frozen=True, eq=False)
class CellLoader(GridLoader):
    encodings: Mapping[Fitting, Encoding]
    first: int
    """The number in the grid of the first of the ``cells``."""
    cells: Cells

    def stack(self, fitting: Fitting, runs: range) -> Stack | None:
        encoding, cells = self.encodings[fitting], self.cells
        design = encoding.design
        order = design.formula.roles.order
        is_timed = order in cells.shared.column_names and not cells.shared[order].null_count
        if not encoding.is_common or len(design.responses) != 1:
            return None
        if design.formula.roles.columns != (order,) * is_timed:
            return None
        table = cells.table.slice(
            (runs.start - self.first) * cells.length, len(runs) * cells.length
        )
        try:
            matrix = design.padded(table).reshape(len(runs), cells.length, -1)
        except InputError:  # each cell will tell whether it is at fault
            return None
        x, y, offsets = np.split(matrix, [len(design.predictors), design.width], axis=2)
        if design.formula.predictor_columns.isdisjoint(cells.own):
            x = np.fmax.reduce(x, axis=0, keepdims=True)  # which fills the gaps of each other
        offset = offsets.sum(axis=2) if design.formula.has_offset else None
        steps = design.roles.axis.step_of(order, cells.shared[order]) if order else None
        return Stack(design, x, y[..., 0], offset, steps)

    def load(self, dataset: str, fitting: Fitting, run: int, redraws: int) -> tuple[Sample, Table]:
        try:
            table = self.cells.one(run - self.first)
            return self.encodings[fitting].sample(table), table
        except InputError as error:
            return Sample(bad_data(error)), self.cells.shared
