"""The functions that a formula can call, and which of them work row by row."""

import builtins
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from robustboot._errors import InputError, unknown
from robustboot._formula import factors, time_units
from robustboot._formula.splines import SPLINES


def truth(values: Any) -> Any:
    """Flags, which are missing where ``values`` are."""
    values = pd.Series(values) if np.ndim(values) else values
    if not np.ndim(values) or values.dtype.kind == "b":
        return values if np.ndim(values) else np.bool_(values)
    return unknown_where(_numbers(values) != 0, values.isna())


def unknown_where(flags: Any, is_unknown: Any) -> Any:
    """pandas then applies the logic of three values, as R does."""
    if not np.any(is_unknown):
        return flags
    return pd.Series(flags).astype("boolean").mask(np.broadcast_to(is_unknown, len(flags)))


def _numbers(values: Any) -> Any:
    if pd.Series(values).dtype.kind not in "biuf":
        raise InputError("it needs numbers, and was given labels; convert the column in the data")
    return pd.Series(values).astype(float) if np.ndim(values) else float(values)


def _offset(values: Any) -> Any:
    if np.ndim(values) != 1 or pd.Series(values).dtype.kind not in "biuf":
        raise InputError("an offset must be one column of numbers")
    return values


def _log(values: Any, base: Any = None) -> Any:
    logarithm = np.log(values * 1.0)
    return logarithm if base is None else logarithm / np.log(base)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = pd.Series(truth(test))
    chosen = pd.Series(np.where(test.fillna(False), yes, no))
    return chosen.mask(test.isna()) if test.hasnans else chosen


_NUMPY = ("sqrt", "log1p", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "trunc")

ROW_WISE: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("I", "log2", "log10", "exp", "exp2")},
    **{name: getattr(np, name) for name in (*_NUMPY, "sign")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "abs": abs,
    "log": _log,
    "exp10": partial(np.power, 10.0),  # formulaic's is the tenth power
    "ceiling": np.ceil,
    "round": lambda values, digits=0: np.round(values, digits),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": _ifelse,
    "as.numeric": _numbers,
    "as.double": _numbers,
    "as.integer": lambda values: np.trunc(_numbers(values)),
    "offset": _offset,
    **{unit: time_units.misused(unit) for unit in time_units.UNITS},
}

FACTORS: dict[str, Any] = {
    "C": factors.coded,
    "factor": factors.factor,
    "as.factor": factors.factor,
    "ordered": partial(factors.factor, ordered=True),
    "as.ordered": partial(factors.factor, ordered=True),
    "relevel": factors.relevel,
}
"""These make a factor of their first argument."""

_OF_ALL_ROWS = {"mean": np.mean, "median": np.median, "sd": partial(np.std, ddof=1)}

FUNCTIONS = TRANSFORMS | ROW_WISE | FACTORS | SPLINES | _OF_ALL_ROWS | {"cut": factors.cut}

VALUES = {*TRANSFORMS, "sqrt", *vars(builtins)}
"""The names that may stand without a call, as in ``C(x, Sum)``. Any other is a column."""

_INSTEAD = {
    "is.na": "a row with a missing value is dropped first, so add the flag to the data",
    "as.character": "use factor()",
    "interaction": "write a:b, or a * b",
    "paste": "for the combinations of two factors, write a:b",
    "s": "for a smooth curve, use ns(x, df=4)",
    "rcs": "use ns(x, df=4)",
    "cbind": "it may only stand for the whole left side",
    "cluster": "name the column in the method, as in rb.FRB(clusters='id')",
}


def check_function(name: str) -> None:
    if name in _INSTEAD:
        raise InputError(f"a formula cannot use {name}() here; {_INSTEAD[name]}")
    if name not in FUNCTIONS and name not in VALUES:
        raise unknown("function", name, list(FUNCTIONS))
