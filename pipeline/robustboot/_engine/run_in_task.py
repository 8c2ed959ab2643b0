"""Completing a block whose data sets one task can hold."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from robustboot._cube.blocks import Block
from robustboot._engine.chunking import fits_at_once
from robustboot._engine.datasets.base import GridLoader, Loader, bad_data
from robustboot._engine.fit_cells import SharedFit, TaskContext, shared_fits, unfinished
from robustboot._engine.stacking import complete_stacks
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot_kernels.passes import Running, finish


def complete_here(context: TaskContext, block: Block, loader: Loader, in_stacks: bool) -> None:
    twins = complete_stacks(context, block, loader) if in_stacks else []
    is_left = unfinished(block)
    for each in twins:
        is_left[np.array(each.scenarios)[:, None], each.columns] = False
    waiting = shared_fits(context, block, is_left, is_grid=isinstance(loader, GridLoader))
    width = fits_at_once(context.scenarios, block.region.replicates)
    while draws := {shared: shared.draws() for shared in islice(waiting, width)}:
        while attempts := _next_attempts(draws):
            _attempt(attempts, loader)
    for each in twins:
        each.copy(block)


def _next_attempts(draws: dict[SharedFit, Iterator[int]]) -> list[tuple[SharedFit, int]]:
    return [(shared, redraws) for shared, left in draws.items() for redraws in islice(left, 1)]


def _attempt(attempts: list[tuple[SharedFit, int]], loader: Loader) -> None:
    loaded = [loader.load(t.dataset, t.fitting, t.run, redraws) for t, redraws in attempts]
    programs, with_rows = [], []
    for (shared, redraws), (sample, table) in zip(attempts, loaded, strict=True):
        met = sample.meeting(shared.fitting, table, shared.stream)
        programs.append(running := Running(shared.complete(met, redraws)))
        if running.wanted and isinstance(sample.design, Design):
            try:
                with_rows.append((running, sample.design.rows(table)))
            except InputError as error:
                running.fail(bad_data(error))
    finish(with_rows)
    for running in programs:
        running.result()
