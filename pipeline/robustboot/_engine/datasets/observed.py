"""Real data: each group of ``by`` is a data set."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from robustboot._analyses.base import Analysis, Fitting
from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks
from robustboot._data.column_names import resolve
from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import Groups, group_label
from robustboot._data.partitions import MAX_VALUES, Partitions
from robustboot._data.source import Source
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import PartitionedData, Sample, Scenario
from robustboot._engine.datasets.naming import name_parameters
from robustboot._engine.datasets.scan import fits_in_a_task, scan_groups
from robustboot._engine.reference_levels import usual_references
from robustboot._errors import InputError, listing, warn
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._io.open_source import first_reading
from robustboot._job import Observations
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.status import FitError


class Observed:
    """Scenarios are ordered by group, then by analysis."""

    runs: int | None = None
    redraw, trial_runs, can_grow = 0, 0, False

    def __init__(
        self, data: Observations, analyses: Sequence[Analysis], seed: int, runner: Runner
    ) -> None:
        with first_reading(data.data) as source:
            by = tuple(dict.fromkeys(resolve(name, source.columns) for name in data.by))
            parsed = {a.fitting: _parse(a.fitting, source, by) for a in analyses}
            formulas = list(dict.fromkeys(parsed.values()))
            used = {*by, *(name for formula in formulas for name in formula.columns)}
            columns = tuple(name for name in dict.fromkeys(source.columns) if name in used)
            partitions = _partitions(source, columns, formulas, runner)
            self._groups = groups = Groups.of(partitions, by, runner)
            self._scans = scan_groups(groups, formulas, len(columns), runner)
            self._spellings = {name: source.spelling_of(name) for name in by}
        self._formula = {fitting: formulas.index(formula) for fitting, formula in parsed.items()}
        self._width, self._analyses = len(columns), len(analyses)
        self._index = {group_label(values): group for group, values in enumerate(groups.values)}
        if len(self._index) < len(groups.values):
            raise InputError(f"two groups of {listing(by)} have the same label; rename one")
        by_analysis = [self._scenarios(analysis, seed, runner) for analysis in analyses]
        self.scenarios = [scenario for each in zip(*by_analysis, strict=True) for scenario in each]
        whole = reduce(Fingerprint.then, (s.fingerprint for s in self._scans))
        self.fingerprint = whole.describe(self._orders(formulas))
        self.attributes: dict[str, Any] = {
            "source": source.name,
            "n_unassigned": groups.n_unassigned,
            **time_units(sample for found in self._scans for sample in found.samples),
        }

    def _orders(self, formulas: list[Formula]) -> dict[str, list[object]]:
        """Of each factor's levels, and of the columns that "." stands for."""
        orders: dict[str, list[object]] = {".": [each.terms for each in formulas]}
        for found in self._scans:
            for design in (s.design for s in found.samples if isinstance(s.design, Design)):
                for name, levels in design.levels.items():
                    orders.setdefault(name, []).append(levels)
        return orders

    def _scenarios(self, analysis: Analysis, seed: int, runner: Runner) -> list[Scenario]:
        """An analysis that suits no group at all is the user's mistake, not a result."""
        scenarios, errors = [], []
        samples = [self._sample(dataset, analysis.fitting) for dataset in self._index]
        references = usual_references(samples)
        named = name_parameters(analysis.fitting, samples, self._groups, seed, runner)
        for dataset, group in self._index.items():
            sample, labels = samples[group], named[group]
            if isinstance(labels, FitError):
                errors.append(labels)
                labels = ()
            # The data set keeps its plain label, since that keys its random numbers.
            coordinates = {k: self._spellings[k](v) for k, v in self._groups.values[group].items()}
            label = group_label(coordinates)
            if self._analyses > 1:
                label = f"{label}/{analysis.name}" if coordinates else analysis.name
                coordinates = {
                    f"scenario_{k}" if k in analysis.coordinates else k: v
                    for k, v in coordinates.items()
                }
                coordinates |= analysis.coordinates
            facts = (label, dataset, analysis, coordinates, labels, sample.n_obs)
            scenarios.append(Scenario(*facts, references, group=self._groups.values[group]))
        if len(errors) == len(scenarios):
            raise InputError(str(errors[0]))
        return scenarios

    def _sample(self, dataset: str, fitting: Fitting) -> Sample:
        return self._scans[self._index[dataset]].samples[self._formula[fitting]]

    def _span(self, scenarios: Sequence[Scenario]) -> range:
        return range(self._index[scenarios[0].dataset], self._index[scenarios[-1].dataset] + 1)

    def scenarios_per_chunk(self, most: int) -> int:
        """Whole groups, few enough that a task can usually hold their rows."""
        count = len(self._index)
        typical = self._groups.size(range(count)) * self._width // count
        groups = min(most // self._analyses, MAX_VALUES // (2 * typical + 1), count)
        return max(groups, 1) * self._analyses

    def regions(self, scenarios: Sequence[Scenario], chunks: Chunks) -> Iterator[Region]:
        for first in range(0, len(scenarios), chunks.scenario):
            yield Region(tuple(range(len(scenarios))[first : first + chunks.scenario]), range(1))

    def is_partitioned(self, scenarios: Sequence[Scenario]) -> bool:
        if any(scenario.analysis.fitting.needs_table for scenario in scenarios):
            return False
        return not fits_in_a_task(self._groups, self._span(scenarios), self._width)

    def loader(self, scenarios: Sequence[Scenario], runs: range) -> Any:
        span = self._span(scenarios)
        keys = {(each.dataset, each.analysis.fitting) for each in scenarios}
        samples = {key: (self._sample(*key), self._index[key[0]] - span.start) for key in keys}
        return task(_Gathered, samples)(self._groups.gather(span))

    def partitioned(self, scenarios: Sequence[Scenario]) -> PartitionedData:
        samples = {}
        for dataset, fitting in {(each.dataset, each.analysis.fitting) for each in scenarios}:
            group = self._index[dataset]
            pieces = self._scans[group].pieces(self._groups, group, self._formula[fitting])
            samples[dataset, fitting] = self._sample(dataset, fitting), pieces
        return PartitionedData(self._groups.partitions, samples)


def time_units(samples: Iterable[Sample]) -> dict[str, Any]:
    """For the cube's attributes: the columns of times whose unit no parameter's name shows."""
    designs = (each.design for each in samples if isinstance(each.design, Design))
    times = {design.formula: design.times for design in designs if design.times}
    names = {name for formula, own in times.items() for name in formula.without_unit & {*own}}
    return {"time_units": dict.fromkeys(sorted(names), "years")} if names else {}


def _parse(fitting: Fitting, source: Source, by: tuple[str, ...]) -> Formula:
    index = source.columns[len(source.variables) :]
    formula = fitting.parse(source.columns, (*by, *index))
    if unused := [name for name in source.passed_over if name not in (*by, *formula.columns)]:
        wider = fitting.parse(source.columns, (*by, *(n for n in index if n not in unused)))
        if wider.columns != formula.columns:
            warn(
                f"the formula's '.' leaves out {listing(unused)}, from the names of folders; "
                "add what you need to the formula, as in 'y ~ . + column'"
            )
    return formula


def _partitions(
    source: Source, columns: tuple[str, ...], formulas: list[Formula], runner: Runner
) -> Partitions:
    term = next((each.non_rowwise_term for each in formulas if each.non_rowwise_term), None)
    keys = set(columns).difference(*({*each.quantities, *each.roles.weights} for each in formulas))
    partitions = source.partitions(columns, runner, whole=term is not None, keys=keys)
    if term and len(partitions.parts) > 1:
        raise InputError(
            f"{term} may depend on other rows, so it cannot be computed partition by "
            "partition; use center, scale, poly or bs, or add it to the data as a column"
        )
    return partitions


@dataclass(frozen=True, eq=False)
class _Gathered:
    samples: dict[tuple[str, Fitting], tuple[Sample, int]]
    tables: Sequence[Table]

    def load(self, dataset: str, fitting: Fitting, run: int, redraws: int) -> tuple[Sample, Table]:
        sample, table = self.samples[dataset, fitting]
        return sample, self.tables[table]
