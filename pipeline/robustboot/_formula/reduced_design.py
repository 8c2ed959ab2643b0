"""A design without its collinear predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from robustboot._data.tables import Table
from robustboot._formula.model_matrix import Design
from robustboot_kernels.fitting.aliasing import Aliasing
from robustboot_kernels.rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedDesign(Design):
    full: Design
    aliasing: Aliasing

    @classmethod
    def of(cls, full: Design, aliasing: Aliasing) -> "ReducedDesign":
        same = {each.name: getattr(full, each.name) for each in fields(Design)}
        same["predictors"] = tuple(full.predictors[j] for j in aliasing.kept)
        return cls(**same, full=full, aliasing=aliasing)

    @property
    def dropped(self) -> list[str]:
        return [name for name in self.full.predictors if name not in self.predictors]

    def predictors_of(self, terms: Sequence[Any]) -> tuple[int, ...]:
        wanted = self.full.predictors_of(terms)
        return tuple(i for i, j in enumerate(self.aliasing.kept) if j in wanted)

    def rows(self, table: Table, position: int = 0) -> Rows:
        """The predictors are NaN in a row whose mean would depend on a dropped coefficient."""
        rows = self.full.rows(table, position)
        narrow = self.aliasing.narrow(rows)
        narrow.x[~self.aliasing.holds_in(rows.x)] = np.nan
        return narrow
