"""The state of formula transforms such as ``scale(x)``, from passes over all rows.

Each program takes the transform's options, as formulaic names them, and returns the state that
formulaic would have found with all rows at hand. The values to transform are the response.
"""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from robustboot._errors import InputError
from robustboot._formula.expressions import StatefulCall
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.order_statistics import exact_quantiles
from robustboot_kernels.passes import Program, total
from robustboot_kernels.rows import Rows

State = dict[str, Any]


def find_state(call: StatefulCall, n: int) -> Program[State]:
    programs: dict[str, Any] = {
        "center": partial(_scale, scale=False),
        "scale": _scale,
        "standardize": _standardize,
        "poly": _poly,
        "bs": _spline,
    }
    try:
        program: Program[State] = programs[call.function](n, *call.args, **call.kwargs)
    except TypeError:
        raise InputError(f"{call.key} has options that cannot be used on partitions") from None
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
