"""A formula fixed to one data set: it encodes any of its rows in the same way."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import pyarrow.compute as pc
from formulaic.errors import FormulaicError

from robustboot._data.census import Census
from robustboot._data.expressions import CONTEXT
from robustboot._data.formula import Formula
from robustboot._data.tables import Table, complete_rows, decoded, kind_of, numbers, plain
from robustboot._errors import InputError
from robustboot_kernels.arrays import Floats

INTERCEPT = "Intercept"
MAX_COLUMNS = 500


@dataclass(frozen=True, eq=False)
class Design:
    """Its matrix holds the predictors, the intercept first, and then the responses."""

    formula: Formula
    predictors: tuple[str, ...]
    responses: tuple[str, ...]
    """A factor has one for each level."""
    levels: dict[str, list[Any]]
    """Of the columns that are factors."""
    _specs: Any = None
    """formulaic's; none are needed if every term is a column of numbers."""

    @property
    def intercept(self) -> bool:
        return self.formula.intercept

    @property
    def has_factor_response(self) -> bool:
        states = () if self._specs is None else self._specs.lhs.encoder_state.values()
        return any(kind.value == "categorical" for kind, _ in states)

    @property
    def width(self) -> int:
        return len(self.predictors) + len(self.responses)

    @classmethod
    def from_rows(cls, formula: Formula, census: Census, table: Table) -> "Design":
        """From all rows, at hand."""
        if formula.stateful or formula.obstacle:
            frame = _frame(formula, census.levels(), complete_rows(table, formula.columns))
            return cls._from_frame(formula, census.levels(), frame, {})
        return cls.from_census(formula, census, {})

    @classmethod
    def from_census(cls, formula: Formula, census: Census, state: Mapping[str, Any]) -> "Design":
        """From what passes over the rows found, with the ``state`` of each transform."""
        levels = census.levels()
        if formula.bare is not None and not levels:
            predictors, responses = formula.bare
            return cls(formula, (INTERCEPT,) * formula.intercept + predictors, responses, levels)
        # Made-up rows that show formulaic every level.
        n = max(map(len, levels.values()), default=1)
        frame = {}
        for name, kind in census.kinds.items():
            if name in levels:
                values = list(islice(cycle(levels[name]), n))
                is_factor = kind != "numbers" or name not in formula.quantities
                frame[name] = (
                    pd.Categorical(values, levels[name]) if is_factor else np.array(values, float)
                )
            else:
                frame[name] = np.full(
                    n, census.example[name], dtype=np.result_type(census.example[name])
                )
        return cls._from_frame(formula, levels, _floats(pd.DataFrame(frame)), state)

    @classmethod
    def _from_frame(
        cls, formula: Formula, levels: dict[str, list[Any]], frame: Any, state: Mapping[str, Any]
    ) -> "Design":
        specs = formulaic.ModelSpec.from_spec(
            formula.parsed, output="numpy", na_action="ignore", transform_state=dict(state)
        )
        with _evaluating(formula):
            specs = specs.get_model_matrix(frame, context=CONTEXT).model_spec
        return cls(formula, specs.rhs.column_names, specs.lhs.column_names, levels, specs)

    def __post_init__(self) -> None:
        if self.width > MAX_COLUMNS:
            raise InputError(
                f"the formula {self.formula.text!r} gives {self.width:,} columns, and at most "
                f"{MAX_COLUMNS} can be fitted; remove terms or merge factor levels"
            )

    def matrix(self, table: Table) -> Floats:
        """Of the complete rows."""
        rows = complete_rows(table, self.formula.columns)
        matrix = np.empty((len(rows), self.width), order="F")
        if not len(rows):
            return matrix
        if self._specs is None:
            matrix[:, 0] = 1.0
            for j, name in enumerate(
                (*self.predictors, *self.responses)[self.intercept :], self.intercept
            ):
                matrix[:, j] = numbers(rows[name])
            return matrix
        frame = _frame(self.formula, self.levels, rows)
        with _evaluating(self.formula):
            sides = self._specs.get_model_matrix(frame, context=CONTEXT)
            matrix[:, : len(self.predictors)] = sides.rhs
            matrix[:, len(self.predictors) :] = sides.lhs
        if not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            values = ", ".join(f"{k}={v!r}" for k, v in rows.slice(i, 1).to_pylist()[0].items())
            name = (*self.predictors, *self.responses)[j]
            raise InputError(
                f"{name} is {matrix[i, j]} in the row with {values}; drop it, or change the term"
            )
        return matrix


def _frame(formula: Formula, levels: Mapping[str, list[Any]], rows: Table) -> Any:
    columns = {}
    for name in formula.columns:
        column = rows[name]
        if name in levels and (kind_of(column) != "numbers" or name not in formula.quantities):
            values = decoded(column.unique())
            position = {level: i for i, level in enumerate(levels[name])}
            codes = np.array([position[plain(value)] for value in values.to_pylist()])
            found = pc.index_in(decoded(column), values).to_numpy()
            columns[name] = pd.Categorical.from_codes(codes[found], levels[name])
        else:
            columns[name] = column.to_numpy()
    return _floats(pd.DataFrame(columns, copy=False))


def _floats(frame: Any) -> Any:
    """Whole numbers would overflow silently in a power or a product."""
    whole = {name: float for name, kind in frame.dtypes.items() if kind.kind == "i"}
    return frame.astype(whole) if whole else frame


@contextmanager
def _evaluating(formula: Formula) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported with its row
            yield
    except (FormulaicError, ArithmeticError, LookupError, TypeError, ValueError, Warning) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot evaluate the formula {formula.text!r}: {reason}") from None
