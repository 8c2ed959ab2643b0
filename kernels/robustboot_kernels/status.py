"""How a fit or a replicate can end. The numbers are stored in cubes: add, never renumber."""

from enum import IntEnum
from typing import Any

from robustboot_kernels.numerics.arrays import Floats


class Status(IntEnum):
    PENDING = -1
    OK = 0
    EXACT_FIT = 1
    TOO_FEW_ROWS = 2
    COLLINEAR = 3
    NOT_CONVERGED = 4
    BAD_DATA = 5
    GENERATOR_ERROR = 6
    SEPARATED = 7
    FUNCTION_ERROR = 8


class ReplicateStatus(IntEnum):
    PENDING = -1
    OK = 0
    LINEARISED = 1
    FAILED = 2
    UNUSED = 3
    """The analysis makes no replicates."""


class FitError(Exception):
    """The data admit no regular fit. An exact fit still has an ``estimate``."""

    def __init__(self, status: Status, reason: str, estimate: Floats | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.estimate = estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, str(self), self.estimate)


def overflow() -> FitError:
    return FitError(Status.BAD_DATA, "the fit overflows; rescale the data or remove extreme values")
