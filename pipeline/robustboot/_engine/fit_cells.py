"""Completing the cells of a block: the one place where analyses run and their outputs are kept."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustboot._analyses.base import Failure, Fitting
from robustboot._cube.blocks import Block
from robustboot._cube.schema import FIT_WARNING, VARIABLES
from robustboot._engine.datasets.base import Sample, Scenario
from robustboot._engine.kept_intervals import kept_intervals
from robustboot._engine.reference_levels import other_references
from robustboot._errors import listing
from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Stream
from robustboot_kernels.passes import Program, together
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError, ReplicateStatus, Status


@dataclass(frozen=True, eq=False)
class TaskContext:
    """What a task must know besides its block and its rows."""

    scenarios: tuple[Scenario, ...]
    """The scenarios that this block of the cube covers."""
    positions: dict[str, int]
    """Where each parameter lies along the cube's dimension ``parameter``."""
    seed: int
    redraw: int
    probabilities: tuple[float, ...] | None
    kinds: tuple[str, ...]
    """Of the intervals whose ends are kept, if ``probabilities`` are given."""


class SharedFit:
    """The unfinished cells of a block that have one data set and one ``Fitting``."""

    def __init__(
        self, context: TaskContext, block: Block, members: list[int], column: int, is_grid: bool
    ) -> None:
        self._context, self._block, self._members, self._column = context, block, members, column
        first = self._scenario = context.scenarios[members[0]]
        self.dataset, self.fitting = first.dataset, first.analysis.fitting
        self.run = block.region.runs[column]
        self.stream = Stream(context.seed, self.dataset, self.run)
        self._weights_run = 0 if is_grid else self.run
        self._axes: dict[str, Any] = {}
        self._unfitted = [i for i in members if self._get("status", i) == Status.PENDING]

    def draws(self) -> Iterator[int]:
        """The data sets to try, by their count of redraws, until one can be fitted."""
        if not self._unfitted:
            has_redraws = "redraws" in self._block.arrays
            yield int(self._get("redraws", self._members[0])) if has_redraws else 0
            return
        for redraws in range(self._context.redraw + 1):
            yield redraws
            if self._get("status", self._unfitted[0]) == Status.OK:
                return

    def complete(self, sample: Sample, redraws: int = 0) -> Program[None]:
        self._put(self._unfitted, n_obs=sample.n_obs, n_dropped=sample.n_dropped)
        if self._context.redraw:
            self._put(self._unfitted, redraws=redraws)
        if not self._scenario.analysis.resamples:
            if self._unfitted:
                yield from self._fit(sample)
            if "replicate_status" in self._block.arrays:
                self._put(self._members, replicate_status=ReplicateStatus.UNUSED)
            return
        state = yield from (self._fit if self._unfitted else self._restore)(sample)
        if not self._block.region.replicates:
            return
        if state is None:
            for member in self._members:
                self._fail_replicates(member)
            return
        scenarios = self._context.scenarios
        stream = replace(self.stream, run=self._weights_run, present=sample.present)
        outcomes = yield from together(
            [
                scenarios[i].analysis.replicates(state, stream, self._missing(i))
                for i in self._members
            ]
        )
        for member, outcome in zip(self._members, outcomes, strict=True):
            if isinstance(outcome, FitError):
                self._fail_replicates(member)
            else:
                self._keep(member, outcome)

    def _fit(self, sample: Sample) -> Program[Any]:
        """Keep the findings or the failure. Return the state for replicates, if there is one."""
        try:
            design = self._place_parameters(sample)
            warnings = list(other_references(design, self._scenario.references))
            if warnings and self._scenario.truth is not None:  # which it would not estimate
                raise FitError(Status.BAD_DATA, warnings[0])
            try:
                findings = yield from self.fitting.seeded(self.stream).find(design, sample.n_obs)
            except np.linalg.LinAlgError:
                raise FitError(Status.COLLINEAR, "the equations are singular at the fit") from None
        except FitError as error:
            self._put(self._unfitted, status=error.status, message=str(error))
            if error.estimate is not None:
                self._put(self._unfitted, estimate=error.estimate)
            if isinstance(error, Failure):
                self._put(self._unfitted, **error.outputs)
            return None
        kept = self._block.arrays
        outputs = {name: findings.outputs[name] for name in self.fitting.outputs if name in kept}
        if "fit" in kept:
            outputs["fit"] = self.fitting.record(findings.state, design, self._scenario.group)
        warning = "; ".join(filter(None, [*warnings, *findings.warnings]))
        message = FIT_WARNING + warning if warning else findings.remark
        self._put(self._unfitted, **outputs, message=message, status=Status.OK)
        return findings.state

    def _restore(self, sample: Sample) -> Program[Any]:
        if self._get("status", self._members[0]) != Status.OK:
            return None
        design = self._place_parameters(sample)
        if "fit" not in self._block.arrays:  # a fit is never random
            return (yield from self.fitting.seeded(self.stream).find(design, sample.n_obs)).state
        return self.fitting.restore(json.loads(str(self._get("fit", self._members[0]))), design)

    def _place_parameters(self, sample: Sample) -> Design:
        """Find where this data set's parameters lie in the cube, and return its design."""
        labels, positions = sample.parameters(self.fitting), self._context.positions
        if new := [label for label in labels if label not in positions]:
            reason = f"the parameters {listing(new)} were not in the first runs"
            cure = "give every run the same factor levels"
            if self.fitting.needs_table:
                cure = "list them all in the analysis's parameters"
            raise FitError(Status.BAD_DATA, f"{reason}; {cure}")
        places = np.array([positions[label] for label in labels])
        self._axes = {"parameter": places, "parameter_2": places[:, None]}
        assert isinstance(sample.design, Design)
        return sample.design

    def _missing(self, member: int) -> range:
        """Its replicates from the first that is not done."""
        wanted = self._block.region.replicates
        if "replicate_status" not in self._block.arrays or member in self._unfitted:
            return wanted
        return wanted[
            int(np.argmax(self._get("replicate_status", member) == ReplicateStatus.PENDING)) :
        ]

    def _keep(self, member: int, replicates: Replicates) -> None:
        if self._context.probabilities is None:
            self._axes["replicate"] = slice(-len(replicates.status), None)
            self._put([member], replicates=replicates.values, replicate_status=replicates.status)
            return
        fit = [self._get(n, member)[self._axes["parameter"]] for n in ("estimate", "acceleration")]
        kinds, probabilities = self._context.kinds, self._context.probabilities
        self._put([member], **kept_intervals(replicates, fit[0], fit[1], kinds, probabilities))

    def _fail_replicates(self, member: int) -> None:
        missing = len(self._missing(member))
        if self._context.probabilities is None:
            self._axes["replicate"] = slice(-missing, None)
            self._put([member], replicate_status=ReplicateStatus.FAILED)
        else:
            self._put([member], n_failed=missing)

    def _get(self, name: str, member: int) -> np.ndarray:
        return np.asarray(self._block.arrays[name][..., member, self._column])

    def _put(self, members: list[int], **values: object) -> None:
        for name, value in values.items():
            leading = [self._axes.get(dim, slice(None)) for dim in VARIABLES[name].leading]
            for member in members:
                self._block.put(name, (*leading, member, self._column), value)


def unfinished(block: Block) -> np.ndarray:
    """Scenarios by runs: where a fit or a replicate is missing."""
    cells = block.arrays["status"] == Status.PENDING
    if "replicate_status" in block.arrays:
        cells |= (block.arrays["replicate_status"] == np.int8(ReplicateStatus.PENDING)).any(axis=0)
    return np.asarray(cells)


def shared_fits(
    context: TaskContext, block: Block, wanted: np.ndarray, *, is_grid: bool = False
) -> Iterator[SharedFit]:
    """Of the cells that are ``wanted``, as scenarios by runs."""
    for column in np.flatnonzero(wanted.any(axis=0)).tolist():
        members: dict[tuple[str, Fitting], list[int]] = {}
        for i in np.flatnonzero(wanted[:, column]).tolist():
            scenario = context.scenarios[i]
            members.setdefault((scenario.dataset, scenario.analysis.fitting), []).append(i)
        for each in members.values():
            yield SharedFit(context, block, each, column, is_grid)
