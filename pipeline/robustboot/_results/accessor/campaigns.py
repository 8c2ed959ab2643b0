"""The methods of ``cube.rb`` that reduce the runs of a campaign."""

import xarray as xr

from robustboot._results import axes, differences
from robustboot._results.accessor.base import OfCube
from robustboot._results.name_clashes import labels_aside
from robustboot._results.registry import results_of


class Campaigns(OfCube):
    @labels_aside
    def performance(
        self,
        level: float = 0.95,
        kind: str | None = None,
        *,
        alternative: str = "two-sided",
        null: float = 0.0,
    ) -> xr.Dataset:
        """Measure how a campaign's intervals and estimates did.

        Parameters
        ----------
        level, kind, alternative
            As for ``intervals``.
        null
            ``rejection`` is the share of the intervals that exclude this value.

        Returns
        -------
        xarray.Dataset
            ``coverage``, ``length``, ``bias``, ``rmse``, ``empirical_se``, ``model_se`` and
            ``rejection``, by parameter and scenario. Each comes with a Monte Carlo standard error,
            ``NAME_mcse``. They are over the ``runs`` that gave an interval, and ``failed`` counts
            the others.

        References
        ----------
        Morris, White and Crowther (2019) define the measures.

        Examples
        --------
        >>> import robustboot as rb
        >>> config = {"seed": 1, "runs": 100, "data": {"generator": "linear"}}
        >>> config |= {"grid": {"n": [30, 100]}, "analysis": [{"model": "y ~ x1"}]}
        >>> cube = rb.run(config)
        >>> cube.rb.performance()["coverage"].sel(parameter="x1").values.round(2)
        array([0.94, 0.97])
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
        """Compare each analysis of a campaign with one of them, on the same data sets.

        Parameters
        ----------
        reference
            The name of the analysis to compare with.
        level, kind, alternative, null
            As for ``performance``.

        Returns
        -------
        xarray.Dataset
            ``coverage``, ``length``, ``bias``, ``rmse`` and ``rejection`` are those of
            ``performance`` less the reference's. ``relative_precision`` is the variance of the
            reference's estimates over that of the analysis. Each comes with a Monte Carlo standard
            error, ``NAME_mcse``, and is over the ``runs`` in which both succeeded.

        Examples
        --------
        >>> import robustboot as rb
        >>> ols = rb.Regression("y ~ x1", estimator="ols")
        >>> analyses = [{"name": "mm", "model": "y ~ x1"}, {"name": "ols", "model": ols}]
        >>> data = {"generator": "linear", "errors": "t"}
        >>> cube = rb.run({"seed": 1, "runs": 100, "data": data, "analysis": analyses})
        >>> found = cube.rb.differences("ols").sel(parameter="x1", scenario="mm")
        >>> round(found["relative_precision"].item(), 1)
        1.4
        """
        return differences.differences(self._cube, reference, level, kind, alternative, null)

    def by_axes(self) -> xr.Dataset:
        """Replace ``scenario`` by a dimension for each axis of the grid, or each column of ``by``.

        Returns
        -------
        xarray.Dataset
            The same values. This works on results too, and not only on cubes.

        Examples
        --------
        >>> import robustboot as rb
        >>> config = {"seed": 1, "runs": 100, "data": {"generator": "linear"}}
        >>> config |= {"grid": {"n": [30, 100]}, "analysis": [{"model": "y ~ x1"}]}
        >>> cube = rb.run(config)
        >>> round(cube.rb.performance().rb.by_axes()["rmse"].sel(n=30, parameter="x1").item(), 2)
        0.19
        """
        return axes.by_axes(self._dataset)
