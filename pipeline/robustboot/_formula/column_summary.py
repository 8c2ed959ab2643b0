"""What must be known of all rows before any one of them can be encoded."""

from dataclasses import dataclass, field
from typing import Any

from robustboot._data.tables import (
    Table,
    decoded,
    has_own_order,
    kind_of,
    plain,
)
from robustboot._errors import InputError
from robustboot._formula.expressions import check_levels
from robustboot._formula.parse import Formula
from robustboot._formula.roles import RoleSummary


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

    @classmethod
    def of(cls, formula: Formula, table: Table) -> "ColumnSummary":
        rows = formula.used_rows(table)
        if not len(rows):
            return cls(0, len(table), {}, {}, {}, {})
        kinds = {name: kind_of(rows[name]) for name in formula.variables}
        present, orders = {}, {}
        for name, kind in kinds.items():
            if kind == "dates" and name in formula.quantities:
                raise InputError(
                    f"column {name!r} holds dates or times; convert it to a number, "
                    f"or write C({name}) for a factor"
                )
            if kind == "labels" or name in formula.factors:
                values = rows[name].unique()
                check_levels(f"column {name!r}", len(values))
                present[name] = frozenset(map(plain, decoded(values).to_pylist()))
                if kind == "labels" and has_own_order(values):
                    orders[name] = list(map(plain, values.dictionary.to_pylist()))
        needs_example = formula.bare is None or bool(present)
        example = rows.slice(0, 1).to_pylist()[0] if needs_example else {}
        roles = RoleSummary.of(formula.roles, rows)
        return cls(len(rows), len(table) - len(rows), kinds, present, orders, example, roles)

    def then(self, later: "ColumnSummary") -> "ColumnSummary":
        for name in self.kinds.keys() & later.kinds.keys():
            if self.kinds[name] != later.kinds[name]:
                raise InputError(
                    f"column {name!r} holds {self.kinds[name]} in one partition "
                    f"and {later.kinds[name]} in another"
                )
        present = later.present | {
            name: levels | later.present.get(name, frozenset())
            for name, levels in self.present.items()
        }
        for name, levels in present.items():
            check_levels(f"column {name!r}", len(levels))
        return ColumnSummary(
            self.n_obs + later.n_obs,
            self.n_dropped + later.n_dropped,
            later.kinds | self.kinds,
            present,
            later.orders | self.orders,
            self.example or later.example,
            self.roles.then(later.roles),
        )

    def levels(self) -> dict[str, list[Any]]:
        """In order. A declared level that no row has is left out."""
        return {
            name: list(
                dict.fromkeys(
                    [*(v for v in self.orders.get(name, []) if v in present), *sorted(present)]
                )
            )
            for name, present in self.present.items()
        }
