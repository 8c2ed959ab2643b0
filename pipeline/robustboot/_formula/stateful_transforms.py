"""The state of formula transforms such as ``scale(x)``, from passes over all rows.

Each program takes the transform's options, as formulaic names them, and returns the state that
formulaic would have found with all rows at hand. The values to transform are the response.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from robustboot._errors import InputError
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.order_statistics import exact_quantiles
from robustboot_kernels.passes import Program, Reduction, reduce_rows, total
from robustboot_kernels.rows import Rows

State = dict[str, Any]


_DISTINCT_AT_ONCE = 2**22


def find_state(
    key: str, function: str, n: int, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Program[State]:
    try:
        program: Program[State] = PROGRAMS[function](n, *args, **kwargs)
    except TypeError:
        raise InputError(f"{key} has options that cannot be used on partitions") from None
    return program


def _power_sum(centre: float, power: int, rows: Rows) -> Floats:
    return np.array([((rows.response - centre) ** power).sum()])


def _scale(n: int, center: Any = True, scale: Any = True, ddof: float = 1) -> Program[State]:
    if center is True:
        center = (yield from total(partial(_power_sum, 0.0, 1)))[0] / n
    if scale is True:
        scale = np.sqrt((yield from total(partial(_power_sum, center, 2)))[0] / (n - ddof))
    given = {"center": center, "scale": scale}
    return {"ddof": ddof} | {k: None if v is False else float(v) for k, v in given.items()}


def _standardize(n: int, center: Any = True, rescale: Any = True, ddof: int = 0) -> Program[State]:
    return _scale(n, center, rescale, ddof)


def _poly(n: int, degree: int = 1, raw: bool = False) -> Program[State]:
    """The three-term recurrence of orthogonal polynomials, one pass for each degree."""
    alpha: list[float] = []
    norms: list[float] = []
    for _ in range(0 if raw else degree + 1):
        norm, moment = yield from total(partial(_poly_sums, tuple(alpha), tuple(norms)))
        alpha.append(float(moment / norm) if norm else np.nan)
        norms.append(float(norm))
    return {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(norms))}


def _poly_sums(alpha: tuple[float, ...], norms: tuple[float, ...], rows: Rows) -> Floats:
    x = rows.response
    before, current = np.zeros_like(x), np.ones_like(x)
    for k, centre in enumerate(alpha):
        before, current = current, (x - centre) * current - norms[k] / norms[k - 1] * before
    return np.array([current @ current, x @ current**2])


def _spline(
    n: int,
    df: int | None = None,
    knots: list[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Program[State]:
    inner = df - degree - include_intercept if df else 0
    if inner < 0:
        raise InputError(f"bs() needs df of at least {degree + include_intercept}, not {df}")
    found = yield from exact_quantiles(attrgetter("response"), n, np.linspace(0, 1, inner + 2))
    low = float(found[0]) if lower_bound is None else lower_bound
    high = float(found[-1]) if upper_bound is None else upper_bound
    knots = [low] * (degree + 1) + list(knots or found[1:-1].tolist()) + [high] * (degree + 1)
    return {"lower_bound": low, "upper_bound": high, "knots": knots}


def natural_knots(
    n: int,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    include_intercept: bool = False,
    *,
    lower_bound: float = -np.inf,
    upper_bound: float = np.inf,
) -> Program[State]:
    """Of ``ns``: the bounds and, between them, quantiles of the values that lie within."""
    inner = df - 1 - include_intercept if df is not None and knots is None else 0
    if inner < 0:
        raise InputError(f"ns() needs df of at least {1 + include_intercept}, not {df}")
    below, above = yield from total(partial(_count_beyond, lower_bound, upper_bound))
    shares = np.linspace(below, max(below, n - 1 - above), inner + 2) / max(n - 1, 1)
    found = yield from exact_quantiles(attrgetter("response"), n, shares.clip(0, 1))
    low = found[0] if np.isinf(lower_bound) else lower_bound
    high = found[-1] if np.isinf(upper_bound) else upper_bound
    between = found[1:-1].tolist() if knots is None else sorted(knots)
    if not all(low < knot < high for knot in between or [(low + high) / 2]):
        raise InputError(
            f"the knots of ns() must lie between {low:g} and {high:g}, and are {between}; "
            "where values are tied, lower df or give knots"
        )
    return {"knots": [float(low), *between, float(high)]}


def _count_beyond(low: float, high: float, rows: Rows) -> Floats:
    return np.array([(rows.response < low).sum(), (rows.response > high).sum()], dtype=float)


def _cubic(
    function: str,
    n: int,
    df: int | None = None,
    knots: list[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Program[State]:
    """The knots of ``cr`` and ``cc`` are quantiles of the distinct values."""
    is_centred, cyclic = constraints == "center", function == "cc"
    given = None if constraints is None or is_centred else np.atleast_2d(constraints)
    inner = 0 if df is None else df - 2 + cyclic + (is_centred if given is None else len(given))
    if (df is None) == (knots is None) or inner < 0:
        raise InputError(f"{function}() needs either knots, or df of at least {2 - cyclic}")
    ends = yield from exact_quantiles(attrgetter("response"), n, np.array([0.0, 1.0]))
    low = float(ends[0]) if lower_bound is None else lower_bound
    high = float(ends[1]) if upper_bound is None else upper_bound
    if knots is None:
        knots = yield from _distinct_quantiles(low, high, np.linspace(0, 1, inner + 2)[1:-1])
    every = [low, *sorted(set(knots)), high]
    if len(every) < inner + 2 or (np.diff(every) <= 0).any():
        raise InputError(f"the knots of {function}() must lie between {low:g} and {high:g}")
    state = {"lower_bound": low, "upper_bound": high, "cyclic": cyclic, "knots": every}
    if is_centred:
        free = partial(_column_sums, function, state | {"constraints": None})
        given = (yield from total(free))[None] / n
    return state | {"constraints": given}


def _column_sums(function: str, state: State, rows: Rows) -> Floats:
    columns = TRANSFORMS[function](rows.response, _state=state)
    return np.array([column.sum() for column in columns.values()])


def _distinct_quantiles(low: float, high: float, shares: Floats) -> Program[list[float]]:
    """The distinct values are counted a batch at a time, from the lowest, to bound the memory."""
    starts, batch = [low], (yield from _batch_from(low, high))
    while len(batch) > _DISTINCT_AT_ONCE:  # its last value is the first of the next
        starts.append(batch[-1])
        batch = yield from _batch_from(starts[-1], high)
    if not len(batch):
        raise InputError(f"a spline has no value between its bounds, {low:g} and {high:g}")
    held, found = len(starts) - 1, []
    for position in shares * (held * _DISTINCT_AT_ONCE + len(batch) - 1):
        number, within = divmod(position, _DISTINCT_AT_ONCE)
        if number != held:
            held = int(number)
            batch = yield from _batch_from(starts[held], high)
        found.append(float(np.interp(within, np.arange(len(batch)), batch)))
    return found


def _batch_from(low: float, high: float) -> Program[Floats]:
    return reduce_rows(Reduction(partial(_lowest_within, low, high), _lowest))


def _lowest_within(low: float, high: float, rows: Rows) -> Floats:
    return _lowest(rows.response[(low <= rows.response) & (rows.response <= high)])


def _lowest(*values: Floats) -> Floats:
    return np.unique(np.concatenate(values))[: _DISTINCT_AT_ONCE + 1]


PROGRAMS: dict[str, Any] = {
    "center": partial(_scale, scale=False),
    "scale": _scale,
    "standardize": _standardize,
    "poly": _poly,
    "bs": _spline,
    "ns": natural_knots,
    **{function: partial(_cubic, function) for function in ("cr", "cs", "cc")},
}
