"""The shape of the cube and the size of tasks. Neither depends on the number of workers."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from dask.utils import format_bytes

from robustboot._analyses.stack import StackAnalysis
from robustboot._cube.layout import Chunks, CubeLayout
from robustboot._cube.root import Root
from robustboot._cube.schema import STORED_KINDS
from robustboot._data.partitions import MAX_VALUES
from robustboot._engine.datasets.base import DatasetProvider, Scenario
from robustboot._errors import InputError
from robustboot._job import Job
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES

MAX_CUBE_BYTES = 2**47

_TASK_SECONDS = 1.0
_MAX_TASK_SECONDS = 30.0  # so much of each core's work is lost to a kill
_ENOUGH_TASKS = 2000
_REPLICATES_PER_PASS = 2000  # so many make the cost of reading rows and forming terms negligible
_MIN_REFITS = 10
_MAX_FITS_AT_ONCE = 16
_MIN_STACKED_GROUPS = 32
_MAX_STACKED_ROWS = 2048
_RECORD_ROWS = 500  # up to so many, the records of a fit grow with its rows
_MIN_RUNS = 20  # a trial campaign is often extended, and keeps its chunks


def arrange(
    provider: DatasetProvider, job: Job, stored: Root | None
) -> tuple[list[Scenario], CubeLayout]:
    """What a stored campaign already has stays in its order, and the rest follows."""
    order = stored.attrs.get("order", {}) if stored else {}
    by_label = {scenario.label: scenario for scenario in provider.scenarios}
    scenarios = [by_label[label] for label in _union([order.get("scenario", []), by_label])]
    parameters = _union([order.get("parameter", []), _interleave(s.parameters for s in scenarios)])
    names = _union(scenario.coordinates for scenario in scenarios)
    truth = [
        [(s.truth or {}).get(p, np.nan) if p in s.parameters else np.nan for s in scenarios]
        for p in parameters
        if scenarios[0].truth is not None
    ]
    layout = CubeLayout(
        scenarios=[scenario.label for scenario in scenarios],
        parameters=parameters,
        coordinates={name: [s.coordinates.get(name) for s in scenarios] for name in names},
        replicates=job.replicates,
        outputs=frozenset(stored.variables if stored else ()).union(
            *(each.fitting.outputs for each in job.analyses)
        ),
        runs=provider.runs,
        truth=np.array(truth) if truth else None,
        probabilities=None if job.levels is None else _tail_probabilities(job.levels),
        redraws=bool(provider.redraw),
        kinds=tuple(stored.storage["kinds"]) if stored else STORED_KINDS,
        stored_labels=stored.labels if stored else frozenset(),
    )
    if layout.n_bytes > MAX_CUBE_BYTES:
        raise InputError(
            f"the cube would take {format_bytes(layout.n_bytes)}, over the limit of "
            f'{format_bytes(MAX_CUBE_BYTES)}; ask for less, or set keep = "intervals"'
        )
    return scenarios, layout


def _union(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _interleave(lists: Iterable[tuple[str, ...]]) -> list[str]:
    """A label that earlier lists lack goes next to its neighbour in its own."""
    merged: list[str] = []
    for labels in dict.fromkeys(lists):
        known, position = set(merged), 0
        for label in labels:
            if label in known:
                position = merged.index(label) + 1
            else:
                merged.insert(position, label)
                position += 1
    return merged


def _tail_probabilities(levels: Iterable[float]) -> tuple[float, ...]:
    """Those of one-sided and two-sided intervals."""
    tails = [tail for level in levels for tail in (1 - level, (1 - level) / 2)]
    return tuple(sorted({round(p, 12) for tail in tails for p in (tail, 1 - tail)}))


def uses_stacks(scenarios: Sequence[Scenario], layout: CubeLayout) -> bool:
    """Whether there are enough data sets to be worth compiling a batch kernel.

    A campaign always has, since its numbers must not depend on how many runs it began with.
    """
    return layout.runs is not None or len({s.dataset for s in scenarios}) >= _MIN_STACKED_GROUPS


def fit_seconds(scenario: Scenario) -> float:
    """Rough, as is ``replicate_seconds``: they only size tasks."""
    p = len(scenario.parameters)
    return 4e-3 + min(scenario.n_obs, 2000) * p * 6e-7 + scenario.n_obs * p * (5e-8 + 5e-10 * p)


def replicate_seconds(scenario: Scenario, linear: bool = False) -> float:
    if not scenario.analysis.resamples:
        return 0.0
    if scenario.analysis.refits:
        return fit_seconds(scenario)
    p = len(scenario.parameters)
    terms = p if linear else scenario.analysis.terms(p)
    weights = scenario.analysis.drawn_from(scenario.n_obs)
    return 1e-9 * (weights * (2 + 0.06 * terms) + 200 + p * terms / 5)


def cell_seconds(scenario: Scenario, replicates: int, layout: CubeLayout, in_stacks: bool) -> float:
    """For a fit and so many replicates."""
    analysis, n, p = scenario.analysis, scenario.n_obs, len(scenario.parameters)
    is_stacked = in_stacks and isinstance(analysis, StackAnalysis) and analysis.stacks
    if not is_stacked or analysis.refits or n > _MAX_STACKED_ROWS:
        return fit_seconds(scenario) + replicates * replicate_seconds(scenario)
    python, drawing = (0.0, 0.0) if layout.grid else (3e-4, 1.5e-9 * n)
    each = drawing + 6e-11 * n * analysis.terms(p) + 1e-8 * p
    return python + 2e-5 + 8e-8 * n * p * p + replicates * each


def fits_at_once(scenarios: Sequence[Scenario], replicates: range) -> int:
    """How many fits a task keeps in step: only small ones gain by it."""
    p = max(1, *(len(s.parameters) for s in scenarios))
    values = p * max(1, *(s.n_obs for s in scenarios))
    sums = max(1, len(replicates) * max(s.analysis.terms(p) for s in scenarios))
    return max(1, min(_MAX_FITS_AT_ONCE, 2**17 // values, 2**20 // sums))


def choose_chunks(
    provider: DatasetProvider, scenarios: Sequence[Scenario], layout: CubeLayout
) -> Chunks:
    """Tasks of about a second, whose blocks and sums take a few tens of megabytes at most."""
    replicates, in_stacks = _replicates_per_chunk(scenarios, layout), uses_stacks(scenarios, layout)
    seconds = np.array([cell_seconds(s, replicates, layout, in_stacks) for s in scenarios])
    if layout.runs is not None:
        runs = runs_per_chunk(scenarios, layout, replicates, float(seconds.mean()))
        return Chunks(replicates, 1, runs)
    cells = min(_room(scenarios, layout, replicates), int(_TASK_SECONDS / np.median(seconds)))
    return Chunks(replicates, provider.scenarios_per_chunk(max(1, cells)), 1)


def runs_per_chunk(
    scenarios: Sequence[Scenario], layout: CubeLayout, replicates: int, seconds: float
) -> int:
    """Given the ``seconds`` of a mean cell. A long job has longer tasks, and so fewer files."""
    runs, analyses = layout.sizes["run"], len({scenario.analysis.name for scenario in scenarios})
    share = runs * len(scenarios) * seconds / analyses / _ENOUGH_TASKS
    task = max(_TASK_SECONDS, min(share, _MAX_TASK_SECONDS / analyses))
    room = max(1, _room(scenarios, layout, replicates) // analyses)
    return min(room, math.ceil(task / seconds), max(runs, _MIN_RUNS))


def _room(scenarios: Sequence[Scenario], layout: CubeLayout, replicates: int) -> int:
    """How many cells a block may have."""
    p = max(1, len(layout.parameters))  # a job without any is refused by its trial run
    if layout.probabilities is not None:
        each = len(layout.kinds) * len(layout.probabilities) + len(layout.variables)
    else:
        rows = min(max(scenario.n_obs for scenario in scenarios), _RECORD_ROWS)
        each = max(replicates, 3 * p, 3 * rows * ("fit" in layout.variables))
    return MAX_VALUES // (p * each)


def _replicates_per_chunk(scenarios: Sequence[Scenario], layout: CubeLayout) -> int:
    if layout.probabilities is not None or not layout.replicates:
        return max(layout.replicates, 1)
    refits = any(scenario.analysis.refits for scenario in scenarios)
    unit = _MIN_REFITS if refits else TILE_REPLICATES
    count = _TASK_SECONDS / max(1e-9, *map(replicate_seconds, scenarios))
    if not refits:
        count = max(count, _REPLICATES_PER_PASS)
    if layout.runs is not None and layout.runs * len(scenarios) >= _MIN_RUNS * 50:
        count = max(count, layout.replicates)  # the runs alone make enough tasks
    terms = max(scenario.analysis.terms(len(layout.parameters)) for scenario in scenarios)
    count = min(count, MAX_VALUES / max(terms, len(layout.parameters), 1))
    pieces = math.ceil(layout.replicates / max(unit, count))
    return unit * math.ceil(layout.replicates / pieces / unit)
