"""Refusals and warnings, and the checks of single values that raise them."""

import difflib
import inspect
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """The data, an option or a store cannot be used as given. The message names the cause.

    Examples
    --------
    >>> import robustboot as rb
    >>> try:
    ...     rb.Regression("y ~ x", breakdown=0.7)
    ... except rb.InputError as error:
    ...     print(error)
    breakdown must be a number in [0.001, 0.5], not 0.7
    """


class RobustbootWarning(UserWarning):
    """A result stands, but rows were dropped, fits failed or something else needs a look.

    Examples
    --------
    >>> import warnings
    >>> import robustboot as rb
    >>> warnings.simplefilter("error", rb.RobustbootWarning)  # stop at any doubt
    """


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RobustbootWarning, stacklevel=level)


@contextmanager
def diverted_warnings(take: Callable[[str], object]) -> Iterator[None]:
    """Give the messages of our warnings to ``take``. Other warnings pass as usual."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if issubclass(category, RobustbootWarning):
                take(str(message))
            else:
                usual(message, category, *place)

        warnings.simplefilter("always", RobustbootWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def printable(text: str) -> str:
    """With control characters spelled out, so that none reaches the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def listing(names: Iterable[object], limit: int = 12) -> str:
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, name: object, valid: Collection[str]) -> InputError:
    """The error for a name that is not among ``valid``, with the nearest one that is."""
    folded = {each.casefold(): each for each in valid}
    typed = str(name).casefold()
    nearest = difflib.get_close_matches(typed, folded, cutoff=0.5)
    nearest.sort(key=lambda each: sorted(each) != sorted(typed))  # swapped letters come first
    hint = f"did you mean {folded[nearest[0]]!r}? The" if nearest else "the"
    choices = f"{hint} choices are {listing(valid)}" if valid else "there are none"
    return InputError(f"unknown {what} {name!r}; {choices}")


def lacking(what: str, name: str, unused: Collection[str]) -> InputError:
    """The error for rows without a column of the fit. Only an ``unused`` one can be meant."""
    folded = {each.casefold(): each for each in unused}
    nearest = difflib.get_close_matches(name.casefold(), folded, 1, cutoff=0.8)
    rename = f", or rename {folded[nearest[0]]!r} if that is it" if nearest else ""
    return InputError(f"{what} lack the column {name!r}, which the fit needs; add it{rename}")


def check_choice(what: str, value: object, valid: Collection[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        raise unknown(what, value, valid)


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be from {low:,} to {high:,}, not {int(value):,}")
    return int(value)


def real_number(name: str, value: object, low: float, high: float, ends: str = "[]") -> float:
    """``value`` as a float, if it lies in the interval whose brackets are ``ends``."""
    if isinstance(value, float | int | numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        if above and (number <= high if ends[1] == "]" else number < high):
            return number
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}")
