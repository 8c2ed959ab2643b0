"""Completing the cells of a stack of data sets, with array assignments for all at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustboot._analyses.stack import Stack, StackAnalysis, StackFindings, Streams
from robustboot._cube.blocks import Block
from robustboot._cube.schema import FIT_WARNING, VARIABLES
from robustboot._engine.fit_cells import TaskContext
from robustboot._engine.kept_intervals import kept_intervals
from robustboot._formula.model_matrix import Design
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.status import ReplicateStatus, Status


@dataclass(frozen=True, eq=False)
class Batch:
    """A stack, and where the results of each of its data sets belong in a block."""

    stack: Stack
    scenarios: Ints
    """Data sets by analyses. These have one ``Fitting``."""
    columns: Ints
    streams: Streams
    n_dropped: Ints
    designs: Sequence[Design] = ()
    """Of each data set, unless all have that of the stack."""


def complete_batch(context: TaskContext, block: Block, batch: Batch) -> None:
    """What is irregular stays pending, for ``SharedFit``."""
    analyses = [context.scenarios[i].analysis for i in batch.scenarios[0]]
    first, fitting = analyses[0], analyses[0].fitting
    assert isinstance(first, StackAnalysis)
    labels = fitting.parameters(batch.stack.design)
    if not context.positions.keys() >= set(labels):
        return
    found = first.find_all(batch.stack, [name for name in fitting.outputs if name in block.arrays])
    if not len(found.members):
        return
    places = np.array([context.positions[label] for label in labels])
    for analysis, scenarios in zip(analyses, batch.scenarios[found.members].T, strict=True):
        assert isinstance(analysis, StackAnalysis)
        cells = _Cells(block, scenarios, batch.columns[found.members], places)
        is_new = cells.get("status") == Status.PENDING
        if is_new.any():
            cells.put(is_new, **_of_fits(context, block, batch, found))
        if block.region.replicates:
            _add_replicates(context, analysis, batch, found, cells, is_new)


def _of_fits(
    context: TaskContext, block: Block, batch: Batch, found: StackFindings
) -> dict[str, Any]:
    values: dict[str, Any] = {
        **found.outputs,
        "n_obs": batch.stack.present.sum(axis=1)[found.members],
        "n_dropped": batch.n_dropped[found.members],
        "message": FIT_WARNING + "; ".join(found.warnings) if found.warnings else "",
        "status": Status.OK,
    }
    if context.redraw:
        values["redraws"] = 0
    if "fit" in block.arrays:
        records = []
        for i, member in enumerate(found.members.tolist()):
            scenario = context.scenarios[batch.scenarios[member, 0]]
            design = batch.designs[member] if batch.designs else batch.stack.design
            records.append(
                scenario.analysis.fitting.record(found.states[i], design, scenario.group)
            )
        values["fit"] = np.array(records, dtype=object)
    return values


def _add_replicates(
    context: TaskContext,
    analysis: StackAnalysis,
    batch: Batch,
    found: StackFindings,
    cells: "_Cells",
    is_new: Any,
) -> None:
    wanted = cells.block.region.replicates
    if context.probabilities is not None:
        if is_new.any():
            made = analysis.replicate_all(batch.stack, found, batch.streams, wanted)
            fit = found.outputs["estimate"], found.outputs["acceleration"]
            cells.put(is_new, **kept_intervals(made, *fit, context.kinds, context.probabilities))
        return
    is_own = is_new | ("fit" not in cells.block.arrays)
    if not is_own.all():
        is_own |= _is_as_stored(cells, found)
    is_pending = cells.get("replicate_status") == np.int8(ReplicateStatus.PENDING)
    firsts, is_wanted = is_pending.argmax(axis=1), is_own & is_pending.any(axis=1)
    for first in np.unique(firsts[is_wanted]).tolist():
        made = analysis.replicate_all(batch.stack, found, batch.streams, wanted[first:])
        where = is_wanted & (firsts == first)
        cells.put(where, first, replicates=made.values, replicate_status=made.status)


def _is_as_stored(cells: "_Cells", found: StackFindings) -> Any:
    """A fit that the general path or another processor made goes on from its own record."""
    same = [
        np.isclose(cells.get(name)[:, cells.places], values, 0, 0, equal_nan=True).all(axis=1)
        for name, values in found.outputs.items()
        if VARIABLES[name].leading == ("parameter",)
    ]
    return np.all(same, axis=0)


@dataclass(frozen=True, eq=False)
class _Cells:
    """Some cells of a block, which run along the first axis of all values."""

    block: Block
    scenarios: Ints
    columns: Ints
    places: Ints
    """Where their parameters lie in the cube."""

    def get(self, name: str) -> Any:
        return self._by_cell(name)[self.scenarios, self.columns]

    def put(self, where: Any, first_replicate: int = 0, **values: Any) -> None:
        where = slice(None) if where.all() else where
        for name, value in values.items():
            array, dims = self._by_cell(name), VARIABLES[name].leading
            if "replicate" in dims:
                array = array[:, :, first_replicate:]
            value = value[where] if np.ndim(value) else value
            array[self.scenarios[where], self.columns[where]] = self._widened(value, dims, array)
            self.block.changed.add(name)

    def _by_cell(self, name: str) -> Any:
        return np.moveaxis(self.block.arrays[name], (-2, -1), (0, 1))

    def _widened(self, value: Any, dims: tuple[str, ...], array: Any) -> Any:
        """With NaN for the parameters that only other scenarios have."""
        if not dims or np.array_equal(self.places, range(array.shape[-1])):
            return value
        for axis in (axis for axis, dim in enumerate(dims, 1) if dim.startswith("parameter")):
            wide = np.full((*value.shape[:axis], array.shape[-1], *value.shape[axis + 1 :]), np.nan)
            wide[(slice(None),) * axis + (self.places,)] = value
            value = wide
        return value
