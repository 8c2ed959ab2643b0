"""A formula fixed to one data set: it encodes any of its rows in the same way."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import pyarrow.compute as pc
from formulaic.errors import FormulaicError

from robustboot._data.tables import Table, decoded, kind_of, numbers, plain
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.expressions import CONTEXT
from robustboot._formula.parse import INTERCEPT, MAX_COLUMNS, PARSER_LOCK, Formula, too_wide
from robustboot._formula.roles import RoleSummary
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows

_FEW_LEVELS = 20
_TREATED = re.compile(r"\[T\.(.*?)\](?=:|$)")


@dataclass(frozen=True, eq=False)
class Design:
    """The names of the columns of ``Rows.x`` and ``Rows.y``, and all it takes to compute them."""

    formula: Formula
    predictors: tuple[str, ...]
    responses: tuple[str, ...]
    """A factor has one for each level."""
    levels: dict[str, list[Any]]
    """Of the columns that are factors."""
    roles: RoleSummary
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

    @property
    def state(self) -> dict[str, Any]:
        """Of the transforms, by formulaic's keys."""
        sides = () if self._specs is None else (self._specs.rhs, self._specs.lhs)
        return {
            key: state for side in sides for key, state in side.transform_state.items() if state
        }

    @property
    def references(self) -> dict[str, Any]:
        """For each factor that has one, the level against which the others are set."""
        found = {}
        for name, levels in self.levels.items():
            coded = {
                level
                for label in self.predictors
                if name in label
                for level in _TREATED.findall(label)
            }
            left = [level for level in levels if str(level) not in coded]
            if (coded and len(left) == 1) or (
                self.has_factor_response and name in self.responses[0] and not coded
            ):
                found[name] = left[0]
        return found

    def predictors_of(self, terms: Sequence[Any]) -> tuple[int, ...]:
        """The positions of the columns that these terms of the formula give."""
        if self._specs is None:
            return tuple(j for j, term in enumerate(self.formula.parsed.rhs) if term in terms)
        return tuple(sorted(j for term in terms for j in self._specs.rhs.term_indices[term]))

    @classmethod
    def from_rows(
        cls,
        formula: Formula,
        summary: ColumnSummary,
        table: Table,
        state: Mapping[str, Any] | None = None,
    ) -> "Design":
        """From all rows, at hand. Transforms find their ``state`` there, unless it is given."""
        if formula.non_rowwise_term or (formula.stateful and state is None):
            frame = _frame(formula, summary.levels(), formula.used_rows(table))
            return cls._from_frame(formula, summary, frame, state or {})
        return cls.from_summary(formula, summary, state or {})

    @classmethod
    def from_summary(
        cls, formula: Formula, summary: ColumnSummary, state: Mapping[str, Any]
    ) -> "Design":
        """From what passes over the rows found, with the ``state`` of each transform."""
        levels = summary.levels()
        if formula.bare is None or levels:
            return cls._from_frame(formula, summary, _made_up_rows(formula, summary), state)
        predictors = (INTERCEPT,) * formula.intercept + formula.bare[0]
        return cls(formula, predictors, formula.bare[1], levels, summary.roles)

    @classmethod
    def _from_frame(
        cls, formula: Formula, summary: ColumnSummary, frame: Any, state: Mapping[str, Any]
    ) -> "Design":
        _check_size(formula, summary)
        specs = formulaic.ModelSpec.from_spec(
            formula.parsed, output="numpy", na_action="ignore", transform_state=dict(state)
        )
        with _evaluating(formula):
            specs = specs.get_model_matrix(frame, context=CONTEXT).model_spec
        names = specs.rhs.column_names, specs.lhs.column_names
        return cls(formula, *names, summary.levels(), summary.roles, specs)

    def __post_init__(self) -> None:
        if self.width > MAX_COLUMNS:
            raise too_wide(self.formula.text, f"{self.width:,}")

    def rows(self, table: Table, position: int = 0) -> Rows:
        """The complete ones, as kernels see them."""
        table = self.formula.used_rows(table)
        x, y, offsets = np.hsplit(self._matrix(table), [len(self.predictors), self.width])
        offset = offsets.sum(axis=1) if self.formula.has_offset else None
        return self.roles.attach(Rows(x, y, offset=offset, start=position), table)

    def _matrix(self, rows: Table) -> Floats:
        """The predictors, the responses and then the offsets."""
        names = (*self.predictors, *self.responses, *self.formula.parsed.offset)
        matrix = np.empty((len(rows), len(names)), order="F")
        if not len(rows):
            return matrix
        if self._specs is None:
            matrix[:, 0] = 1.0
            for j, name in enumerate(names[self.intercept :], self.intercept):
                matrix[:, j] = numbers(rows[name])
            return matrix
        frame = _frame(self.formula, self.levels, rows)
        with _evaluating(self.formula):
            sides = self._specs.get_model_matrix(frame, context=CONTEXT)
            matrix[:, : len(self.predictors)] = sides.rhs
            matrix[:, len(self.predictors) : self.width] = sides.lhs
            matrix[:, self.width :] = sides.offset
        if not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            values = ", ".join(f"{k}={v!r}" for k, v in rows.slice(i, 1).to_pylist()[0].items())
            raise InputError(
                f"{names[j]} is {matrix[i, j]} in the row with {values}; drop it or change the term"
            )
        return matrix


def _check_size(formula: Formula, summary: ColumnSummary) -> None:
    """Before formulaic builds a column."""
    for name, levels in summary.present.items():
        if name not in formula.factors and len(levels) > max(_FEW_LEVELS, summary.n_obs / 2):
            raise InputError(
                f"column {name!r} has {len(levels)} distinct labels in {summary.n_obs} rows; "
                f"if it is an ID, leave it out, and if it is a factor, write C({name})"
            )
    least = sum(
        math.prod(_least_width(formula, summary, factor.expr) for factor in term.factors)
        for term in formula.parsed.rhs
    )
    if least > MAX_COLUMNS:
        raise too_wide(formula.text, f"{least:,} or more")


def _least_width(formula: Formula, summary: ColumnSummary, factor: str) -> int:
    if factor in formula.widths:
        return formula.widths[factor]
    column = formula.factor_columns.get(
        factor, factor if summary.kinds.get(factor) == "labels" else ""
    )
    return max(1, len(summary.present.get(column, ())) - 1)


def _made_up_rows(formula: Formula, summary: ColumnSummary) -> Any:
    """Rows that show formulaic every level."""
    levels = summary.levels()
    n = max(map(len, levels.values()), default=1)
    columns = {}
    for name in formula.variables:
        values = list(islice(cycle(levels.get(name) or [summary.example[name]]), n))
        is_factor = name in levels and not _is_quantity(formula, name, summary.kinds[name])
        columns[name] = pd.Categorical(values, levels[name]) if is_factor else np.array(values)
    return _floats(pd.DataFrame(columns))


def _is_quantity(formula: Formula, name: str, kind: str) -> bool:
    return kind == "numbers" and name in formula.quantities


def _frame(formula: Formula, levels: Mapping[str, list[Any]], rows: Table) -> Any:
    columns = {}
    for name in formula.variables:
        column = rows[name]
        if name in levels and not _is_quantity(formula, name, kind_of(column)):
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
        with PARSER_LOCK, np.errstate(all="ignore"):  # what is not finite is reported with its row
            yield
    except (FormulaicError, ArithmeticError, LookupError, TypeError, ValueError, Warning) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot evaluate the formula {formula.text!r}: {reason}") from None
