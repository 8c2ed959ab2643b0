"""``cube.rb.plot``."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from robustboot._errors import check_flag, real_number
from robustboot._results.analyses import analysis_axes
from robustboot._results.diagnostics import diagnostics
from robustboot._results.grids import as_scenarios
from robustboot._results.plots import (
    boundaries,
    campaigns,
    components,
    estimates,
    nested_loop,
    outliers,
    zips,
)
from robustboot._results.plots.style import Axes, one_parameter
from robustboot._results.registry import results_of
from robustboot._results.runs import outcomes
from robustboot._results.score_test import is_test


class Plots:
    """Each draws on the matplotlib axes ``ax``, or on new ones, and returns them.

    Select scenarios and parameters first, as in ``cube.sel(scenario="north").rb.plot``.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = as_scenarios(cube)

    def intervals(
        self,
        parameter: str | None = None,
        level: float = 0.95,
        kind: str | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """A forest plot of all parameters or, given one, of its scenarios."""
        cube = self._cube if parameter is None else one_parameter(self._cube, parameter)
        return estimates.forest(cube, level, kind, ax)

    def histogram(
        self,
        parameter: str | None = None,
        level: float = 0.95,
        kind: str | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """The replicates of one parameter in each scenario, under their intervals."""
        cube = one_parameter(self._cube, parameter)
        return estimates.histogram(cube, level, kind, ax)

    def outliers(
        self, data: Any, level: float = 0.99, *, trust: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Residuals against leverage, or distances against rows; see ``cube.rb.diagnostics``.

        Over 5,000 rows are counted on a grid, partition by partition.
        """
        check_flag("trust", trust)
        return outliers.outlier_map(diagnostics(self._cube, data, level, trust), ax)

    def performance(
        self,
        parameter: str | None = None,
        measure: str = "coverage",
        *,
        against: str | None = None,
        level: float = 0.95,
        kind: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A measure of ``cube.rb.performance``, such as ``"length"``, along an axis of the grid.

        Each combination of the other axes and the analyses is a line.
        """
        measured = campaigns.Measured.of(self._performance(parameter, level, kind), measure)
        return campaigns.along_axis(measured, against, ax)

    def power(
        self,
        parameter: str | None = None,
        *,
        against: str | None = None,
        level: float = 0.95,
        kind: str | None = None,
        alternative: str = "two-sided",
        null: float = 0.0,
        ax: Axes | None = None,
    ) -> Axes:
        """How often ``null`` is rejected, along the axis of the grid that sets the true value."""
        results = self._performance(parameter, level, kind, alternative=alternative, null=null)
        return campaigns.power(results, one_parameter(self._cube, parameter)["truth"], against, ax)

    def nested_loop(
        self,
        parameter: str | None = None,
        measure: str = "coverage",
        *,
        order: Sequence[str] | None = None,
        level: float = 0.95,
        kind: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A measure in every design, with a line for each analysis and a staircase for each axis.

        ``order`` names the axes from the outermost loop on.
        """
        measured = campaigns.Measured.of(self._performance(parameter, level, kind), measure)
        return nested_loop.nested_loop(measured, analysis_axes(self._cube), order, ax)

    def zip(
        self,
        parameter: str | None = None,
        level: float = 0.95,
        kind: str | None = None,
        *,
        top: float = 1.0,
        ax: Axes | None = None,
    ) -> Axes:
        """The intervals of a campaign's runs, ranked so that those which miss the truth are on top.

        Each scenario gets a panel, and several are returned as an array. ``top`` is the share of
        the runs to show.
        """
        top, cube = real_number("top", top, 0, 1, "(]"), one_parameter(self._cube, parameter)
        runs = outcomes(results_of(cube, kind), level, "two-sided", 0.0)
        return zips.zips(runs, cube["truth"], top, ax)

    def _performance(
        self, parameter: str | None, level: float, kind: str | None, **options: Any
    ) -> xr.Dataset:
        cube = one_parameter(self._cube, parameter)
        if is_test(self._cube):  # whose statistic means nothing without its degrees of freedom
            cube = self._cube
        return one_parameter(cube.rb.performance(level, kind, **options), parameter)

    def explained(
        self, level: float = 0.95, kind: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """The cumulative shares of a PCA."""
        return components.explained(self._cube, level, results_of(self._cube, kind).kind, ax)

    def loadings(
        self,
        component: int = 1,
        level: float = 0.95,
        kind: str | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """The loadings of one principal component."""
        return components.loadings(
            self._cube, component, level, results_of(self._cube, kind).kind, ax
        )

    def angles(self, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """How far the replicates of each principal component turn away from it."""
        return components.angles(self._cube, level, ax)

    def boundaries(
        self,
        data: Any = None,
        columns: Sequence[str] | None = None,
        level: float = 0.975,
        *,
        trust: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """A discriminant's regions and tolerance ellipses, with the rows of a frame if given.

        ``columns`` are two predictors, by default those in which the groups differ most.
        """
        check_flag("trust", trust)
        level = real_number("level", level, 0, 1, "()")
        return boundaries.boundaries(self._cube, data, columns, level, trust, ax)
