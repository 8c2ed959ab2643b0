"""How the cells that an analysis made are read. This is the usual way, for fits."""

from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from robustboot._results import doubts, hypotheses, intervals, performance, tables


@dataclass(frozen=True, eq=False)
class FitResults:
    """A cube, with the kind of interval by which it is read. Other analyses override parts."""

    cube: xr.Dataset
    kind: str

    @classmethod
    def of(cls, cube: xr.Dataset, kind: str | None = None) -> Self:
        return cls(cube, intervals.resolve_kind(cube, kind))

    def check_has_intervals(self) -> None:
        """Raise ``InputError`` if intervals of this cube would mislead."""

    def intervals(self, level: float, alternative: str) -> xr.Dataset:
        return intervals.intervals(self.cube, level, self.kind, alternative)

    def standard_error(self) -> xr.DataArray:
        return intervals.standard_error(self.cube, self.kind)

    def pvalues(self, null: float, alternative: str) -> xr.DataArray:
        return hypotheses.pvalues(self.cube, null, self.kind, alternative)

    def summary(self, level: float, alternative: str) -> Any:
        self.check_has_intervals()
        ends, se = self.intervals(level, alternative), self.standard_error()
        results = ends.assign(se=se).compute()
        doubts.warn_of_doubts(self.cube, self.kind, results["se"])
        return tables.summary(self.cube, results.drop_vars("se"), results["se"])

    def performance(self, level: float, alternative: str, null: float) -> xr.Dataset:
        performance.check_is_campaign(self.cube)
        ends, se = self.intervals(level, alternative), self.standard_error()
        return performance.performance(self.cube, ends, se, null, self._averaged())

    def _averaged(self) -> dict[str, xr.DataArray]:
        """Further values of each run, whose means are measures of performance."""
        return {}
