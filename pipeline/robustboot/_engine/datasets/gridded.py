"""A grid: each cell is a data set, and the cells are the runs of each analysis."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from dask.delayed import Delayed

from robustboot._analyses.base import Analysis, Fitting
from robustboot._cube.blocks import Region
from robustboot._cube.layout import Chunks
from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import ALL
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import PartitionedData, Sample, Scenario, no_rows
from robustboot._engine.datasets.cells import CellLoader, Cells, Encoding
from robustboot._engine.datasets.observed import time_units
from robustboot._engine.datasets.persistence import MOST_BANDS, autocorrelation, evenly
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.parse import Formula
from robustboot._formula.restore import design_as_json
from robustboot._io import xarray_source
from robustboot._io.grid_source import GridSource
from robustboot._io.open_source import first_reading
from robustboot._job import GridData
from robustboot._methods.base import Stream
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.status import FitError


class Gridded:
    """The data are read once, into bands of cells from which each step cuts its own."""

    redraw, trial_runs, can_grow = 0, 0, False

    def __init__(
        self, data: GridData, analyses: Sequence[Analysis], seed: int, runner: Runner
    ) -> None:
        with first_reading(data.data, as_table=False) as opened:
            source = GridSource.of(opened, data.dim, runner)
            parsed = {a.fitting: a.fitting.parse(source.columns, source.hidden) for a in analyses}
            formulas = list(dict.fromkeys(parsed.values()))
            self._read(source, {name for each in formulas for name in each.columns}, runner)
            self.labels = source.labels(self.grid)
        self.runs: int | None = self.grid.size if self.grid.sizes else None
        scans = self._scan(formulas, runner)
        found = reduce(_Scan.then, scans)
        by_formula = {
            each: found.encoding(each, i, self._shared) for i, each in enumerate(formulas)
        }
        self._encodings = {fitting: by_formula[formula] for fitting, formula in parsed.items()}
        self.scenarios = []
        for analysis in analyses:
            _, cell = found.fullest[formulas.index(parsed[analysis.fitting])]
            self.scenarios.append(self._scenario(analysis, len(analyses) > 1, cell, seed, runner))
        self.fingerprint = self._fingerprint(found.fingerprint, formulas)
        self.attributes: dict[str, Any] = {
            "source": source.name,
            **(self._autocorrelation(analyses, scans, runner) if source.is_along_time else {}),
            **time_units(Sample(each.design) for each in by_formula.values()),
            **({"designs": self._designs(analyses)} if self.runs else {}),
        }

    def _read(self, source: GridSource, used: set[str], runner: Runner) -> None:
        self._columns = columns = tuple(name for name in source.columns if name in used)
        self.grid, self._length = source.grid(columns), source.length
        self.most_cells = max(1, xarray_source.CHUNK_VALUES // (source.length * len(columns)))
        """How many a task may hold."""
        self._spans = list(self.grid.spans(self.most_cells))
        self._shared = source.shared(tuple(filter(source.is_shared, columns)))
        self._bands = {
            name: source.bands(name, self.grid, self.most_cells, runner)
            for name in columns
            if not source.is_shared(name)
        }

    def _cells(self, wanted: range) -> Delayed:
        first, last = (
            bisect_right(self._spans, cell, key=lambda span: span.start) - 1
            for cell in (wanted[0], wanted[-1])
        )
        spans = [
            range(len(span))[max(0, wanted.start - span.start) : wanted.stop - span.start]
            for span in self._spans[first : last + 1]
        ]
        bands = {name: parts[first : last + 1] for name, parts in self._bands.items()}
        return task(Cells.read, self._columns, self._shared, self._length, spans)(bands)

    def _scan(self, formulas: list[Formula], runner: Runner) -> list["_Scan"]:
        tasks = (task(_scan, formulas, span.start)(self._cells(span)) for span in self._spans)
        scans: dict[int, _Scan] = {}
        with runner.progress.bar("Looking at the cells", len(self._spans)) as advance:
            for first, scan in runner.stream(tasks):
                scans[first] = scan
                advance(1)
        return [scans[span.start] for span in self._spans]

    def _autocorrelation(
        self, analyses: Sequence[Analysis], scans: list["_Scan"], runner: Runner
    ) -> dict[str, Any]:
        """For the cube's attributes, by the analyses in whose residuals it is plain."""
        pairs = zip(self._spans, scans, strict=True)
        filled = [span for span, scan in pairs if any(each.n_obs for each in scan.summaries)]
        bands = [self._cells(filled[i]) for i in evenly(len(filled), MOST_BANDS)]
        found = {e: autocorrelation(e, bands, runner) for e in set(self._encodings.values())}
        by_name = {each.name: found[self._encodings[each.fitting]] for each in analyses}
        plain = {name: round(value, 2) for name, value in by_name.items() if value is not None}
        return {"autocorrelation": plain} if plain else {}

    def _scenario(
        self, analysis: Analysis, is_named: bool, cell: Table, seed: int, runner: Runner
    ) -> Scenario:
        design, stream = self._encodings[analysis.fitting].design, Stream(seed, ALL, 0)
        (labels,) = runner.stream([task(_labels, analysis.fitting, Sample(design), cell, stream)()])
        label, coordinates = (analysis.name, analysis.coordinates) if is_named else (ALL, {})
        return Scenario(label, ALL, analysis, coordinates, labels, self._length, design.references)

    def _fingerprint(self, values: Fingerprint, formulas: list[Formula]) -> dict[str, Any]:
        orders: dict[str, object] = {".": [each.terms for each in formulas]}
        for encoding in self._encodings.values():
            orders |= encoding.design.levels
        shape = [[dim, size] for dim, size in self.grid.sizes.items()]
        return values.describe(orders) | {"grid": shape}

    def _designs(self, analyses: Sequence[Analysis]) -> dict[str, Any]:
        """For predictions, in place of a record for each cell."""
        encodings = {each.name: self._encodings[each.fitting] for each in analyses}
        return {name: design_as_json(e.design) for name, e in encodings.items() if e.is_common}

    def scenarios_per_chunk(self, most: int) -> int:
        return 1

    def regions(self, scenarios: Sequence[Scenario], chunks: Chunks) -> Iterator[Region]:
        every = tuple(range(len(scenarios)))
        return (Region(every, cells) for cells in self.grid.spans(chunks.run))

    def is_partitioned(self, scenarios: Sequence[Scenario]) -> bool:
        return False

    def loader(self, scenarios: Sequence[Scenario], runs: range) -> Any:
        return task(CellLoader, self._encodings, runs.start)(self._cells(runs))

    def partitioned(self, scenarios: Sequence[Scenario]) -> PartitionedData:
        raise TypeError("a cell is always in one task")


@dataclass(frozen=True, eq=False)
class _Scan:
    """Of some cells. The lists have an entry for each formula."""

    fingerprint: Fingerprint
    summaries: list[ColumnSummary]
    fullest: list[tuple[int, Table | None]]

    def then(self, later: "_Scan") -> "_Scan":
        return _Scan(
            self.fingerprint.then(later.fingerprint),
            [a.then(b) for a, b in zip(self.summaries, later.summaries, strict=True)],
            [b if b[0] > a[0] else a for a, b in zip(self.fullest, later.fullest, strict=True)],
        )

    def encoding(self, formula: Formula, i: int, shared: Table) -> Encoding:
        if error := no_rows(formula, self.summaries[i]):
            raise InputError(str(error))
        if (cell := self.fullest[i][1]) is None:
            raise InputError("every cell has an infinite value; make those missing")
        return Encoding.of(formula, self.summaries[i], shared, cell)


def _scan(formulas: list[Formula], first: int, cells: Cells) -> tuple[int, _Scan]:
    summaries = [ColumnSummary.of(formula, cells.table) for formula in formulas]
    return first, _Scan(Fingerprint.of(cells.table), summaries, [*map(cells.fullest, formulas)])


def _labels(fitting: Fitting, sample: Sample, cell: Table, stream: Stream) -> tuple[str, ...]:
    """An analysis that does not suit the fullest cell is the user's mistake, not a result."""
    try:
        return sample.meeting(fitting, cell, stream).parameters(fitting)
    except FitError as error:
        raise InputError(str(error)) from None
