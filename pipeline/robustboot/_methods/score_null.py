"""Resampling under a null hypothesis."""

from dataclasses import dataclass
from typing import ClassVar

from robustboot._methods.base import Method, Stream
from robustboot._models.base import Model
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.regression.score_test import null_replicates
from robustboot_kernels.resampling.replicates import Replicates


@dataclass(frozen=True, kw_only=True)
class NullData(Method):
    """Replicates of a test statistic, from data that follow the null whichever model is true."""

    kind: ClassVar[str] = "null"

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return model._is_test

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        key = stream_key("residuals", stream.seed, stream.dataset, stream.run)
        return null_replicates(fit, key, replicates)
