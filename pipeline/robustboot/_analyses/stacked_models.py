"""How the usual analysis takes a stack: by the model's batch kernel, if it has one."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from robustboot._analyses.base import Analysis, Fitting
from robustboot._analyses.stack import Stack, StackAnalysis, StackFindings, Streams
from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Method, Stream
from robustboot._methods.frb_refit import FRB, weights_key
from robustboot._models.base import ADJUSTED, Model
from robustboot._stored_fit import describe_adjustment
from robustboot_kernels.passes import Running, finish
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError, ReplicateStatus

STACKED_OUTPUTS = frozenset({*Fitting.outputs, *ADJUSTED})
_IN_KERNEL = FRB(), FRB(linear=True)


class StackedModel(StackAnalysis):
    """Other methods than those of the kernel resample its fits one by one."""

    model: Model
    method: Method

    def takes(self, design: Design, rows: int) -> bool:
        is_one_number = len(design.responses) == 1 and not design.has_factor_response
        return self.stacks and is_one_number and self.model._batch_kernel(design).takes(rows)

    def find_all(self, stack: Stack, outputs: Collection[str]) -> StackFindings:
        y = stack.y if stack.offset is None else stack.y - stack.offset
        fits = self.model._batch_kernel(stack.design).fit(stack.x, y, stack.present)
        found: dict[str, Any] = {"estimate": fits.estimate, **fits.fields}
        found |= {"adjusted_se": fits.adjustments.se, "df": fits.adjustments.df}
        if "adjustment" in outputs:
            labels = self.model._bind(stack.design).labels
            each = (fits.adjustments[i].condensed() for i in range(len(fits.members)))
            found["adjustment"] = np.array([describe_adjustment(a, labels) for a in each], object)
        kept = {name: found[name] for name in outputs}
        return StackFindings(fits.members, kept, fits, stack.design.formula.cautions)

    def replicate_all(
        self, stack: Stack, found: StackFindings, streams: Streams, wanted: range
    ) -> Replicates:
        if self.method not in _IN_KERNEL:
            return self._one_by_one(stack, found, streams, wanted)
        if isinstance(streams, Stream):
            keys = weights_key(streams)
        else:
            keys = np.array([weights_key(streams[i]) for i in found.members])
        made: Replicates = found.states.replicates(keys, wanted, linear=self.method != FRB())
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
