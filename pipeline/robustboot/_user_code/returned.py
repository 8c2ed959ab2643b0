"""What a user's function may return, read into one form."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustboot._errors import InputError, listing, unknown
from robustboot_kernels.numerics.arrays import Floats

COLUMNS = ("estimate", "se", "lower", "upper", "pvalue")
LONE = "statistic"
"""The parameter of a function that returns one number."""

_FORMS = (
    "a frame indexed by parameter, with the column 'estimate'; a mapping such as {'slope': 0.3} "
    "or {'slope': {'estimate': 0.3, 'se': 0.1}}; or a fitted statsmodels result"
)


class UnreadableError(InputError):
    """Its message continues "the function ..."."""


@dataclass(frozen=True, eq=False)
class Returned:
    labels: tuple[str, ...]
    values: Floats
    """``COLUMNS`` by parameters. What the function did not give is NaN."""

    def only(self, labels: tuple[str, ...]) -> "Returned":
        """These parameters, in this order."""
        if labels == self.labels:
            return self
        places = {label: j for j, label in enumerate(self.labels)}
        padded = np.column_stack([self.values, np.full(len(COLUMNS), np.nan)])
        return Returned(labels, padded[:, [places.get(label, -1) for label in labels]])


def evaluated(result: Any, level: float | None = None) -> Any:
    """A statsmodels result computes its errors only when asked, which counts as the function's.

    Without a ``level``, they are not wanted.
    """
    if isinstance(result, dict | pd.DataFrame | pd.Series) or not _is_from(result, "statsmodels"):
        return result
    params: Any
    if np.ndim(params := getattr(result, "params", 0)) != 1:
        return result
    names = list(params.index if isinstance(params, pd.Series) else result.model.exog_names)
    if "const" in names and "Intercept" not in names:
        names[names.index("const")] = "Intercept"
    has_errors = hasattr(type(getattr(result, "_results", result)), "bse")  # not if regularized
    if level is None or not has_errors:
        return _Columns(names, COLUMNS[:1], [params])
    lower, upper = np.asarray(result.conf_int(alpha=round(1 - level, 12))).T
    return _Columns(names, COLUMNS, [params, result.bse, lower, upper, result.pvalues])


def read(result: Any) -> Returned:
    found = _columns(result)
    labels, columns = tuple(map(str, found.labels)), found.columns
    _check_names(labels, columns)
    values = np.full((len(COLUMNS), len(labels)), np.nan)
    try:
        values[[COLUMNS.index(name) for name in columns]] = found.values
    except (TypeError, ValueError):
        raise UnreadableError(f"must return one number for each of {listing(labels)}") from None
    estimate, se, lower, upper, pvalue = values
    if not np.isfinite(estimate).any():
        raise UnreadableError("returned no finite estimate")
    faults = {
        "an infinite estimate": np.isinf(estimate),
        "a negative se": se < 0,
        "a lower end above the upper": lower > upper,
        "a pvalue outside [0, 1]": abs(pvalue - 0.5) > 0.5,
    }
    for fault, where in faults.items():
        if np.count_nonzero(where):
            raise UnreadableError(f"returned {fault} for {labels[where.argmax()]!r}")
    return Returned(labels, values)


@dataclass(frozen=True, eq=False)
class _Columns:
    labels: Sequence[Any]
    columns: Sequence[str]
    values: Any
    """Columns by labels."""


def _columns(result: Any) -> _Columns:
    if isinstance(result, _Columns):
        return result
    if isinstance(result, pd.DataFrame):
        return _of_frame(result)
    if isinstance(result, pd.Series | Mapping):
        return _of_mapping(dict(result.items()))
    if isinstance(result, np.ndarray) and result.ndim == 1:
        return _Columns([f"{LONE}[{j}]" for j in range(len(result))], COLUMNS[:1], [result])
    if isinstance(result, numbers.Real) or getattr(result, "shape", None) == ():
        return _Columns([LONE], COLUMNS[:1], [[result]])
    if _is_from(result, "scipy") and hasattr(result, "statistic") and hasattr(result, "pvalue"):
        return _Columns([LONE], ("estimate", "pvalue"), [[result.statistic], [result.pvalue]])
    what = "None" if result is None else f"a value of the type {type(result).__name__}"
    raise UnreadableError(f"returned {what}, and must return {_FORMS}")


def _of_frame(frame: Any) -> _Columns:
    if isinstance(frame.index, pd.RangeIndex):
        if "parameter" not in frame:
            raise UnreadableError("returned a frame whose index does not name the parameters")
        frame = frame.set_index("parameter")
    return _Columns(frame.index.tolist(), frame.columns.tolist(), frame.to_numpy().T)


def _of_mapping(entries: dict[Any, Any]) -> _Columns:
    if "estimate" in entries and not entries.keys().isdisjoint(COLUMNS[1:]):
        raise UnreadableError(
            f"returned {listing(entries)} without the name of a parameter; "
            "return them as in {'slope': {'estimate': 0.3, 'se': 0.1}}"
        )
    rows = [each if isinstance(each, Mapping) else {"estimate": each} for each in entries.values()]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return _Columns(list(entries), columns, [[row.get(n, np.nan) for row in rows] for n in columns])


def _check_names(labels: tuple[str, ...], columns: Sequence[str]) -> None:
    if not labels:
        raise UnreadableError("returned no parameter")
    if len(set(labels)) < len(labels):
        raise UnreadableError(f"returned a parameter twice, among {listing(labels)}")
    for name in columns:
        if name not in COLUMNS:
            raise UnreadableError(f"returned the {unknown('column', name, COLUMNS)}")
    if "estimate" not in columns:
        raise UnreadableError("returned no 'estimate'; for a test, give its statistic as that")
    if ("lower" in columns) != ("upper" in columns):
        raise UnreadableError("must return both 'lower' and 'upper'; one of them may be infinite")


def _is_from(result: object, library: str) -> bool:
    return any(base.__module__.startswith(library) for base in type(result).__mro__)
