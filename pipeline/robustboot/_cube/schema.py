"""The variables of a cube. Stored cubes depend on all of this: see docs/cube.md."""

from dataclasses import dataclass, field
from enum import IntEnum
from importlib.metadata import version
from typing import Any

import numpy as np

from robustboot_kernels.inference.intervals import KINDS
from robustboot_kernels.status import ReplicateStatus, Status

PACKAGE = "robustboot"
VERSION = version(PACKAGE)
FORMAT_VERSION = 1

FIT_WARNING = "warning: "
"""Begins the message of a regular fit that needs a second look."""

TEXT = np.dtypes.StringDType()
STORED_KINDS = tuple(kind for kind in KINDS if kind != "asymptotic")


@dataclass(frozen=True, eq=False)
class Variable:
    leading: tuple[str, ...]
    """The dimensions before ``scenario`` and, in a campaign, ``run``."""
    dtype: Any
    fill: Any
    long_name: str
    flags: type[IntEnum] | None = None
    attrs: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.flags is not None:
            attrs["flag_values"] = [int(flag) for flag in self.flags]
            attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        object.__setattr__(self, "attrs", attrs)


def _numbers(long_name: str, *leading: str) -> Variable:
    return Variable((*leading, "parameter"), np.float64, np.nan, long_name)


# Written in this order. ``status`` and ``replicate_status`` mark what precedes them as done.
VARIABLES = {
    "estimate": _numbers("full-sample estimate"),
    "asymptotic_se": _numbers("sandwich standard error"),
    "asymptotic_cov": _numbers("sandwich covariance", "parameter_2"),
    "acceleration": _numbers("BCa acceleration"),
    "bootstrap_se": _numbers("standard deviation of the replicates"),
    "interval_ends": _numbers("ends of bootstrap intervals", "kind", "probability"),
    "n_linearised": Variable((), np.int64, 0, "replicates that used the linear form"),
    "n_failed": Variable((), np.int64, 0, "replicates without a value"),
    "n_obs": Variable((), np.int64, 0, "rows used"),
    "n_dropped": Variable((), np.int64, 0, "rows dropped for a missing value"),
    "redraws": Variable((), np.int64, 0, "data sets drawn and discarded before this one"),
    "fit": Variable((), TEXT, "", "the fit and its correction matrix, as JSON"),
    "message": Variable((), TEXT, "", "why the status is not ok, or a remark on the fit"),
    "status": Variable((), np.int8, int(Status.PENDING), "how the fit ended", Status),
    "replicates": _numbers("bootstrap replicates", "replicate"),
    "replicate_status": Variable(
        ("replicate",), np.int8, int(ReplicateStatus.PENDING), "how it was made", ReplicateStatus
    ),
}

BOOKKEEPING = ("n_obs", "n_dropped", "message", "status")
"""Every cube has these. Most other variables are the outputs that its analyses declare."""

BULKY_VARIABLES = ("fit", "asymptotic_cov")
"""A cube that keeps intervals in place of its replicates leaves these out too."""

REPLICATE_VARIABLES = ("replicates", "replicate_status")
INTERVAL_VARIABLES = ("bootstrap_se", "interval_ends", "n_linearised", "n_failed")
