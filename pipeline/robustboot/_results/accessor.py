"""``cube.rb``."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from robustboot._cube.netcdf import teach_xarray_to_write_cubes
from robustboot._cube.reading import check_usable
from robustboot._errors import InputError, check_flag
from robustboot._results import (
    anova,
    axes,
    bias,
    derived,
    diagnostics,
    differences,
    error_rates,
    hotelling,
    hypotheses,
    intervals,
    margins,
    multiplicity,
    prediction,
    tables,
    wald,
)
from robustboot._results.doubts import warn_if_at_hand
from robustboot._results.job_metadata import links
from robustboot._results.name_clashes import labels_aside
from robustboot._results.plots.accessor import Plots
from robustboot._results.registry import results_of
from robustboot._results.runs import performance_table

teach_xarray_to_write_cubes()


@xr.register_dataset_accessor("rb")  # type: ignore[no-untyped-call]
class Accessor:
    """The analyses of a cube, or of any selection from one.

    ``kind`` is ``"percentile"``, ``"basic"``, ``"normal"``, ``"bc"``, ``"bca"`` or
    ``"asymptotic"``. By default it is the first, or the last for a cube without replicates.
    Regressions also have ``"adjusted"``, for few rows or clusters, and a ``Location`` has ``"t"``.
    ``alternative`` is ``"two-sided"``, ``"less"`` for an upper bound or ``"greater"`` for a lower.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._dataset = cube

    @property
    def _cube(self) -> xr.Dataset:
        if not {"estimate", "status"} <= self._dataset.data_vars.keys():
            raise InputError("this Dataset is no robustboot cube: it lacks estimate or status")
        check_usable(self._dataset)
        if empty := [dim for dim, size in self._dataset.sizes.items() if not size]:
            raise InputError(f"this selection is empty: it has no {empty[0]}")
        if "replicates" in self._dataset and "replicate" not in self._dataset.dims:
            raise InputError("one replicate has been selected, and an analysis needs many")
        return self._dataset

    @property
    def plot(self) -> Plots:
        """The plots, as in ``cube.rb.plot.intervals()``. They need ``robustboot[plots]``."""
        return Plots(self._cube)

    @labels_aside
    def intervals(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> xr.Dataset:
        """Confidence intervals: a Dataset of ``lower`` and ``upper``, lazy if the cube is."""
        results = results_of(self._cube, kind)
        results.check_has_intervals()
        ends = results.intervals(level, alternative)
        warn_if_at_hand(self._cube, results.kind)
        return ends

    @labels_aside
    def cov(self) -> xr.DataArray:
        """The covariance of the replicates over ``parameter, parameter_2``, lazy if the cube is."""
        return intervals.covariance(self._cube)

    @labels_aside
    def summary(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """A table of estimate, se, lower and upper; for a campaign, that of ``performance``."""
        if "run" not in self._cube.dims:
            return results_of(self._cube, kind).summary(level, alternative)
        results = self.performance(level, kind, alternative=alternative)
        return performance_table(results)

    def odds_ratios(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """For a logit link, a table of ``exp`` of each coefficient and of its interval."""
        if links(self._cube) != {"logit"}:
            raise InputError("odds ratios need the cube of a Logistic model or of a binomial GLM")
        return tables.ratios(results_of(self._cube, kind).summary(level, alternative))

    def rate_ratios(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """For a log link, a table of ``exp`` of each coefficient: the factor on the mean."""
        if links(self._cube) != {"log"}:
            raise InputError("rate ratios need the cube of a Poisson or gamma GLM")
        return tables.ratios(results_of(self._cube, kind).summary(level, alternative))

    @labels_aside
    def performance(
        self,
        level: float = 0.95,
        kind: str | None = None,
        *,
        alternative: str = "two-sided",
        null: float = 0.0,
    ) -> xr.Dataset:
        """How a campaign's intervals and estimates did, by parameter and scenario; lazy.

        ``coverage``, ``length``, ``bias``, ``rmse``, ``empirical_se``, ``model_se`` and
        ``rejection`` (the share of intervals that exclude ``null``) each come with a Monte Carlo
        standard error, ``NAME_mcse``. They are over the ``runs`` that gave an interval; ``failed``
        counts the others.
        """
        return results_of(self._cube, kind).performance(level, alternative, null)

    @labels_aside
    def differences(
        self,
        reference: str,
        level: float = 0.95,
        kind: str | None = None,
        *,
        alternative: str = "two-sided",
        null: float = 0.0,
    ) -> xr.Dataset:
        """How each analysis of a campaign did against ``reference`` on the same data sets; lazy.

        ``coverage``, ``length``, ``bias``, ``rmse`` and ``rejection`` are those of ``performance``
        less the reference's. ``relative_precision`` is the variance of the reference's estimates
        over that of its own. Each comes with a Monte Carlo standard error, ``NAME_mcse``, and is
        over the ``runs`` in which both succeeded.
        """
        return differences.differences(self._cube, reference, level, kind, alternative, null)

    def by_axes(self) -> xr.Dataset:
        """With a dimension for each axis of the grid or column of ``by``, in place of ``scenario``.

        It works on results too, as in ``cube.rb.performance().rb.by_axes().sel(n=30, slope=0.3)``.
        """
        return axes.by_axes(self._dataset)

    @labels_aside
    def simultaneous(self, level: float = 0.95) -> xr.Dataset:
        """Max-t intervals, which cover all of the cube's parameters at once; select them first."""
        ends = hypotheses.simultaneous(self._cube, level)
        warn_if_at_hand(self._cube, "max-t")
        return ends

    @labels_aside
    def pvalues(
        self,
        *,
        null: float = 0.0,
        kind: str | None = None,
        alternative: str = "two-sided",
        adjust: str | None = None,
        over: str | Sequence[str] | None = None,
    ) -> xr.DataArray:
        """For each parameter, the p-value that agrees with the intervals of this ``kind``.

        ``adjust`` is ``"holm"``, ``"fdr"`` or ``"max-t"``. It allows for all p-values along the
        dimensions ``over``: by default the whole selection or, in a campaign, its parameters.
        The coordinate ``at_floor`` then marks those that only more replicates could lower.
        Without ``adjust``, the attribute ``floor`` gives the least that the replicates can show.
        """
        multiplicity.check_over(adjust, over)
        results = results_of(self._cube, kind)
        p = results.pvalues(null, alternative)
        if adjust == "max-t":
            results.check_has_intervals()
        if adjust is not None:
            at_floor = hypotheses.is_at_floor(self._cube, p)
            p = multiplicity.adjust_pvalues(self._cube, p, at_floor, adjust, over)
        warn_if_at_hand(self._cube, results.kind)
        return p

    @labels_aside
    def wald(self, *terms: Any, null: float | Sequence[float] = 0.0) -> xr.Dataset:
        """Test that all ``terms`` equal ``null``: ``statistic, df, p_bootstrap, p_chi2``.

        A term is what ``derive`` takes, as in ``cube.rb.wald("x1", {"x2": 1, "x3": -1})``, or a
        term of the formula such as ``"g:x"``, for all its coefficients. The covariance is that of
        the replicates or, without any, the sandwich. Regressions also get ``p_adjusted``, which
        holds its level with few rows or clusters, and its denominator's ``df_adjusted``.
        ``message`` says why a p-value is missing.
        """
        return wald.wald(self._cube, terms, null)

    def anova(self) -> pd.DataFrame:
        """A joint test for each term of a regression, given all others that do not contain it.

        The table has ``df``, ``df_adjusted`` and ``p_adjusted`` as in ``wald``. For a design
        without adjusted errors, it has the other p-values of ``wald`` instead.
        """
        return anova.anova(self._cube)

    def means(
        self, data: Any, by: Any = None, *, pairs: bool = False, trust: bool = False
    ) -> xr.Dataset:
        """A cube of marginal means: the average prediction, were all rows at one level of ``by``.

        ``data`` is a frame. ``by`` is a column, a list of them, or a mapping from columns to the
        values to set. ``pairs`` gives the differences between those means instead.
        """
        check_flag("pairs", pairs)
        check_flag("trust", trust)
        return margins.means(self._cube, data, by, pairs, trust)

    def slopes(self, data: Any, of: Any = None, *, trust: bool = False) -> xr.Dataset:
        """A cube of average slopes of the prediction, in the columns ``of``, by default in all.

        For a factor it has the difference of each level's marginal mean from the first's.
        """
        check_flag("trust", trust)
        return margins.slopes(self._cube, data, of, trust)

    @labels_aside
    def hotelling(self, *, null: Any = 0.0, level: float = 0.95) -> xr.Dataset:
        """The robust Hotelling test: ``statistic, p_bootstrap, p_wald`` and intervals; lazy.

        ``null`` is the location of a ``LocationScatter``, or the difference of the two groups of
        a linear ``Discriminant``: a number, or a list or mapping with one for each column.
        """
        return hotelling.hotelling(self._cube, null, level)

    @labels_aside
    def error_rates(self) -> xr.Dataset:
        """Of a ``Discriminant``: ``resubstitution``, ``out_of_bag`` and ``point632``; lazy.

        The method ``"cv"`` gives ``cross_validation`` in place of the last two.
        """
        return error_rates.error_rates(self._cube)

    def derive(self, named: Mapping[str, Any] | None = None, /, **more: Any) -> xr.Dataset:
        """A lazy cube of new parameters, on which every other analysis works.

        Each is an expression such as ``"a / b"``, a mapping of weights or a function, as in
        ``cube.rb.derive(gap={"a": 1, "b": -1}, ratio=lambda p: p["a"] / p["b"])``. Outside
        regressions, BCa intervals exist for functions of one parameter; use ``"bc"`` for others.
        """
        return derived.derive(self._cube, {**(named or {}), **more})

    @labels_aside
    def predict(
        self,
        newdata: Any,
        level: float = 0.95,
        kind: str | None = None,
        *,
        interval: str = "mean",
        alternative: str = "two-sided",
        trust: bool = False,
    ) -> xr.Dataset:
        """``estimate, se, lower, upper`` for each ``row`` of a frame, in each scenario.

        ``interval`` is ``"mean"`` for the mean response, or ``"prediction"`` for a new response
        with a normal error. A logistic model gives the chance of the event, and a discriminant
        that of each ``category``, with the likeliest as ``group``.

        The cube's formula is evaluated only if it uses nothing but columns and known
        transforms, or if ``trust`` is true.
        """
        check_flag("trust", trust)
        request = prediction.Request.of(self._cube, level, kind, interval, alternative)
        return prediction.predict(self._cube, newdata, request, trust)

    def diagnostics(self, data: Any, level: float = 0.99, *, trust: bool = False) -> xr.Dataset:
        """For each ``row`` of ``data``, lazily: its ``weight``, an ``outlier`` flag and more.

        ``data`` is anything that ``bootstrap`` takes, and each row meets the fit of its own group.
        A row that follows the model stays unflagged with the chance ``level``. One that lacks a
        value or a fit is NaN and unflagged. ``trust`` is as in ``predict``.
        """
        check_flag("trust", trust)
        return diagnostics.diagnostics(self._cube, data, level, trust)

    @labels_aside
    def bias_check(self, data: Any, *, trust: bool = False) -> xr.Dataset:
        """Test an MM regression for bias: ``statistic, df, p_value`` and each ``shift``.

        ``data`` are the fitted rows, which are read once. A small ``p_value`` says that the MM and
        the S estimate disagree, as they do when outliers or errors lie more on one side. ``shift``
        is their difference in the fit's standard errors. ``trust`` is as in ``predict``.
        """
        check_flag("trust", trust)
        return bias.bias_check(self._cube, data, trust)
