"""A look at some cells of a grid along time, to see whether their rows are independent."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from dask.delayed import Delayed

from robustboot._engine.datasets.cells import Cells, Encoding
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.inference import autocorrelation as kernels
from robustboot_kernels.numerics.arrays import Floats, Ints

MOST_BANDS = 8
_MOST_CELLS = 128
_MOST_ROWS = 2**17


def autocorrelation(encoding: Encoding, bands: Sequence[Delayed], runner: Runner) -> float | None:
    """That of the residuals at lag one, if it is plain. Each band computes to ``Cells``."""
    if len(encoding.design.responses) != 1:
        return None
    tasks = [task(_products, encoding, len(bands))(cells) for cells in bands]
    return kernels.plain_autocorrelation(
        np.sum(runner.compute(tasks, "Looking along time"), axis=0)
    )


def evenly(count: int, most: int) -> Ints:
    """At most so many of the numbers below ``count``."""
    return ((np.arange(min(count, most)) + 0.5) * max(count / most, 1)).astype(np.int64)


def _products(encoding: Encoding, bands: int, cells: Cells) -> Floats:
    enough = max(kernels.FEWEST_ROWS, 2 * encoding.design.width)
    usable = np.flatnonzero(cells.counts(encoding.design.formula) >= enough)
    most = max(1, min(_MOST_CELLS, _MOST_ROWS // cells.length) // bands)
    totals = np.zeros((3, cells.length - 1))
    for cell in usable[evenly(len(usable), most)]:
        with suppress(InputError):  # its fit will tell what is wrong
            sample = encoding.sample(table := cells.one(cell))
            present = np.ones(cells.length, bool) if sample.present is None else sample.present
            if isinstance(sample.design, Design) and present.sum() >= enough:
                totals += kernels.lag_products(sample.design.rows(table), present)
    return totals
