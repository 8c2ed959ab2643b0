"""A formula fixed to one data set: it encodes any of its rows in the same way."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa

from robustboot._data.tables import Table, plain
from robustboot._data.times import quantity
from robustboot._errors import InputError
from robustboot._formula.column_summary import ColumnSummary, many_labels_cure
from robustboot._formula.evaluate import Scope, evaluating, frame_of, without_integers
from robustboot._formula.parse import INTERCEPT, MAX_COLUMNS, Formula, too_wide
from robustboot._formula.roles import RoleSummary
from robustboot._formula.syntax import PARSER_LOCK
from robustboot._formula.time_units import frame_columns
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
    made_levels: dict[str, list[Any]] = field(default_factory=dict)
    """Of the factors that are no column, such as that of ``C(x > 0)``."""
    state: dict[str, Any] = field(default_factory=dict)
    """Of the transforms, by their text."""
    counted_flags: tuple[str, ...] = ()
    """The expressions that count flags, which version 1 of formulas computed as NumPy does."""
    times: tuple[str, ...] = ()
    """The columns of dates or times with which it computes."""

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
        """From all rows, at hand. A transform finds its ``state`` there, unless it is given."""
        lacks_state = any(call.key not in (state or {}) for call in formula.stateful)
        if formula.non_rowwise_term or lacks_state:
            frame = frame_of(formula, summary.levels(), formula.used_rows(table))
            return cls._from_frame(formula, summary, frame, state or {})
        return cls.from_summary(formula, summary, state or {})

    @classmethod
    def from_summary(
        cls, formula: Formula, summary: ColumnSummary, state: Mapping[str, Any]
    ) -> "Design":
        """From what passes over the rows found, with the ``state`` of each transform."""
        levels = summary.levels()
        if formula.bare is None or levels:
            return cls._from_frame(formula, summary, _example(formula, summary), state)
        predictors = (INTERCEPT,) * formula.intercept + formula.bare[0]
        return cls(formula, predictors, formula.bare[1], levels, summary.roles, times=summary.times)

    @classmethod
    def _from_frame(
        cls, formula: Formula, summary: ColumnSummary, frame: Any, state: Mapping[str, Any]
    ) -> "Design":
        _check_size(formula, summary)
        levels, made, found = summary.levels(), summary.made_levels(), copy.deepcopy(dict(state))
        scope = Scope(frame, levels | made, found)
        values = scope.values(formula)
        specs = formulaic.ModelSpec.from_spec(formula.parsed, output="numpy", na_action="ignore")
        with evaluating(f"the formula {formula.text!r}"), PARSER_LOCK:
            specs = specs.get_model_matrix(frame, context=values).model_spec
        return cls(
            formula,
            specs.rhs.column_names,
            specs.lhs.column_names,
            levels,
            summary.roles,
            specs,
            made,
            {key: each for key, each in found.items() if each},
            tuple(scope.counted_flags),
            summary.times,
        )

    def __post_init__(self) -> None:
        if self.width > MAX_COLUMNS:
            raise too_wide(self.formula.text, f"{self.width:,}")

    def rows(self, table: Table, position: int = 0) -> Rows:
        """The complete ones, as kernels see them."""
        table = self.formula.used_rows(table)
        x, y, offsets = np.hsplit(self._matrix(table), [len(self.predictors), self.width])
        offset = offsets.sum(axis=1) if self.formula.has_offset else None
        return self.roles.attach(Rows(x, y, offset=offset, start=position), table)

    def padded(self, table: Table) -> Floats:
        """The columns of ``_matrix`` for every row: NaN if it is incomplete, inf if undefined."""
        if self._specs is None:
            return self._evaluated(table)
        complete = is_complete(table, self.formula.columns)
        values = self._evaluated(table if complete.all() else table.filter(complete))
        matrix = np.full((len(table), values.shape[1]), np.nan)
        matrix[complete] = np.where(np.isnan(values), np.inf, values)
        return matrix

    def _matrix(self, rows: Table) -> Floats:
        """The predictors, the responses and then the offsets."""
        matrix = self._evaluated(rows)
        if self._specs is not None and not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            name = (*self.predictors, *self.responses, *self.formula.parsed.offset)[j]
            shown = ", ".join(f"{k}={v!r}" for k, v in rows.slice(i, 1).to_pylist()[0].items())
            raise InputError(
                f"{name} is {matrix[i, j]} in the row with {shown}; drop it or change the term"
            )
        return matrix

    def _evaluated(self, rows: Table) -> Floats:
        names = (*self.predictors, *self.responses, *self.formula.parsed.offset)
        matrix = np.empty((len(rows), len(names)), order="F")
        if not len(rows):
            return matrix
        if self._specs is None:
            matrix[:, 0] = 1.0
            for j, name in enumerate(names[self.intercept :], self.intercept):
                matrix[:, j] = quantity(rows[name])
            return matrix
        frame = frame_of(self.formula, self.levels, rows)
        values = Scope(frame, self.levels | self.made_levels, dict(self.state)).values(self.formula)
        with evaluating(f"the formula {self.formula.text!r}"):
            with PARSER_LOCK:  # formulaic parses the intercept's "1" each time
                sides = self._specs.get_model_matrix(frame, context=values)
            matrix[:, : len(self.predictors)] = sides.rhs
            matrix[:, len(self.predictors) : self.width] = sides.lhs
            matrix[:, self.width :] = sides.offset
        return matrix


def is_complete(table: Table, columns: Sequence[str]) -> Any:
    """For each row, whether it has a value in all of these columns."""
    complete = np.ones(len(table), bool)
    for name in (name for name in columns if table[name].null_count):
        complete &= table[name].is_valid().to_numpy()
    return complete


def _check_size(formula: Formula, summary: ColumnSummary) -> None:
    """Before formulaic builds a column."""
    for name, levels in summary.present.items():
        if name not in formula.factors and len(levels) > max(_FEW_LEVELS, summary.n_obs / 2):
            cure = many_labels_cure(
                levels, f"if it is an ID, leave it out, and if it is a factor, write C({name})"
            )
            raise InputError(
                f"column {name!r} has {len(levels)} distinct labels in {summary.n_obs} rows; {cure}"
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
    return max(1, len((summary.present | summary.made).get(column, ())) - 1)


def _example(formula: Formula, summary: ColumnSummary) -> Any:
    """One row, whose factors know all their levels."""
    levels, columns = summary.levels(), dict[str, Any]()
    for name in formula.variables:
        value = summary.example[name]
        if name in levels and not formula.is_quantity(name, summary.kinds[name]):
            columns[name] = pd.Categorical([plain(value)], levels[name])
        elif name in summary.times:
            columns |= frame_columns(name, pa.chunked_array([[value]]))
        else:
            columns[name] = without_integers(np.array([value]))
    return pd.DataFrame(columns)
