"""Generated data: each run of each design is a data set, drawn on the worker that needs it."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks
from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import ALL
from robustboot._data.tables import Table, has_own_order, kind_of
from robustboot._engine.datasets.base import PartitionedData, Sample, Scenario, bad_data
from robustboot._engine.datasets.generate import DatasetGenerator
from robustboot._engine.fit_warnings import usual_references
from robustboot._errors import InputError, counted, listing, unknown, warn
from robustboot._formula.model_matrix import Design
from robustboot._job import Analysis, Fitting, Simulation
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.fit import fit
from robustboot_kernels.passes import run
from robustboot_kernels.status import FitError

_FIRST_RUNS = 20


@dataclass(eq=False)
class _Probe:
    """What the first runs of a design show."""

    design: str
    truth: dict[str, float] | None = None
    fingerprint: dict[str, object] | None = None
    n_obs: int = 0
    labels: dict[Fitting, dict[str, None]] = field(default_factory=dict)
    references: dict[Fitting, dict[str, Any]] = field(default_factory=dict)
    fitted: set[Fitting] = field(default_factory=set)
    errors: dict[Fitting, str] = field(default_factory=dict)


class Simulated:
    def __init__(
        self, simulation: Simulation, analyses: Sequence[Analysis], seed: int, runner: Runner
    ) -> None:
        self._simulation = simulation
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
        draws = list(
            product(range(min(simulation.runs or 1, _FIRST_RUNS)), range(simulation.redraw + 1))
        )
        tasks = (
            task(_probe, replace(each), fittings, draws)() for each in self._generators.values()
        )
        probes = {}
        with runner.progress.bar("Trying each design", len(self._generators)) as advance:
            for probe in runner.stream(tasks):
                probes[probe.design] = probe
                self._generators[probe.design].truth = probe.truth
                advance(1)
        pairs = [(probes[design], analysis) for design in self._generators for analysis in analyses]
        self.scenarios = [self._scenario(probe, analysis) for probe, analysis in pairs]
        self.fingerprint: dict[str, Any] = {d: probes[d].fingerprint for d in self._generators}
        self.attributes: dict[str, Any] = {}
        if not simulation.is_built_in:  # those know the truth of several models
            _check_truth(self.scenarios)
        failing = {
            scenario.label: probe.errors[analysis.fitting]
            for scenario, (probe, analysis) in zip(self.scenarios, pairs, strict=True)
            if analysis.fitting not in probe.fitted
        }
        if failing:
            reason = next(iter(failing.values()))
            if len(failing) == len(pairs):
                raise InputError(f"the first runs all fail: {reason}")
            where = f"{counted(len(failing), 'scenario')}, {listing(failing, 3)}"
            warn(f"the first runs all fail in {where}: {reason}")

    def _scenario(self, probe: _Probe, analysis: Analysis) -> Scenario:
        options = self._defaults | self._simulation.designs[probe.design]
        coordinates = {axis: options.get(axis) for axis in self._simulation.axes}
        return Scenario(
            label=scenario_label(probe.design, analysis),
            dataset=probe.design,
            analysis=analysis,
            coordinates=coordinates | {"analysis": analysis.name},
            parameters=tuple(probe.labels.get(analysis.fitting, ())),
            n_obs=probe.n_obs,
            references=probe.references.get(analysis.fitting, {}),
            truth=probe.truth or {},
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

    def loader(self, scenarios: Sequence[Scenario]) -> Any:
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


def _probe(
    source: DatasetGenerator, fittings: list[Fitting], draws: list[tuple[int, int]]
) -> _Probe:
    """Draw until each model has been fitted once. Factors get more draws to show their levels."""
    probe = _Probe(source.design)
    samples: dict[Fitting, list[Sample]] = {fitting: [] for fitting in fittings}
    for count, (number, redraws) in enumerate(draws):
        try:
            drawn = source.draw(number, redraws)
        except FitError as error:
            probe.errors = dict.fromkeys(fittings, str(error)) | probe.errors
            continue
        source.truth = probe.truth = drawn.truth
        probe.fingerprint = probe.fingerprint or _fingerprint(drawn.table)
        has_factors = False
        for fitting in fittings:
            sample = Sample.of(fitting.formula(tuple(drawn.table.column_names)), drawn.table)
            has_factors |= isinstance(sample.design, Design) and bool(sample.design.levels)
            samples[fitting].append(sample)
            probe.n_obs = max(probe.n_obs, sample.n_obs)
            try:
                _try_fitting(probe, fitting, sample, drawn.table)
            except (FitError, np.linalg.LinAlgError) as error:
                probe.errors.setdefault(fitting, str(error))
        if len(probe.fitted) == len(fittings) and count >= (_FIRST_RUNS if has_factors else 1):
            break
    probe.references = {fitting: usual_references(each) for fitting, each in samples.items()}
    return probe


def _try_fitting(probe: _Probe, fitting: Fitting, sample: Sample, table: Table) -> None:
    bound = sample.bind(fitting)
    probe.labels.setdefault(fitting, {}).update(dict.fromkeys(bound.labels))
    if fitting not in probe.fitted and isinstance(sample.design, Design):
        try:
            run(fit(bound.estimator, sample.n_obs), sample.design.matrix(table))
        except InputError as error:
            raise bad_data(error) from None
        probe.fitted.add(fitting)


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
