"""Generated data: each run of each design is a data set, drawn on the worker that needs it."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import pyarrow as pa

from robustboot._analyses.base import Analysis, Fitting
from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks
from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import ALL
from robustboot._data.tables import Table, has_own_order, kind_of
from robustboot._engine.datasets.base import PartitionedData, Sample, Scenario
from robustboot._engine.datasets.generate import DatasetGenerator
from robustboot._engine.datasets.randomness import check_randomness
from robustboot._engine.reference_levels import usual_references
from robustboot._errors import unknown, warn
from robustboot._formula.model_matrix import Design
from robustboot._job import Simulation
from robustboot._methods.base import Stream
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.status import FitError

_FIRST_RUNS = 20


@dataclass(eq=False)
class _FirstDraws:
    """What the first runs of a design show."""

    design: str
    truth: dict[str, float] | None = None
    fingerprint: dict[str, object] | None = None
    n_obs: int = 0
    labels: dict[Fitting, dict[str, None]] = field(default_factory=dict)
    references: dict[Fitting, dict[str, Any]] = field(default_factory=dict)


class Simulated:
    def __init__(
        self, simulation: Simulation, analyses: Sequence[Analysis], seed: int, runner: Runner
    ) -> None:
        self._simulation, self.runs, self.redraw = simulation, simulation.runs, simulation.redraw
        self.trial_runs, self.can_grow = min(simulation.runs or 1, _FIRST_RUNS), True
        self._defaults = {
            name: each.default
            for name, each in inspect.signature(simulation.generator.function).parameters.items()
            if isinstance(each.default, str | int | float)
        }
        self._generators = {
            design: DatasetGenerator(simulation.generator, design, options, seed)
            for design, options in simulation.designs.items()
        }
        fittings = list(dict.fromkeys(analysis.fitting for analysis in analyses))
        draws = list(product(range(self.trial_runs), range(simulation.redraw + 1)))
        tasks = (
            task(_first_draws, replace(each), fittings, draws)()
            for each in self._generators.values()
        )
        found = {}
        with runner.progress.bar("Drawing from each design", len(self._generators)) as advance:
            for first in runner.stream(tasks):
                found[first.design] = first
                self._generators[first.design].truth = first.truth
                advance(1)
        self.scenarios = [self._scenario(found[d], a) for d in self._generators for a in analyses]
        self.fingerprint: dict[str, Any] = {d: found[d].fingerprint for d in self._generators}
        self.attributes: dict[str, Any] = {}
        if not simulation.is_built_in:  # those know the truth of several models
            _check_truth(self.scenarios)
            check_randomness(list(self._generators.values()), self.runs, runner)

    def _scenario(self, first: _FirstDraws, analysis: Analysis) -> Scenario:
        options = self._defaults | self._simulation.designs[first.design]
        coordinates = {axis: options.get(axis) for axis in self._simulation.axes}
        return Scenario(
            label=scenario_label(first.design, analysis),
            dataset=first.design,
            analysis=analysis,
            coordinates=coordinates | analysis.coordinates,
            parameters=tuple(first.labels.get(analysis.fitting, ())),
            n_obs=first.n_obs,
            references=first.references.get(analysis.fitting, {}),
            truth=first.truth or {},
        )

    def scenarios_per_chunk(self, most: int) -> int:
        """One, so that a new design or analysis touches no old chunk."""
        return 1

    def regions(self, scenarios: Sequence[Scenario], chunks: Chunks) -> Iterator[Region]:
        """Early runs of all designs come first, so that a part of the campaign is of use."""
        by_design: dict[str, list[int]] = {}
        for i, scenario in enumerate(scenarios):
            by_design.setdefault(scenario.dataset, []).append(i)
        runs = range(self._simulation.runs or 1)
        for first in runs[:: chunks.run]:
            for members in by_design.values():
                yield Region(tuple(members), runs[first : first + chunks.run])

    def is_partitioned(self, scenarios: Sequence[Scenario]) -> bool:
        return False

    def loader(self, scenarios: Sequence[Scenario], runs: range) -> Any:
        return task(_copy, self._generators[scenarios[0].dataset])()

    def partitioned(self, scenarios: Sequence[Scenario]) -> PartitionedData:
        raise TypeError("a generated data set is always in one task")


def _check_truth(scenarios: Sequence[Scenario]) -> None:
    parameters = dict.fromkeys(name for each in scenarios for name in each.parameters)
    names = dict.fromkeys(name for each in scenarios for name in each.truth or ())
    if parameters and (strangers := [name for name in names if name not in parameters]):
        warn(f"a true value is not used: {unknown('parameter', strangers[0], parameters)}")


def scenario_label(design: str, analysis: Analysis) -> str:
    return analysis.name if design == ALL else f"{design}/{analysis.name}"


def _copy(source: DatasetGenerator) -> DatasetGenerator:
    """Tasks on threads must not share what a generator remembers."""
    return replace(source)


def _first_draws(
    source: DatasetGenerator, fittings: list[Fitting], draws: list[tuple[int, int]]
) -> _FirstDraws:
    """Draw until each analysis has named its parameters. Factors get more draws to show levels."""
    first = _FirstDraws(source.design)
    samples: dict[Fitting, list[Sample]] = {fitting: [] for fitting in fittings}
    for count, (number, redraws) in enumerate(draws):
        try:
            drawn = source.draw(number, redraws)
        except FitError:  # the trial run reports it
            continue
        source.truth = first.truth = drawn.truth
        first.fingerprint = first.fingerprint or _fingerprint(drawn.table)
        has_factors = False
        for fitting in fittings:
            sample = Sample.of(fitting.parse(tuple(drawn.table.column_names)), drawn.table)
            sample = sample.meeting(
                fitting, drawn.table, Stream(source.seed, source.design, number)
            )
            has_factors |= isinstance(sample.design, Design) and bool(sample.design.levels)
            samples[fitting].append(sample)
            first.n_obs = max(first.n_obs, sample.n_obs)
            with suppress(FitError):
                labels = dict.fromkeys(sample.parameters(fitting))
                first.labels.setdefault(fitting, {}).update(labels)
        if len(first.labels) == len(fittings) and count >= (_FIRST_RUNS if has_factors else 1):
            break
    first.references = {fitting: usual_references(each) for fitting, each in samples.items()}
    return first


def _fingerprint(table: Table) -> dict[str, object]:
    """In single precision: another processor may round a generator's last digits otherwise."""
    kinds = [pa.float32() if kind == pa.float64() else kind for kind in table.schema.types]
    coarse = table.cast(pa.schema(zip(table.column_names, kinds, strict=True)), safe=False)
    orders = {
        name: labels.dictionary.to_pylist()
        for name in table.column_names
        if kind_of(table[name]) == "labels" and has_own_order(labels := table[name].unique())
    }
    return Fingerprint.of(coarse).describe(orders)
