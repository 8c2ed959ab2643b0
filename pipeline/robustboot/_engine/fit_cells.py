"""Completing the cells of a block: the one place where fits and replicates are made."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robustboot._cube.blocks import Block
from robustboot._cube.schema import FIT_WARNING, STORED_KINDS
from robustboot._engine.datasets.base import Sample, Scenario
from robustboot._engine.fit_warnings import few_units, other_references
from robustboot._errors import listing
from robustboot._formula.model_matrix import Design
from robustboot._job import Fitting
from robustboot._methods.base import Stream
from robustboot._models.base import BoundModel
from robustboot._stored_fit import describe_fit
from robustboot_kernels.fit import Fit, fit
from robustboot_kernels.inference.intervals import bootstrap_ends, standard_error
from robustboot_kernels.passes import Program, together
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError, ReplicateStatus, Status


@dataclass(frozen=True, eq=False)
class TaskContext:
    """What a task must know besides its block and its rows."""

    scenarios: tuple[Scenario, ...]
    """Those of the block."""
    positions: dict[str, int]
    """Of the parameters in the cube."""
    seed: int
    redraw: int
    probabilities: tuple[float, ...] | None


class SharedFit:
    """The unfinished cells of a block that have one data set and one model, and so one fit."""

    def __init__(self, context: TaskContext, block: Block, members: list[int], column: int) -> None:
        self._context, self._block, self._members, self._column = context, block, members, column
        first = self._scenario = context.scenarios[members[0]]
        self.dataset, self.fitting = first.dataset, first.analysis.fitting
        self.run = block.region.runs[column]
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
        self._put(self._unfitted, n_obs=sample.n_obs, n_dropped=sample.n_dropped, redraws=redraws)
        if self._unfitted:
            result = yield from self._fit(sample)
        else:
            result = self._restore(sample)
        if not self._block.region.replicates:
            return
        if result is None:
            for member in self._members:
                self._fail_replicates(member)
            return
        stream = Stream(self._context.seed, self.dataset, self.run)
        outcomes = yield from together(
            [
                self._context.scenarios[i].analysis.method._replicates(
                    result, stream, self._missing(i)
                )
                for i in self._members
            ]
        )
        for member, outcome in zip(self._members, outcomes, strict=True):
            if isinstance(outcome, FitError):
                self._fail_replicates(member)
            else:
                self._keep(member, result, outcome)

    def _fit(self, sample: Sample) -> Program[Fit | None]:
        try:
            bound, design, model = self._bind(sample), sample.design, self.fitting.model
            assert isinstance(design, Design)
            warnings = list(other_references(design, self._scenario.references))
            if warnings and self._scenario.truth is not None:  # which it would not estimate
                raise FitError(Status.BAD_DATA, warnings[0])
            sampling = sample.sampling(self.fitting, bound)
            try:
                result = yield from fit(bound.estimator, sample.n_obs, sampling)
                warnings.append((yield from model._fit_warning(design, result)))
            except np.linalg.LinAlgError:
                raise FitError(Status.COLLINEAR, "the equations are singular at the fit") from None
        except FitError as error:
            self._put(self._unfitted, status=error.status, message=str(error))
            if error.estimate is not None:
                self._put_parameters(estimate=error.estimate)
            return None
        self._put_parameters(
            estimate=result.estimate,
            asymptotic_se=result.asymptotic_se,
            acceleration=result.acceleration,
        )
        for member in self._unfitted:
            cell = (self._rows[:, None], self._rows, member, self._column)
            self._block.put("asymptotic_cov", cell, result.asymptotic_cov)
        if "fit" in self._block.arrays:
            self._put(self._unfitted, fit=describe_fit(result, model, design, self._scenario.group))
        warning = "; ".join(
            filter(None, [*warnings, *few_units(design, sample.n_obs, self.fitting)])
        )
        message = FIT_WARNING + warning if warning else model._remark(design, result)
        self._put(self._unfitted, message=message, status=Status.OK)
        return result

    def _restore(self, sample: Sample) -> Fit | None:
        if self._get("status", self._members[0]) != Status.OK:
            return None
        record = json.loads(str(self._get("fit", self._members[0])))
        bound = self._bind(sample)
        return Fit.from_record(bound.estimator, record, sample.sampling(self.fitting, bound))

    def _bind(self, sample: Sample) -> BoundModel:
        bound, positions = sample.bind(self.fitting), self._context.positions
        if new := [label for label in bound.labels if label not in positions]:
            reason = f"the parameters {listing(new)} were not in the first runs"
            raise FitError(Status.BAD_DATA, f"{reason}; give every run the same factor levels")
        self._rows = np.array([positions[label] for label in bound.labels])
        return bound

    def _missing(self, member: int) -> range:
        """Its replicates from the first that is not done."""
        wanted = self._block.region.replicates
        if "replicate_status" not in self._block.arrays or member in self._unfitted:
            return wanted
        return wanted[
            int(np.argmax(self._get("replicate_status", member) == ReplicateStatus.PENDING)) :
        ]

    def _keep(self, member: int, result: Fit, replicates: Replicates) -> None:
        block, cell = self._block, (member, self._column)
        if self._context.probabilities is None:
            new = slice(-len(replicates.status), None)
            block.put("replicates", (new, self._rows, *cell), replicates.values)
            block.put("replicate_status", (new, *cell), replicates.status)
            return
        values = np.ascontiguousarray(replicates.values.T)
        at = np.array(self._context.probabilities)
        ends = [
            bootstrap_ends(
                values, result.estimate, result.acceleration, kind=kind, probabilities=at
            ).T
            for kind in STORED_KINDS
        ]
        block.put("interval_ends", (slice(None), slice(None), self._rows, *cell), ends)
        block.put("bootstrap_se", (self._rows, *cell), standard_error(values))
        counts = np.bincount(replicates.status, minlength=len(ReplicateStatus))
        self._put(
            [member],
            n_linearised=counts[ReplicateStatus.LINEARISED],
            n_failed=counts[ReplicateStatus.FAILED],
        )

    def _fail_replicates(self, member: int) -> None:
        missing = len(self._missing(member))
        cells = (slice(-missing, None), member, self._column)
        self._block.put("replicate_status", cells, ReplicateStatus.FAILED)
        self._put([member], n_failed=missing)

    def _get(self, name: str, member: int) -> np.ndarray:
        return np.asarray(self._block.arrays[name][..., member, self._column])

    def _put(self, members: list[int], **values: object) -> None:
        for member in members:
            for name, value in values.items():
                self._block.put(name, (member, self._column), value)

    def _put_parameters(self, **values: object) -> None:
        for member in self._unfitted:
            for name, value in values.items():
                self._block.put(name, (self._rows, member, self._column), value)


def unfinished(block: Block) -> np.ndarray:
    """Scenarios by runs: where a fit or a replicate is missing."""
    cells = block.arrays["status"] == Status.PENDING
    if "replicate_status" in block.arrays:
        cells |= (block.arrays["replicate_status"] == ReplicateStatus.PENDING).any(axis=0)
    return np.asarray(cells)


def shared_fits(context: TaskContext, block: Block) -> Iterator[SharedFit]:
    for column, cells in enumerate(unfinished(block).T):
        members: dict[tuple[str, Fitting], list[int]] = {}
        for i in np.flatnonzero(cells).tolist():
            scenario = context.scenarios[i]
            members.setdefault((scenario.dataset, scenario.analysis.fitting), []).append(i)
        for each in members.values():
            yield SharedFit(context, block, each, column)
