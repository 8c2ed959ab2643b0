"""How the usual analysis takes a stack: by the model's batch kernel, if it has one."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from robustboot._analyses.base import Analysis, Fitting
from robustboot._analyses.sampling import sampling_of
from robustboot._analyses.stack import Stack, StackAnalysis, StackFindings, Streams
from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Method, Stream
from robustboot._methods.frb_refit import FRB, weights_key
from robustboot._models.base import ADJUSTED, OUTLIER_LEVEL, Model
from robustboot._models.regression import beyond_normal
from robustboot._stored_fit import describe_adjustment
from robustboot_kernels.passes import Running, finish
from robustboot_kernels.regression.batch.estimator import BatchRegression
from robustboot_kernels.resampling.blocks import Blocks
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError, ReplicateStatus

STACKED_OUTPUTS = frozenset({*Fitting.outputs, *ADJUSTED, "n_outliers", "r_squared"})


class StackedModel(StackAnalysis):
    """Other methods than those of the kernel resample its fits one by one."""

    model: Model
    method: Method

    def stack_key(self, design: Design, rows: int) -> BatchRegression | None:
        if not self.stacks or len(design.responses) != 1 or design.has_factor_response:
            return None
        kernel = self.model._batch_kernel(design)
        if self.method._blocks:
            if (blocks := self._blocks(design, rows)) is None:
                return None
            kernel = replace(kernel, blocks=blocks)
        return kernel if kernel.takes(rows) else None

    def _blocks(self, design: Design, rows: int) -> Blocks | None:
        """None if the general path would refuse them for so many rows."""
        try:
            summary = replace(design.roles, n_rows=rows)
            blocks = sampling_of(summary, self.model._bind(design), self.method._blocks)
        except FitError:
            return None
        assert isinstance(blocks, Blocks)
        return blocks

    def find_all(self, stack: Stack, outputs: Collection[str]) -> StackFindings:
        y = stack.y if stack.offset is None else stack.y - stack.offset
        present, counts = stack.present, stack.present.sum(axis=1)
        kernel = self.model._batch_kernel(stack.design)
        if self.method._blocks:
            found_blocks = {n: self._blocks(stack.design, n) for n in np.unique(counts).tolist()}
            present = present & np.isin(counts, [n for n, b in found_blocks.items() if b])[:, None]
            kernel = replace(kernel, blocks=found_blocks[counts.max()])
        fits = kernel.fit(stack.x, y, present, stack.units)
        found: dict[str, Any] = {"estimate": fits.estimate, **fits.fields}
        found |= {"adjusted_se": fits.adjustments.se, "df": fits.adjustments.df}
        found["n_outliers"] = beyond_normal(fits.residuals, OUTLIER_LEVEL).sum(axis=1)
        found["r_squared"] = fits.r_squared
        if "adjustment" in outputs:
            labels = self.model._bind(stack.design).labels
            each = (fits.adjustments[i].condensed() for i in range(len(fits.members)))
            found["adjustment"] = np.array([describe_adjustment(a, labels) for a in each], object)
        kept = {name: found[name] for name in outputs}
        return StackFindings(fits.members, kept, fits, stack.design.formula.cautions)

    def replicate_all(
        self, stack: Stack, found: StackFindings, streams: Streams, wanted: range
    ) -> Replicates:
        if not isinstance(self.method, FRB):
            return self._one_by_one(stack, found, streams, wanted)
        if isinstance(streams, Stream):
            keys = weights_key(streams)
        else:
            keys = np.array([weights_key(streams[i]) for i in found.members])
        made: Replicates = found.states.replicates(keys, wanted, linear=self.method.linear)
        return made

    def _one_by_one(
        self, stack: Stack, found: StackFindings, streams: Streams, wanted: range
    ) -> Replicates:
        assert isinstance(self, Analysis)
        values = np.full((len(found.members), len(wanted), found.states.estimate.shape[1]), np.nan)
        status = np.full(values.shape[:2], ReplicateStatus.FAILED, dtype=np.int8)
        for i, stream in enumerate(_own_streams(stack, found, streams)):
            running = Running(self.replicates(found.states[i], stream, wanted))
            finish([(running, stack.rows(found.members[i]))])
            if not isinstance(made := running.outcome, FitError):
                values[i], status[i] = made.values, made.status
        return Replicates(values, status)


def _own_streams(stack: Stack, found: StackFindings, streams: Streams) -> Iterator[Stream]:
    for member in found.members:
        if isinstance(streams, Stream):
            present = stack.present[member]
            yield streams if present.all() else replace(streams, present=present)
        else:
            yield streams[member]
