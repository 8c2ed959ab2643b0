"""Numbers as text, with as many digits as their errors justify."""

import math
from collections.abc import Iterable

MISSING = "-"
_SMALLEST_P = 0.001
_MOST_DECIMALS = 8
_LARGEST = 1e12


def decimals_for(errors: Iterable[float], values: Iterable[float]) -> list[int]:
    """Enough for two digits of each error, or four of a value without one.

    If they are all of a similar size, they get the same number, which reads better.
    """
    needed = [
        _decimals(error, 2) if 0 < error < math.inf else _decimals(value, 4)
        for error, value in zip(errors, values, strict=True)
    ]
    known = [each for each in needed if each is not None] or [0]
    most, are_alike = max(known), max(known) - min(known) <= 2
    return [most if each is None or are_alike else each for each in needed]


def _decimals(value: float, digits: int) -> int | None:
    if not 0 < abs(value) < math.inf:
        return None
    return digits - 1 - math.floor(math.log10(abs(value)))


def rounded(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}"
    if value and (decimals > _MOST_DECIMALS or abs(value) >= _LARGEST):
        digits = decimals + math.floor(math.log10(abs(value)))
        return f"{value:.{min(max(digits, 0), 15)}e}"
    return f"{value:z.{min(max(decimals, 0), _MOST_DECIMALS)}f}"


def with_error(value: float, error: float) -> str:
    """A measure of a campaign, with its Monte Carlo error in brackets."""
    if math.isnan(value):
        return MISSING
    if (decimals := _decimals(error, 1)) is None:
        return f"{value:.4g}"
    return f"{rounded(value, decimals)} ({rounded(error, decimals)})"


def p_value(p: float, is_at_floor: bool = False) -> str:
    """At the floor no replicate lies beyond the null, and ``p`` is only an upper bound."""
    if math.isnan(p):
        return MISSING
    if p < _SMALLEST_P:
        return f"< {_SMALLEST_P}"
    return f"< {math.ceil(round(1000 * p, 6)) / 1000:.3f}" if is_at_floor else f"{p:.3f}"
