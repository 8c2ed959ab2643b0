"""Spline bases: formulaic's, where they need a check or a correction, and R's natural one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from scipy.interpolate import BSpline

from robustboot._errors import InputError
from robustboot._formula.stateful_transforms import State, natural_knots
from robustboot_kernels.passes import run
from robustboot_kernels.rows import Rows


def _b_spline(
    x: Any, df: int | None = None, knots: Any = None, *args: Any, _state: State, **kwargs: Any
) -> Any:
    if knots is not None and list(knots) != sorted(knots):
        raise InputError(f"the knots of bs() must rise; write {sorted(knots)}")
    return TRANSFORMS["bs"](x, df, knots, *args, _state=_state, **kwargs)


def _natural_spline(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    include_intercept: bool = False,
    *,
    _state: State,
    **bounds: float,
) -> Any:
    """The cubic B-splines, combined so that their second derivatives vanish at both bounds."""
    x = np.asarray(x, dtype=float)
    if not _state:
        program = natural_knots(len(x), df, knots, include_intercept, **bounds)
        _state.update(run(program, Rows(x[:, None], x[:, None])))
    padded = np.pad(_state["knots"], 3, mode="edge")
    ends = padded[[0, -1]]
    used = np.eye(len(padded) - 4)[:, 0 if include_intercept else 1 :]
    curvature = BSpline(padded, used, 3)(ends, nu=2)
    basis = BSpline(padded, used @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    within = x.clip(*ends)
    columns = basis(within) + (x - within)[:, None] * basis(within, nu=1)  # straight beyond
    return _basis(dict(enumerate(columns.T, 1)), include_intercept)


def _cubic(name: str) -> Callable[..., Any]:
    """Without constraints its columns add up to one, which formulaic does not allow for."""

    def spline(x: Any, *args: Any, _state: State, **kwargs: Any) -> Any:
        columns = TRANSFORMS[name](x, *args, _state=_state, **kwargs)
        is_free = _state["constraints"] is None and kwargs.get("extrapolation") != "zero"
        return _basis(dict(columns), is_free)

    return spline


def _basis(columns: dict[int, Any], spans_intercept: bool) -> Any:
    """Like a factor, a basis that spans the intercept loses its first column beside one."""
    return FactorValues(columns, kind="numerical", spans_intercept=spans_intercept, drop_field=1)


_BASES = {"bs": _b_spline, "ns": _natural_spline} | {n: _cubic(n) for n in ("cr", "cs", "cc")}
SPLINES = {name: stateful_transform(basis) for name, basis in _BASES.items()}
