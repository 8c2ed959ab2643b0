"""The steps of time at which rows lie, from the column that orders them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from robustboot._data.tables import Column, decoded, kind_of, numbers
from robustboot._data.times import days_of
from robustboot._errors import InputError
from robustboot_kernels.numerics.arrays import Floats, Ints

_LONGEST_GAP = 1000  # in steps; no dependence is sought across a longer one


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The usual distance between neighbouring times is one step, and a longer one leaves a gap."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    """Sorted and distinct. Rows that are dropped count too, so that a grid's cells agree."""

    @classmethod
    def of(cls, name: str, column: Column) -> "TimeAxis":
        return cls(np.unique(_as_numbers(name, column.drop_null())))

    def then(self, later: "TimeAxis") -> "TimeAxis":
        return TimeAxis(np.union1d(self.times, later.times)) if len(later.times) else self

    @property
    def steps(self) -> int:
        return int(self._steps[-1]) + 1

    def step_of(self, name: str, column: Column) -> Ints:
        return self._steps[np.searchsorted(self.times, _as_numbers(name, column))]

    @cached_property
    def _steps(self) -> Ints:
        distances = np.diff(self.times)
        usual = np.quantile(distances, 0.5, method="lower") if len(distances) else 1.0
        steps = np.clip(np.round(distances / usual), 1, _LONGEST_GAP).astype(np.int64)
        return np.concatenate([[0], np.cumsum(steps)])


def _as_numbers(name: str, column: Column) -> Floats:
    if not len(column):
        return np.empty(0)
    if kind_of(column) == "labels":
        try:
            column = decoded(column).cast(pa.string()).cast(pa.timestamp("us"))
        except pa.ArrowException:
            raise InputError(
                f"{name!r} cannot give the order in time, as it holds labels; it needs numbers, "
                "dates, or text such as '2001-01-31'"
            ) from None
    return days_of(column) if kind_of(column) == "dates" else np.asarray(numbers(column))
