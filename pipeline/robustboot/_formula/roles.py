"""Columns that are no terms of the formula: weights, trials, clusters, strata and time."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.column_names import resolve
from robustboot._data.fingerprint import name_numbers
from robustboot._data.tables import Column, Table, concatenate, decoded, kind_of, numbers
from robustboot._data.times import check_tells_apart
from robustboot._errors import InputError
from robustboot._formula.time_axis import TimeAxis
from robustboot_kernels.rows import Rows

MAX_UNITS = 10**6
MAX_FREQUENCY = 10**14


@dataclass(frozen=True)
class Roles:
    """Each is the name of a column, or None."""

    clusters: str | None = None
    strata: str | None = None
    frequencies: str | None = None
    sampling_weights: str | None = None
    precisions: str | None = None
    """Or a binomial's trials."""
    bundled_clusters: str | None = None
    """Clusters that are only told apart and never listed, so that there may be any number."""
    order: str | None = None
    """The time of each row."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in vars(self).values() if name is not None)

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(name for name in (self.strata, self.clusters) if name is not None)

    @property
    def weights(self) -> tuple[str, ...]:
        names = self.frequencies, self.sampling_weights, self.precisions
        return tuple(name for name in names if name is not None)

    def resolved(self, available: tuple[str, ...]) -> "Roles":
        """With the data's own spelling of each name."""
        return Roles(**{k: resolve(v, available) for k, v in vars(self).items() if v is not None})

    def without_zeros(self, table: Table) -> Table:
        """The rows of a complete ``table`` that have a weight. A negative one is refused."""
        for name in self.weights if len(table) else ():
            if kind_of(table[name]) != "numbers":
                raise InputError(f"column {name!r} must hold numbers, not {kind_of(table[name])}")
            values = numbers(table[name])
            _refuse(table, name, values < 0, "cannot be negative")
            if name == self.frequencies:
                cure = "must count rows; for other numbers, use weight_type='sampling'"
                _refuse(table, name, values % 1 > 0, cure)
            table = table if values.all() else table.filter(values > 0)
        return table


def _refuse(table: Table, name: str, is_bad: np.ndarray, rule: str) -> None:
    if is_bad.any():
        (row,) = table.slice(is_bad.argmax(), 1).to_pylist()
        values = ", ".join(f"{column}={value!r}" for column, value in row.items())
        raise InputError(f"{name!r} is {row[name]} in the row with {values}, and {rule}")


@dataclass(frozen=True, eq=False)
class RoleSummary:
    """What must be known of these columns in all rows that are used."""

    roles: Roles = field(default_factory=Roles)
    labels: dict[str, Column] = field(default_factory=dict)
    """The distinct values of the strata and of the clusters, sorted."""
    n_rows: int = 0
    total_weight: float = 0.0
    """Of the frequencies or the sampling weights."""
    axis: TimeAxis = field(default_factory=TimeAxis)
    n_dropped: int = 0

    @classmethod
    def of(cls, roles: Roles, rows: Table, table: Table) -> "RoleSummary":
        """``rows`` are those of the ``table`` that are used."""
        axis = TimeAxis.of(roles.order, table[roles.order]) if roles.order else TimeAxis()
        if not len(rows):
            return cls(axis=axis, n_dropped=len(table))
        for unit in roles.units:
            check_tells_apart(unit, rows[unit])
        labels = {name: _distinct(decoded(rows[name].unique())) for name in roles.units}
        name = roles.frequencies or roles.sampling_weights
        total = numbers(rows[name]).sum() if name else 0.0
        return cls(roles, labels, len(rows), total, axis, len(table) - len(rows))

    def then(self, later: "RoleSummary") -> "RoleSummary":
        axis, dropped = self.axis.then(later.axis), self.n_dropped + later.n_dropped
        if not (self.n_rows and later.n_rows):
            return replace(self if self.n_rows else later, axis=axis, n_dropped=dropped)
        labels = {name: _distinct(own, later.labels[name]) for name, own in self.labels.items()}
        total = self.total_weight + later.total_weight
        return RoleSummary(self.roles, labels, self.n_rows + later.n_rows, total, axis, dropped)

    @property
    def n(self) -> int:
        """How many rows there are, or how many their frequencies stand for."""
        return int(self.total_weight) if self.roles.frequencies else self.n_rows

    def attach(self, rows: Rows, table: Table) -> Rows:
        """Sampling weights are scaled to a mean of one. A unit numbers a stratum and a cluster."""
        if not (roles := self.roles).columns:
            return rows
        if roles.frequencies and self.total_weight > MAX_FREQUENCY:
            raise InputError(f"{roles.frequencies!r} adds up to over {MAX_FREQUENCY:,} rows")
        weights, units = None, np.zeros(len(rows), dtype=np.int64)
        if name := roles.frequencies or roles.sampling_weights:
            weights = numbers(table[name]) * (self.n / self.total_weight)
        for name in roles.units:
            numbered = pc.index_in(decoded(table[name]), self.labels[name]).to_numpy()
            units = units * len(self.labels[name]) + numbered
        precisions = numbers(table[roles.precisions]) if roles.precisions else None
        rows = replace(rows, weights=weights, precisions=precisions)
        if roles.bundled_clusters:
            return replace(rows, units=name_numbers(table[roles.bundled_clusters]))
        if roles.order:
            return replace(rows, units=self.axis.step_of(roles.order, table[roles.order]))
        return replace(rows, units=units) if roles.units else rows


def _distinct(*parts: Column) -> Column:
    units = concatenate([pa.table({"unit": part}) for part in parts])["unit"].unique().sort()
    if len(units) > MAX_UNITS:
        raise InputError(
            f"there are over {MAX_UNITS:,} clusters or strata; use coarser ones, or give "
            "clusters bundles=True"
        )
    return units
