"""The first look at real data: each group's fingerprint, row counts and designs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import Groups
from robustboot._data.partitions import MAX_VALUES, Reader
from robustboot._data.tables import Table, complete_rows
from robustboot._engine.datasets.base import Piece, Sample, bad_data, no_rows
from robustboot._engine.run_out_of_core import Passes, Subject, drive
from robustboot._errors import InputError
from robustboot._formula.column_summary import Census
from robustboot._formula.expressions import StatefulCall
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse
from robustboot._formula.stateful_transforms import find_state
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task, tree
from robustboot_kernels.passes import Running
from robustboot_kernels.status import FitError

_GROUPS_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class Survey:
    """Of one group. The lists have an entry for each formula."""

    fingerprint: Fingerprint
    samples: list[Sample]
    counts: list[list[int] | None]
    """The complete rows in each partition that has any of the group; None if all rows are."""

    def pieces(self, groups: Groups, group: int, formula: int) -> list[Piece]:
        return _pieces(groups, group, self.counts[formula])


def _pieces(groups: Groups, group: int, counts: list[int] | None) -> list[Piece]:
    spans = list(groups.pieces(range(group, group + 1)))
    counts = [stop - start for _, (start, stop) in spans] if counts is None else counts
    positions = accumulate(counts, initial=0)
    return [
        Piece(partition, start, stop, position)
        for (partition, (start, stop)), count, position in zip(
            spans, counts, positions, strict=False
        )
        if count
    ]


def fits_in_a_task(groups: Groups, span: range, width: int) -> bool:
    return len(groups.partitions) == 1 or groups.size(span) * width <= MAX_VALUES


def survey(groups: Groups, formulas: Sequence[Formula], width: int, runner: Runner) -> list[Survey]:
    """Small groups are gathered, several to a task. A large one is read where it lies."""
    spans = list(_spans(groups, width))
    small = [span for span in spans if fits_in_a_task(groups, span, width)]
    found: dict[int, Survey] = {}
    with runner.progress.bar("Reading", len(groups.values)) as advance:
        tasks = (
            task(_survey_tables, formulas, span, [edges for _, edges in groups.pieces(span)])(
                groups.gather(span)
            )
            for span in small
        )
        for surveys in runner.stream(tasks):
            found |= surveys
            advance(len(surveys))
        for span in spans:
            if span.start not in found:
                found[span.start] = _survey_in_place(groups, span.start, formulas, runner)
                advance(1)
    return [found[group] for group in range(len(groups.values))]


def _spans(groups: Groups, width: int) -> Iterator[range]:
    first, size = 0, 0
    for group in range(len(groups.values)):
        rows = groups.size(range(group, group + 1))
        if group > first and (
            (size + rows) * width > MAX_VALUES or group - first == _GROUPS_PER_TASK
        ):
            yield range(first, group)
            first, size = group, 0
        size += rows
    yield range(first, len(groups.values))


def _survey_tables(
    formulas: Sequence[Formula], span: range, edges: list[list[int]], tables: list[Table]
) -> dict[int, Survey]:
    surveys = {}
    for i, table in enumerate(tables):
        samples = [Sample.of(formula, table) for formula in formulas]
        lengths = [each[i + 1] - each[i] for each in edges if each[i + 1] > each[i]]
        counts = [
            _complete_counts(formula, table, lengths) if sample.n_dropped else None
            for formula, sample in zip(formulas, samples, strict=True)
        ]
        surveys[span[i]] = Survey(Fingerprint.of(table), samples, counts)
    return surveys


def _complete_counts(formula: Formula, table: Table, lengths: list[int]) -> list[int]:
    edges = pairwise(accumulate(lengths, initial=0))
    return [len(complete_rows(table.slice(a, b - a), formula.columns)) for a, b in edges]


@dataclass(frozen=True, eq=False)
class _Tally:
    fingerprint: Fingerprint
    censuses: list[Census]
    counts: list[list[int]]

    def then(self, later: "_Tally") -> "_Tally":
        return _Tally(
            self.fingerprint.then(later.fingerprint),
            [a.then(b) for a, b in zip(self.censuses, later.censuses, strict=True)],
            [a + b for a, b in zip(self.counts, later.counts, strict=True)],
        )


def _count(formulas: Sequence[Formula], start: int, stop: int, reader: Reader) -> _Tally:
    table = reader().slice(start, stop - start)
    censuses = [Census.of(formula, table) for formula in formulas]
    return _Tally(Fingerprint.of(table), censuses, [[census.n_obs] for census in censuses])


def _join(*tallies: _Tally) -> _Tally:
    return reduce(_Tally.then, tallies)


def _survey_in_place(
    groups: Groups, group: int, formulas: Sequence[Formula], runner: Runner
) -> Survey:
    leaves = [
        task(_count, formulas, *edges)(groups.partitions[partition])
        for partition, edges in groups.pieces(range(group, group + 1))
    ]
    (tally,) = runner.compute([tree(_join, leaves)], "Counting rows", leaves)
    samples = []
    for formula, census, counts in zip(formulas, tally.censuses, tally.counts, strict=True):
        try:
            design = no_rows(formula, census) or Design.from_census(
                formula,
                census,
                _states(formula, census, groups, _pieces(groups, group, counts), runner),
            )
        except InputError as error:
            design = bad_data(error)
        except FitError as error:
            design = error
        samples.append(Sample(design, census.n_obs, census.n_dropped))
    return Survey(tally.fingerprint, samples, tally.counts)


def _states(
    formula: Formula, census: Census, groups: Groups, pieces: list[Piece], runner: Runner
) -> dict[str, Any]:
    subjects = {
        call.key: Subject(
            Running(find_state(call, census.n_obs)), _argument(call, formula, census), pieces
        )
        for call in formula.stateful
    }
    for _ in drive([Passes(groups.partitions, list(subjects.values()), None)], runner):
        pass
    return {key: subject.running.result() for key, subject in subjects.items()}


def _argument(call: StatefulCall, formula: Formula, census: Census) -> Design:
    """The design whose first column is what ``call`` transforms, on the rows of ``formula``."""
    parsed = parse(f"I(1 * ({call.argument})) ~ 0 + I({call.argument})", formula.columns)
    return Design.from_census(replace(parsed, columns=formula.columns), census, {})
