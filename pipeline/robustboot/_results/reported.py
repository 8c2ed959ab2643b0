"""Reading what a user's function gave: its own intervals and p-values, or else its errors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from robustboot._errors import InputError, listing, real_number
from robustboot._results import hypotheses, intervals, performance
from robustboot._results.fits import FitResults

REPORTED = "reported"


@dataclass(frozen=True, eq=False)
class ReportedResults(FitResults):
    """``kind`` is ``"reported"``, or ``"asymptotic"`` to make all of it from the errors."""

    level: float = 0.95
    """That of the intervals which the function gave."""

    def intervals(self, level: float, alternative: str) -> xr.Dataset:
        normal = intervals.intervals(self.cube, level, "asymptotic", alternative)
        lower, upper = self._reported("lower"), self._reported("upper")
        if level != self.level or alternative != "two-sided":
            self._refuse_if_any(
                lower,
                f"gave two-sided intervals at level {self.level:g}; give the analysis another "
                "level, or kind='asymptotic' for normal intervals from its se",
            )
        is_own = in_any_run(lower)
        ends = {"lower": lower, "upper": upper}
        own = {name: normal[name].where(~is_own, end) for name, end in ends.items()}
        return xr.Dataset(own, attrs=normal.attrs | {"kind": self.kind})

    def standard_error(self) -> xr.DataArray:
        return self.cube["asymptotic_se"]

    def pvalues(self, null: float, alternative: str) -> xr.DataArray:
        normal, own = hypotheses.pvalues(self.cube, null, "asymptotic", alternative), self._p
        if null or alternative != "two-sided":
            self._refuse_if_any(
                own,
                "gave p-values, which are taken to be two-sided tests of zero; give the analysis "
                "kind='asymptotic' for normal p-values from its se",
            )
        return normal.where(~in_any_run(own), own).assign_attrs(normal.attrs, kind=self.kind)

    def rejections(self, level: float, alternative: str, null: float) -> xr.DataArray:
        """One, zero or NaN for each run. A p-value goes before an interval."""
        by_ends = excludes(self.intervals(level, alternative), null)
        if null or alternative != "two-sided":
            return by_ends
        by_p = (self._p <= round(1 - level, 12)).where(self._p.notnull())
        return by_ends.where(~in_any_run(self._p), by_p)

    def performance(self, level: float, alternative: str, null: float) -> xr.Dataset:
        """Where the function gives no intervals at all, each run with an estimate counts."""
        performance.check_is_campaign(self.cube)
        null = real_number("null", null, -np.inf, np.inf, "()")
        ends, estimate = self.intervals(level, alternative), self.cube["estimate"]
        has_ends, endless = in_any_run(ends["lower"]), estimate * 0 + np.inf
        padded = ends.assign(
            lower=ends["lower"].where(has_ends, -endless),
            upper=ends["upper"].where(has_ends, endless),
        )
        averaged = {"seconds": self.cube["seconds"]} if "seconds" in self.cube else {}
        results = performance.performance(self.cube, padded, self.standard_error(), null, averaged)
        rejections = self.rejections(level, alternative, null)
        count = rejections.notnull().sum("run")
        rate = rejections.sum("run") / count.where(count > 0)
        own = {name: results[name].where(has_ends) for name in ("coverage", "coverage_mcse")}
        own |= {"rejection": rate, "rejection_mcse": (rate * (1 - rate) / count) ** 0.5}
        dims = results["coverage"].dims
        return results.assign({k: v.transpose(*dims).drop_attrs() for k, v in own.items()})

    @property
    def _p(self) -> xr.DataArray:
        return self._reported("pvalue")

    def _reported(self, what: str) -> xr.DataArray:
        """A derived parameter has none."""
        if self.kind == REPORTED and (name := f"reported_{what}") in self.cube:
            return self.cube[name].drop_attrs()
        return xr.full_like(self.cube["estimate"], np.nan).drop_attrs()

    def _refuse_if_any(self, values: xr.DataArray, what: str) -> None:
        given = values.notnull()
        if "analysis" in given.coords:
            given = given.any([dim for dim in given.dims if dim not in given["analysis"].dims])
        if (given := given.compute()).any():
            names = given["analysis"].values[given.values] if "analysis" in given.coords else []
            raise InputError(f"{listing(dict.fromkeys(names)) or 'the function'} {what}")


def excludes(ends: xr.Dataset, value: float | xr.DataArray) -> xr.DataArray:
    """One or zero, and NaN without an interval or a value."""
    lower, upper = ends["lower"], ends["upper"]
    known = lower.notnull() & upper.notnull() & ~np.isnan(value)
    return ((value < lower) | (upper < value)).where(known)


def in_any_run(values: xr.DataArray) -> xr.DataArray:
    """If so, a run that lacks the value has failed, and nothing takes its place."""
    return values.notnull().any("run") if "run" in values.dims else values.notnull()
