"""The first look at real data: each group's fingerprint, row counts and designs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise
from typing import Any, cast

from robustboot._data.fingerprint import Fingerprint
from robustboot._data.groups import Groups
from robustboot._data.partitions import MAX_VALUES, Reader
from robustboot._data.shelves import pin, runs_of
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import Piece, Sample, bad_data, no_rows
from robustboot._engine.remote_labels import RemoteLabels, labels_of, with_labels
from robustboot._engine.run_out_of_core import Passes, ProgramOnRows, drive
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.expressions import StatefulCall
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse
from robustboot._formula.stateful_transforms import find_state
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot._scheduling.tree import Span, fold, merged
from robustboot_kernels.numerics.checksum import Checksum
from robustboot_kernels.passes import Running, mapped
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError

_GROUPS_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class GroupScan:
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


def scan_groups(
    groups: Groups, formulas: Sequence[Formula], width: int, runner: Runner
) -> list[GroupScan]:
    """Small groups are gathered, several to a task. A large one is read where it lies."""
    spans = list(_spans(groups, width))
    small = [span for span in spans if fits_in_a_task(groups, span, width)]
    found: dict[int, GroupScan] = {}
    with runner.progress.bar("Reading", len(groups.values)) as advance:
        tasks = (
            task(_scan_tables, formulas, span, [edges for _, edges in groups.pieces(span)])(
                groups.gather(span)
            )
            for span in small
        )
        for scans in runner.stream(tasks):
            found |= scans
            advance(len(scans))
        for span in spans:
            if span.start not in found:
                found[span.start] = _scan_in_place(groups, span.start, formulas, runner)
                advance(1)
    return _marking_counted_flags([found[group] for group in range(len(groups.values))])


def _marking_counted_flags(scans: list[GroupScan]) -> list[GroupScan]:
    """A sum of flags joins the fingerprint, so that no store with its old meaning is extended."""
    designs = (s.design for scan in scans for s in scan.samples if isinstance(s.design, Design))
    if not (marks := {label: Checksum() for design in designs for label in design.counted_flags}):
        return scans
    return [replace(s, fingerprint=Fingerprint(marks | s.fingerprint.columns)) for s in scans]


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


def _scan_tables(
    formulas: Sequence[Formula], span: range, edges: list[list[int]], tables: Sequence[Table]
) -> dict[int, GroupScan]:
    scans = {}
    for i, table in enumerate(tables):
        samples = [Sample.of(formula, table) for formula in formulas]
        lengths = [each[i + 1] - each[i] for each in edges if each[i + 1] > each[i]]
        counts = [
            _complete_counts(formula, table, lengths) if sample.n_dropped else None
            for formula, sample in zip(formulas, samples, strict=True)
        ]
        scans[span[i]] = GroupScan(Fingerprint.of(table), samples, counts)
    return scans


def _complete_counts(formula: Formula, table: Table, lengths: list[int]) -> list[int]:
    edges = pairwise(accumulate(lengths, initial=0))
    return [len(formula.used_rows(table.slice(a, b - a))) for a, b in edges]


@dataclass(frozen=True, eq=False)
class _Tally:
    fingerprint: Fingerprint
    summaries: list[ColumnSummary]
    counts: list[list[int]]
    digests: list[int]

    def then(self, later: "_Tally") -> "_Tally":
        return _Tally(
            self.fingerprint.then(later.fingerprint),
            [a.then(b) for a, b in zip(self.summaries, later.summaries, strict=True)],
            [a + b for a, b in zip(self.counts, later.counts, strict=True)],
            self.digests + later.digests,
        )


def _tally(formulas: Sequence[Formula], start: int, stop: int, reader: Reader) -> _Tally:
    table = reader().slice(start, stop - start)
    summaries = [ColumnSummary.of(formula, table) for formula in formulas]
    fingerprint, counts = Fingerprint.of(table), [[summary.n_obs] for summary in summaries]
    return _Tally(fingerprint, summaries, counts, [fingerprint.digest])


def _count(
    pieces: list[tuple[int, ...]], leaves: int, formulas: Sequence[Formula], readers: list[Reader]
) -> list[Span]:
    spans = (Span(i, i + 1, _tally(formulas, a, b, readers[j])) for i, j, a, b in pieces)
    return fold(spans, leaves, _Tally.then)


def _join(leaves: int, *parts: list[Span]) -> list[Span]:
    return fold(chain(*parts), leaves, _Tally.then)


def _count_rows(groups: Groups, group: int, formulas: Sequence[Formula], runner: Runner) -> _Tally:
    found = groups.pieces(range(group, group + 1))
    leaves = {partition: (leaf, edges) for leaf, (partition, edges) in enumerate(found)}
    shared, tasks = task(list, formulas)(), []
    for run in runs_of(groups.partitions, runner):
        own = [(leaves[i][0], j, *leaves[i][1]) for j, i in enumerate(run.indices) if i in leaves]
        if own:
            tasks.append(run.task(_count, own, len(leaves))(shared))
    root, milestones = merged(task(_join, len(leaves)), tasks)
    if not (runner.is_cluster and any(formula.roles.clusters for formula in formulas)):
        ((whole,),) = runner.compute([root], "Counting rows", milestones)
        return cast(_Tally, whole.value)
    (kept,) = runner.persist([root], "Counting rows")
    (tally,) = runner.compute([task(_without_labels)(kept)], "Counting rows")
    for i, summary in enumerate(tally.summaries):
        if isinstance(labels := labels_of(summary), RemoteLabels):
            labels.source = task(_labels, i)(kept)
    return cast(_Tally, tally)


def _without_labels(spans: list[Span]) -> _Tally:
    tally: _Tally = spans[0].value
    summaries = [
        each
        if (labels := labels_of(each)) is None
        else with_labels(each, RemoteLabels(len(labels)))
        for each in tally.summaries
    ]
    return replace(tally, summaries=summaries)


def _labels(formula: int, spans: list[Span]) -> Any:
    return labels_of(spans[0].value.summaries[formula])


def _scan_in_place(
    groups: Groups, group: int, formulas: Sequence[Formula], runner: Runner
) -> GroupScan:
    tally = _count_rows(groups, group, formulas, runner)
    pin(groups.partitions, tally.digests)
    samples = []
    for formula, summary, counts in zip(formulas, tally.summaries, tally.counts, strict=True):
        try:
            design = no_rows(formula, summary) or Design.from_summary(
                formula,
                summary,
                _states(formula, summary, groups, _pieces(groups, group, counts), runner),
            )
        except InputError as error:
            design = bad_data(error)
        except FitError as error:
            design = error
        samples.append(Sample(design, summary.roles.n, summary.n_dropped))
    return GroupScan(tally.fingerprint, samples, [*tally.counts])


def _states(
    formula: Formula, summary: ColumnSummary, groups: Groups, pieces: list[Piece], runner: Runner
) -> dict[str, Any]:
    programs = {
        call.key: ProgramOnRows(
            Running(
                mapped(
                    find_state(call.key, call.function, summary.n_obs, call.args, call.kwargs),
                    _unweighted,
                )
            ),
            _argument(call, formula, summary),
            pieces,
        )
        for call in formula.stateful
    }
    for _ in drive([Passes(groups.partitions, list(programs.values()), None)], runner):
        pass
    return {key: program.running.result() for key, program in programs.items()}


def _unweighted(rows: Rows) -> Rows:
    """A transform counts each row once, as it does on a frame in memory."""
    return replace(rows, weights=None)


def _argument(call: StatefulCall, formula: Formula, summary: ColumnSummary) -> Design:
    """The design whose response is what ``call`` transforms, on the rows of ``formula``."""
    parsed = parse(f"I({call.argument}) ~ 1", formula.columns)
    return Design.from_summary(
        replace(parsed, columns=formula.columns, roles=formula.roles), summary, {}
    )
