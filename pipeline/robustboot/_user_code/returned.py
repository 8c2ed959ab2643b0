"""What a user's function may return, read into one form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from robustboot._errors import InputError, listing, unknown
from robustboot_kernels.numerics.arrays import Floats, Ints

COLUMNS = ("estimate", "se", "lower", "upper", "pvalue")
LONE = "statistic"
"""The parameter of a function that returns one number."""
TEST = "test"
"""That of a test. Its estimate is the test's statistic or, failing that, its p-value."""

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

    def named(self, labels: tuple[str, ...] | None) -> "Returned":
        """As the user has named the parameters, if at all. One name is that of a lone number."""
        if labels and len(labels) == 1 and self.labels == (LONE,):
            return Returned(labels, self.values)
        return self.only(labels or self.labels)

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
    if level is None and isinstance(result, pd.DataFrame) and "estimate" not in result:
        return result.stack()  # a table of numbers, such as correlations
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
    if list(found.columns) == ["pvalue"]:
        names = [name if name == TEST else f"{TEST}[{name}]" for name in found.labels]
        found = _Columns(names, ("estimate", "pvalue"), [*found.values] * 2)
    labels = tuple(map(_label, found.labels))
    rows, values = _rows(labels, tuple(found.columns)), np.full((len(COLUMNS), len(labels)), np.nan)
    try:
        values[rows] = found.values
    except (TypeError, ValueError):
        raise UnreadableError(f"must return one number for each of {listing(labels)}") from None
    by_label = values.T.tolist()  # for so few numbers, Python is far quicker than NumPy
    if not any(math.isfinite(numbers[0]) for numbers in by_label):
        raise UnreadableError("returned no finite estimate")
    for label, numbers in zip(labels, by_label, strict=True):
        if fault := _fault(*numbers):
            raise UnreadableError(f"returned {fault} for {label!r}")
    return Returned(labels, values)


def _label(name: object) -> str:
    return ",".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _fault(estimate: float, se: float, lower: float, upper: float, pvalue: float) -> str:
    if math.isinf(estimate):
        return "an infinite estimate"
    if se < 0:
        return "a negative se"
    if lower > upper:
        return "a lower end above the upper"
    return "a pvalue outside [0, 1]" if pvalue < 0 or pvalue > 1 + 1e-9 else ""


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
    if isinstance(result, Real) or getattr(result, "shape", None) == ():
        return _Columns([LONE], COLUMNS[:1], [[result]])
    if _is_from(result, "scipy") and hasattr(result, "statistic") and hasattr(result, "pvalue"):
        return _Columns([TEST], ("estimate", "pvalue"), [[result.statistic], [result.pvalue]])
    what = "None" if result is None else f"a value of the type {type(result).__name__}"
    raise UnreadableError(f"returned {what}, and must return {_FORMS}")


def _of_frame(frame: Any) -> _Columns:
    if isinstance(frame.index, pd.RangeIndex):
        if "parameter" not in frame:
            raise UnreadableError("returned a frame whose index does not name the parameters")
        frame = frame.set_index("parameter")
    return _Columns(_listed(frame.index), _listed(frame.columns), frame.to_numpy().T)


def _listed(index: Any) -> Sequence[Any]:
    """Where Arrow holds the labels, pandas takes five times as long to list them."""
    as_arrow = getattr(index.array, "__arrow_array__", None)
    return list(as_arrow().to_pylist() if as_arrow else index)


def _of_mapping(entries: dict[Any, Any]) -> _Columns:
    if entries.keys() == {"pvalue"}:
        return _Columns([TEST], ["pvalue"], [[entries["pvalue"]]])
    if "pvalue" in entries or (
        "estimate" in entries and not entries.keys().isdisjoint(COLUMNS[1:])
    ):
        raise UnreadableError(
            f"returned {listing(entries)} without the name of a parameter; "
            "return them as in {'slope': {'estimate': 0.3, 'se': 0.1}}"
        )
    if all(isinstance(each, float) for each in entries.values()):
        return _Columns(list(entries), COLUMNS[:1], [list(entries.values())])
    rows = [each if isinstance(each, Mapping) else {"estimate": each} for each in entries.values()]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return _Columns(list(entries), columns, [[row.get(n, np.nan) for row in rows] for n in columns])


@lru_cache(maxsize=256)
def _rows(labels: tuple[str, ...], columns: tuple[str, ...]) -> Ints:
    """Where these columns go among all, if the names are in order."""
    if not labels:
        raise UnreadableError("returned no parameter")
    if len(set(labels)) < len(labels):
        raise UnreadableError(f"returned a parameter twice, among {listing(labels)}")
    for name in columns:
        if name not in COLUMNS:
            raise UnreadableError(f"returned the {unknown('column', name, COLUMNS)}")
    if "estimate" not in columns:
        raise UnreadableError("returned no 'estimate'")
    if ("lower" in columns) != ("upper" in columns):
        raise UnreadableError("must return both 'lower' and 'upper'; one of them may be infinite")
    return np.array([COLUMNS.index(name) for name in columns])


def _is_from(result: object, library: str) -> bool:
    return any(base.__module__.startswith(library) for base in type(result).__mro__)
