"""Dates and spans of time as numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._data.tables import CALENDAR_TIMES, Column, kind_of, numbers
from robustboot._errors import InputError
from robustboot_kernels.numerics.arrays import Floats

_DAY = np.timedelta64(1, "D")
_DAYS_PER_YEAR = 365.25  # of a span, which lies in no particular year


def days_of(column: Column) -> Floats:
    """Since the start of 1970 in the column's calendar, or the length of a span. NaN if missing."""
    if column.type == CALENDAR_TIMES:
        return np.asarray(numbers(column.flatten()[1]))
    times = _as_numpy(column)
    return np.asarray((times - np.datetime64(0, "Y") if times.dtype.kind == "M" else times) / _DAY)


def years_of(column: Column) -> Floats:
    """The calendar year with its fraction, such as 2001.5, or the length of a span."""
    if column.type == CALENDAR_TIMES:
        return np.asarray(numbers(column.flatten()[0]))
    times = _as_numpy(column)
    if times.dtype.kind == "m":
        return np.asarray(times / _DAY / _DAYS_PER_YEAR)
    years = times.astype("datetime64[Y]")
    start, end = years.astype("datetime64[D]"), (years + 1).astype("datetime64[D]")
    fraction = ((times - start) / _DAY) / ((end - start) / _DAY)
    return np.asarray(1970 + years.astype(np.int64) + fraction)


def quantity(column: Column) -> Floats:
    """A column as a formula computes with it."""
    return years_of(column) if kind_of(column) == "dates" else np.asarray(numbers(column))


def _as_numpy(column: Column) -> Any:
    if pa.types.is_time(column.type):  # of the day
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    times = column.to_numpy(zero_copy_only=False)
    if times.dtype.kind not in "mM":
        raise InputError(f"times of the type {column.type} have no fixed length; convert them")
    return times


def is_cftime(values: Any) -> bool:
    """Whether these are objects of cftime, which need not be installed."""
    present = filter(_is_present, values if isinstance(values, Iterable) else ())
    return type(next(present, None)).__module__.startswith("cftime")


def from_cftime(values: Any) -> Column:
    return pa.array(
        [_year_and_day(each) if _is_present(each) else None for each in values], CALENDAR_TIMES
    )


def _is_present(value: Any) -> bool:
    return value is not None and not isinstance(value, float)


def _year_and_day(time: Any) -> tuple[float, float]:
    start = time.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    fraction = (time - start) / (start.replace(year=time.year + 1) - start)
    return time.year + fraction, (time - start.replace(year=1970)).total_seconds() / 86_400


def check_tells_apart(name: str, column: Column) -> None:
    """For a column that is to give levels, groups or clusters."""
    if column.type == CALENDAR_TIMES:
        raise InputError(
            f"column {name!r} holds dates of cftime, which can only be a quantity; for levels or "
            "groups, add a column such as its year or month"
        )
