"""Times in a formula. A column of them counts in years, unless a function names another unit."""

from collections.abc import Callable
from typing import Any

from robustboot._data.tables import Column
from robustboot._data.times import days_of, years_of
from robustboot._errors import InputError

UNITS = {
    "decades": ("years", 10.0),
    "years": ("years", 1.0),
    "months": ("years", 1 / 12),
    "weeks": ("days", 7.0),
    "days": ("days", 1.0),
    "hours": ("days", 1 / 24),
    "minutes": ("days", 1 / 1440),
    "seconds": ("days", 1 / 86_400),
}
"""Each with its length. Years differ in their days, so neither follows from the other."""


def frame_columns(name: str, times: Column) -> dict[str, Any]:
    """What a frame holds for a column of times."""
    years = years_of(times)
    return {name: years, _key(name, "years"): years, _key(name, "days"): days_of(times)}


def in_unit(frame: Any, name: str, unit: str) -> Any:
    base, length = UNITS[unit]
    if _key(name, base) not in frame:
        raise _needs_times(unit)
    return frame[_key(name, base)] / length


def misused(unit: str) -> Callable[..., Any]:
    """What is called if the argument is anything but a column."""

    def refuse(*_: Any, **__: Any) -> Any:
        raise _needs_times(unit)

    return refuse


def _key(name: str, base: str) -> str:
    return f"{name}\0{base}"


def _needs_times(unit: str) -> InputError:
    return InputError(f"{unit}() takes one column of dates or times, and no numbers or text")
