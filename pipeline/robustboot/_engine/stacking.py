"""Sorting the data sets of a block into batches, for the analyses that take stacks."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from robustboot._analyses.base import Analysis, Fitting
from robustboot._analyses.stack import Stack, StackAnalysis
from robustboot._cube.blocks import Block
from robustboot._engine.datasets.base import GridLoader, Loader, Sample
from robustboot._engine.datasets.generate import DatasetGenerator
from robustboot._engine.fit_cells import TaskContext, unfinished
from robustboot._engine.fit_stacks import Batch, complete_batch
from robustboot._engine.reference_levels import other_references
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Stream
from robustboot_kernels.numerics.arrays import Ints
from robustboot_kernels.rows import Rows

_BATCH_VALUES = 2**19  # enough to make Python's share small, and few enough for the caches


@dataclass(frozen=True, eq=False)
class Twins:
    """Cells of a grid that have the same data as others, and so can have their results."""

    scenarios: list[int]
    columns: Ints
    originals: Ints

    def copy(self, block: Block) -> None:
        for name in block.changed:
            for scenario in self.scenarios:
                values = block.arrays[name][..., scenario, :]
                values[..., self.columns] = values[..., self.originals]


def complete_stacks(context: TaskContext, block: Block, loader: Loader) -> list[Twins]:
    """Complete what the kernels of the analyses can. Return the twins among what is left."""
    by_fitting, twins = _scenarios_by_fitting(context), []
    if not isinstance(loader, GridLoader):
        for batch in _gathered(context, block, loader, list(by_fitting.values())):
            complete_batch(context, block, batch)
        return []
    for members in by_fitting.values():
        fitting = context.scenarios[members[0]].analysis.fitting
        if not fitting.needs_table and (stack := loader.stack(fitting, block.region.runs)):
            for batch in _slices(context, block, stack, members):
                complete_batch(context, block, batch)
            if set(stack.design.formula.roles.columns) <= {stack.design.formula.roles.order}:
                twins.append(_twins(stack, members, unfinished(block)))
    return twins


def _scenarios_by_fitting(context: TaskContext) -> dict[tuple[str, Fitting], list[int]]:
    found: dict[tuple[str, Fitting], list[int]] = {}
    for i, scenario in enumerate(context.scenarios):
        found.setdefault((scenario.dataset, scenario.analysis.fitting), []).append(i)
    return found


def _batch_size(block: Block, design: Design, rows: int) -> int:
    each = design.width * (len(block.region.replicates) + rows * (design.width + 3) // 2)
    return max(1, _BATCH_VALUES // each)


def _slices(
    context: TaskContext, block: Block, stack: Stack, members: list[int]
) -> Iterator[Batch]:
    first, length = context.scenarios[members[0]], stack.y.shape[1]
    if not (_stacks(first.analysis) and first.analysis.stack_key(stack.design, length)):
        return
    counts, stream = stack.present.sum(axis=1), Stream(context.seed, first.dataset, 0)
    wanted = np.flatnonzero(unfinished(block)[members].any(axis=0) & (counts > 0))
    size = _batch_size(block, stack.design, length)
    for start in range(0, len(wanted), size):
        columns = wanted[start : start + size]
        scenarios = np.tile(members, (len(columns), 1))
        yield Batch(stack.take(columns), scenarios, columns, stream, length - counts[columns])


def _twins(stack: Stack, members: list[int], is_left: NDArray[np.bool_]) -> Twins:
    columns = np.flatnonzero(is_left[members].all(axis=0))
    left = stack.take(columns)
    parts = [left.y, *([] if left.offset is None else [left.offset])]
    if len(stack.x) > 1:
        parts += list(np.moveaxis(left.x, 2, 0))
    values = np.ascontiguousarray(np.hstack([np.where(left.present, a, np.nan) for a in parts]))
    keys = values.view(np.dtype((np.void, 8 * values.shape[1]))).ravel()
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    originals = columns[firsts[kinds]]
    return Twins(members, columns[columns != originals], originals[columns != originals])


@dataclass(frozen=True, eq=False)
class _Loaded:
    scenarios: list[int]
    column: int
    stream: Stream
    sample: Sample
    design: Design
    rows: Rows
    key: Hashable


def _gathered(
    context: TaskContext, block: Block, loader: Loader, members: list[list[int]]
) -> Iterator[Batch]:
    """Data sets with the same predictors, and about as many rows, wait for each other."""
    waiting: dict[Any, list[_Loaded]] = {}
    members = [each for each in members if _stacks(context.scenarios[each[0]].analysis)]
    is_left = unfinished(block)
    wanted = np.array([is_left[each].any(axis=0) for each in members], ndmin=2)
    for column, which in np.argwhere(wanted.T).tolist():  # a run is generated only once
        if loaded := _load(context, block, loader, members[which], column):
            names = tuple(context.scenarios[i].analysis.name for i in loaded.scenarios)
            key = names, loaded.key, len(loaded.rows).bit_length()
            waiting.setdefault(key, []).append(loaded)
            if len(waiting[key]) >= _batch_size(block, loaded.design, len(loaded.rows)):
                yield _stacked(waiting.pop(key))
    yield from map(_stacked, waiting.values())


def _stacks(analysis: Analysis) -> TypeGuard[StackAnalysis]:
    return isinstance(analysis, StackAnalysis) and analysis.stacks


def _load(
    context: TaskContext, block: Block, loader: Loader, scenarios: list[int], column: int
) -> _Loaded | None:
    """None if the kernel does not take the data set, or if there is something to say of it."""
    first = context.scenarios[scenarios[0]]
    stream = Stream(context.seed, first.dataset, block.region.runs[column])
    analysis, fitting = first.analysis, first.analysis.fitting
    plain = loader.plain_rows(fitting, stream.run) if isinstance(loader, DatasetGenerator) else None
    sample, table = plain or loader.load(first.dataset, fitting, stream.run, 0)
    design = sample.design
    if not (isinstance(design, Design) and _stacks(analysis)):
        return None
    key = analysis.stack_key(design, sample.n_obs)
    if key is None or any(other_references(design, first.references)):
        return None
    try:
        rows = plain[1] if plain else design.rows(table)
    except InputError:
        return None
    return _Loaded(scenarios, column, stream, sample, design, rows, key)


def _stacked(loaded: list[_Loaded]) -> Batch:
    first, length = loaded[0], max(len(each.rows) for each in loaded)
    x = np.zeros((len(loaded), length, len(first.design.predictors)))
    y = np.full((len(loaded), length), np.nan)
    offset = None if first.rows.offset is None else np.zeros_like(y)
    units = None if first.rows.units is None else np.zeros(y.shape, dtype=np.int64)
    for i, rows in enumerate(each.rows for each in loaded):
        x[i, : len(rows)], y[i, : len(rows)] = rows.x, rows.response
        if offset is not None:
            offset[i, : len(rows)] = rows.offset
        if units is not None and rows.units is not None:
            units[i, : len(rows)] = rows.units
    return Batch(
        Stack(first.design, x, y, offset, units),
        np.array([each.scenarios for each in loaded]),
        np.array([each.column for each in loaded]),
        [each.stream for each in loaded],
        np.array([each.sample.n_dropped for each in loaded]),
        [each.design for each in loaded],
    )
