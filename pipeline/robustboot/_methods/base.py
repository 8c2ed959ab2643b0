"""What the engine knows of a resampling scheme."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from robustboot._formula.roles import Roles
from robustboot._models.base import Model
from robustboot._options import Options
from robustboot_kernels.fit import Fit
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.bundles import Bundling
from robustboot_kernels.resampling.replicates import Replicates


@dataclass(frozen=True)
class Stream:
    """The address of a data set's random numbers. Analyses of the same data share it."""

    seed: int
    dataset: str
    run: int
    present: NDArray[np.bool_] | None = field(default=None, compare=False)
    """For a cell of a grid that has gaps, which rows of the whole axis it has."""


@dataclass(frozen=True)
class Method(Options, ABC):
    _refits: ClassVar[bool] = False
    """Whether a replicate costs as much as a fit."""

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return True

    def _adapt(self, model: Model) -> Model:
        """What is fitted in place of ``model``, for a scheme that centres on another estimate."""
        return model

    def _roles(self, model: Model) -> Roles:
        """The model's further columns, and any that the scheme resamples by."""
        return model._roles()

    @property
    def _bundling(self) -> Bundling | None:
        """The bundles that the fit must sum, for a scheme that resamples those and no rows."""
        return None

    def _along(self, dim: str) -> "Method":
        """The one to use on a grid whose rows lie along ``dim``."""
        return self

    @property
    def _blocks(self) -> int | str | None:
        """The length of the blocks of time that it resamples, or ``"auto"``."""
        return None

    def _offers_bundles(self, model: Model) -> bool:
        return False

    def _offers_linear(self, model: Model) -> bool:
        return False

    def _terms(self, parameters: int) -> int:
        """About how many sums a replicate needs, to size tasks."""
        return parameters * (parameters + 1) // 2

    @abstractmethod
    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        """Each replicate must come out the same, bit for bit, in whichever range it is asked."""
