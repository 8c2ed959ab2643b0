"""The variables of a cube. Stored cubes depend on all of this: see docs/cube.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from importlib.metadata import version
from typing import Any

import numpy as np

from robustboot._errors import InputError
from robustboot._paths import Location
from robustboot_kernels.inference.intervals import KINDS
from robustboot_kernels.status import ReplicateStatus, Status

PACKAGE = "robustboot"
VERSION = version(PACKAGE)
FORMAT_VERSION = 2

FIT_WARNING = "warning: "
"""Begins the message of a regular fit that needs a second look."""

TEXT = np.dtypes.StringDType()
STORED_KINDS = tuple(kind for kind in KINDS if kind != "asymptotic")
"""The intervals that a new cube keeps. A stored cube goes on with those that it began with."""

CELL_DIMS = ("replicate", "scenario", "run")
"""Tasks divide a cube along these. Each holds the other dimensions whole."""


@dataclass(frozen=True, eq=False)
class Variable:
    leading: tuple[str, ...]
    """The dimensions before ``scenario`` and, in a campaign, ``run``."""
    dtype: Any
    fill: Any
    long_name: str
    flags: type[IntEnum] | None = None
    present_when: tuple[int, ...] = ()
    """The statuses under which a cell that holds nothing but ``fill`` is damaged."""
    attrs: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.flags is not None:
            attrs["flag_values"] = [int(flag) for flag in self.flags]
            attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        object.__setattr__(self, "attrs", attrs)


def _numbers(long_name: str, *leading: str, present_when: tuple[int, ...] = ()) -> Variable:
    return Variable((*leading, "parameter"), np.float64, np.nan, long_name, None, present_when)


_FITTED = (Status.OK,)
_FAILED = tuple(status for status in Status if status > Status.OK)
_MADE = (ReplicateStatus.OK, ReplicateStatus.LINEARISED)

# A new entry needs no new format: a stored cube lists its own arrays, and may lack this one.
VARIABLES = {
    "estimate": _numbers("full-sample estimate", present_when=_FITTED),
    "asymptotic_se": _numbers("sandwich standard error"),
    "asymptotic_cov": _numbers("sandwich covariance", "parameter_2"),
    "acceleration": _numbers("BCa acceleration"),
    "reported_lower": _numbers("lower end of the interval that a user's function gave"),
    "reported_upper": _numbers("upper end of the interval that a user's function gave"),
    "reported_pvalue": _numbers("p-value that a user's function gave"),
    "seconds": Variable((), np.float64, np.nan, "time that a user's function took"),
    "adjusted_se": _numbers("leverage-corrected standard error"),
    "df": _numbers("degrees of freedom of adjusted_se"),
    "adjustment": Variable((), TEXT, "", "what contrasts need for adjusted errors, as JSON"),
    "curvature": _numbers("ratio of the equation's slopes two standard errors to either side"),
    "n_outliers": Variable((), np.float64, np.nan, "rows flagged as outliers at level 0.99"),
    "r_squared": Variable((), np.float64, np.nan, "robust coefficient of determination"),
    "bootstrap_se": _numbers("standard deviation of the replicates"),
    "interval_ends": _numbers("ends of bootstrap intervals", "kind", "probability"),
    "n_linearised": Variable((), np.int64, 0, "replicates that used the linear form"),
    "n_failed": Variable((), np.int64, 0, "replicates without a value"),
    "n_obs": Variable((), np.int64, 0, "rows used", present_when=_FITTED),
    "n_dropped": Variable((), np.int64, 0, "rows dropped for a missing value"),
    "redraws": Variable((), np.int64, 0, "data sets drawn and discarded before this one"),
    "fit": Variable(
        (), TEXT, "", "the fit and its correction matrix, as JSON", present_when=_FITTED
    ),
    "message": Variable(
        (), TEXT, "", "why the status is not ok, or a remark on the fit", present_when=_FAILED
    ),
    "status": Variable((), np.int8, int(Status.PENDING), "how the fit ended", Status),
    "replicates": _numbers("bootstrap replicates", "replicate", present_when=_MADE),
    "replicate_status": Variable(
        ("replicate",), np.int8, int(ReplicateStatus.PENDING), "how it was made", ReplicateStatus
    ),
}

MARKS = {"status": "estimate", "replicate_status": "replicates"}
"""These tell which cells are done. Each is given with a variable that it always speaks for."""

BOOKKEEPING = ("n_obs", "n_dropped", "message", "status")
"""Every cube has these. Most other variables are the outputs that its analyses declare."""

RECORDS = ("fit", "adjustment")
"""JSON for each cell, which a grid leaves out."""

BULKY_VARIABLES = (*RECORDS, "asymptotic_cov")
"""A cube that keeps intervals in place of its replicates leaves these out too."""

REPLICATE_VARIABLES = ("replicates", "replicate_status")
INTERVAL_VARIABLES = ("bootstrap_se", "interval_ends", "n_linearised", "n_failed")


def mark_of(name: str) -> str:
    """The variable that tells which cells of the variable ``name`` are done."""
    return "replicate_status" if name in REPLICATE_VARIABLES else "status"


def check_format(location: Location, attrs: Mapping[str, Any]) -> None:
    found = attrs.get("format_version", FORMAT_VERSION)
    if attrs.get("package") == PACKAGE and found not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{location} has format {found!r}, and this version of robustboot knows "
            f"formats up to {FORMAT_VERSION}; upgrade robustboot"
        )
