"""What must be known of all rows before any one of them can be encoded."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from robustboot._data.tables import (
    Table,
    decoded,
    has_own_order,
    kind_of,
    plain,
)
from robustboot._data.times import check_tells_apart
from robustboot._errors import InputError
from robustboot._formula.evaluate import Scope, frame_of
from robustboot._formula.parse import Formula
from robustboot._formula.roles import RoleSummary

MAX_LEVELS = 500

_NUMBER_AS_TEXT = re.compile(r"\W{0,4}\d+([.,'\s]\d+)*\s?(\W{0,2}|[^\W\d]{1,3})")
_DATE_AS_TEXT = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?")


@dataclass(frozen=True, eq=False)
class ColumnSummary:
    """Of the complete rows, those with a value in each of the formula's columns."""

    n_obs: int
    n_dropped: int
    kinds: dict[str, str]
    present: dict[str, frozenset[Any]]
    """The levels of each factor that occur."""
    orders: dict[str, list[Any]]
    """The levels of those factors that declare an order other than the sorted one."""
    example: dict[str, Any]
    """One row, if the formula needs formulaic to encode it."""
    roles: RoleSummary = field(default_factory=RoleSummary)
    made: dict[str, frozenset[Any]] = field(default_factory=dict)
    """The levels that occur of each factor that is no column, such as that of ``C(x > 0)``."""

    @classmethod
    def of(cls, formula: Formula, table: Table) -> "ColumnSummary":
        rows = formula.used_rows(table)
        roles = RoleSummary.of(formula.roles, rows, table)
        if not len(rows):
            return cls(0, len(table), {}, {}, {}, {}, roles)
        kinds = {name: kind_of(rows[name]) for name in formula.variables}
        present, orders = {}, {}
        for name, kind in kinds.items():
            if kind == "dates" and name in formula.quantities & formula.factors:
                raise InputError(
                    f"column {name!r} holds dates or times, and cannot be both a factor and a "
                    "quantity; add a copy of it for one of the two"
                )
            if kind == "labels" or name in formula.factors:
                check_tells_apart(name, rows[name])
                values = rows[name].unique()
                _check_count(name, len(values), decoded(values[:MAX_LEVELS]).to_pylist())
                present[name] = frozenset(map(plain, decoded(values).to_pylist()))
                if kind == "labels" and has_own_order(values):
                    orders[name] = list(map(plain, values.dictionary.to_pylist()))
        needs_example = formula.bare is None or bool(present)
        example = rows.slice(0, 1).to_pylist()[0] if needs_example else {}
        summary = cls(len(rows), len(table) - len(rows), kinds, present, orders, example, roles)
        return summary._with_made_factors(formula, rows) if formula.sources else summary

    def _with_made_factors(self, formula: Formula, rows: Table) -> "ColumnSummary":
        made, orders = {}, dict(self.orders)
        for key, values in made_factors(formula, self.levels(), rows).items():
            present = values.unique().tolist()
            _check_count(key, len(present), present[:MAX_LEVELS])
            made[key] = frozenset(present)
            if values.dtype == "category":
                orders[key] = values.cat.categories.tolist()
        return replace(self, made=made, orders=orders)

    def then(self, later: "ColumnSummary") -> "ColumnSummary":
        for name in self.kinds.keys() & later.kinds.keys():
            if self.kinds[name] != later.kinds[name]:
                raise InputError(
                    f"column {name!r} holds {self.kinds[name]} in one partition "
                    f"and {later.kinds[name]} in another"
                )
        return ColumnSummary(
            self.n_obs + later.n_obs,
            self.n_dropped + later.n_dropped,
            later.kinds | self.kinds,
            _union(self.present, later.present),
            later.orders | self.orders,
            self.example or later.example,
            self.roles.then(later.roles),
            _union(self.made, later.made),
        )

    def levels(self) -> dict[str, list[Any]]:
        """Of the columns, in order. A declared level that no row has is left out."""
        return {name: self._in_order(name, present) for name, present in self.present.items()}

    @property
    def times(self) -> tuple[str, ...]:
        """The columns of dates or times that are no factors."""
        dates = (name for name, kind in self.kinds.items() if kind == "dates")
        return tuple(name for name in dates if name not in self.present)

    def made_levels(self) -> dict[str, list[Any]]:
        return {key: self._in_order(key, present) for key, present in self.made.items()}

    def _in_order(self, name: str, present: frozenset[Any]) -> list[Any]:
        declared = [level for level in self.orders.get(name, []) if level in present]
        return [*dict.fromkeys(declared), *sorted(present.difference(declared))]


def made_factors(formula: Formula, levels: Mapping[str, list[Any]], rows: Table) -> dict[str, Any]:
    """The values, in these complete rows, of each factor that is no column."""
    subjects = [(e, *item) for e in formula.expressions.values() for item in e.made_factors.items()]
    if not subjects:
        return {}
    scope = Scope(frame_of(formula, levels, rows), levels, {})
    return {key: scope.value(each, node) for each, key, node in subjects}


def many_labels_cure(labels: Collection[Any], otherwise: str) -> str:
    """What to do about a factor with too many levels, judged by what they look like."""
    texts = sorted(label for label in labels if isinstance(label, str))
    if all(map(str.isdigit, texts)):  # these may be codes
        return f"if it is a quantity, use it as a number; {otherwise}"
    for pattern, kind in ((_DATE_AS_TEXT, "dates"), (_NUMBER_AS_TEXT, "numbers")):
        if 2 * len(alike := [text for text in texts if pattern.fullmatch(text)]) > len(texts):
            odd = [text for text in texts if not pattern.fullmatch(text)]
            others = f", beside {odd[0]!r}" if odd else ""
            return (
                f"they look like {kind} held as text, such as {alike[0]!r}{others}, so convert "
                "the column to numbers; if it is an ID, leave it out"
            )
    return otherwise


def _check_count(name: str, count: int, examples: Collection[Any]) -> None:
    if count > MAX_LEVELS:
        cure = many_labels_cure(examples, "if it is an ID, leave it out")
        raise InputError(
            f"{name!r} has over {MAX_LEVELS} distinct values, too many for a factor; {cure}"
        )


def _union(
    earlier: dict[str, frozenset[Any]], later: dict[str, frozenset[Any]]
) -> dict[str, frozenset[Any]]:
    joined = later | {name: each | later.get(name, frozenset()) for name, each in earlier.items()}
    for name, levels in joined.items():
        _check_count(name, len(levels), levels)
    return joined
