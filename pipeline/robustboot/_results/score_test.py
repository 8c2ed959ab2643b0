"""Reading a score test: its replicates are draws from the null distribution of its statistic."""

from typing import Any

import xarray as xr
from scipy.special import chdtrc

from robustboot._analyses.score_test import SCORE, SCORE_DF
from robustboot._errors import InputError
from robustboot._results.fits import FitResults
from robustboot._results.hypotheses import elementwise, share_of_replicates
from robustboot._results.intervals import has_bootstrap, whole_replicates
from robustboot_kernels.status import Status


def is_test(cube: xr.Dataset) -> bool:
    return "parameter" in cube.dims and {SCORE, SCORE_DF} <= set(cube["parameter"].values)


class ScoreTestResults(FitResults):
    """Any other parameters of the cube are those of fits, and are read as such."""

    def check_has_intervals(self) -> None:
        raise InputError("a test statistic has no interval; use cube.rb.pvalues() or rb.score_test")

    def pvalues(self, null: float, alternative: str) -> xr.DataArray:
        p = super().pvalues(null, alternative)
        own = p.where(p["parameter"] != SCORE, self._test_pvalues(self.kind))
        return own.where(p["parameter"] != SCORE_DF).drop_attrs().rename("p").assign_attrs(p.attrs)

    def test_table(self) -> Any:
        columns = {"statistic": self._estimate(SCORE), "df": self._estimate(SCORE_DF)}
        if has_bootstrap(self.cube):
            columns["p_bootstrap"] = self._test_pvalues("percentile")
        columns["p_chi2"] = self._test_pvalues("asymptotic")
        return xr.Dataset({k: v.reset_coords(drop=True) for k, v in columns.items()}).to_dataframe()

    def performance(self, level: float, alternative: str, null: float) -> xr.Dataset:
        """A test has a rate of rejection, and no other measure."""
        results, p = super().performance(level, alternative, null), self._test_pvalues(self.kind)
        runs = p.notnull().sum("run")
        rate = (p <= round(1 - level, 12)).sum("run") / runs.where(runs > 0)
        own = {"rejection": rate, "rejection_mcse": (rate * (1 - rate) / runs) ** 0.5}
        counts = {"runs": runs, "failed": (self.cube["status"] > Status.OK).sum("run")}
        is_score, is_df = (results["parameter"] == name for name in (SCORE, SCORE_DF))
        return results.assign(
            {
                name: values.where(~is_score, counts[name])
                if name in counts
                else values.where(~is_score, own.get(str(name), float("nan"))).where(~is_df)
                for name, values in results.data_vars.items()
            }
        )

    def _estimate(self, name: str) -> xr.DataArray:
        return self.cube["estimate"].sel(parameter=name, drop=True)

    def _test_pvalues(self, kind: str) -> xr.DataArray:
        """Salibian-Barrera, Van Aelst and Willems (2008), equation 28."""
        if kind == "asymptotic":
            return elementwise(chdtrc, self._estimate(SCORE_DF), self._estimate(SCORE))
        replicates = whole_replicates(self.cube.sel(parameter=SCORE, drop=True))
        return share_of_replicates(replicates >= self._estimate(SCORE), replicates)
