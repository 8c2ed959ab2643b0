"""``cube.rb``."""

import pandas as pd
import xarray as xr

from robustboot._analysis import intervals, performance, tables
from robustboot._cube.reading import check_usable
from robustboot._errors import InputError


@xr.register_dataset_accessor("rb")  # type: ignore[no-untyped-call]
class Accessor:
    """The analyses of a cube, or of any selection from one.

    ``kind`` is ``"percentile"``, ``"basic"``, ``"normal"``, ``"bc"``, ``"bca"`` or
    ``"asymptotic"``. By default it is the first, or the last for a cube without replicates.
    ``alternative`` is ``"two-sided"``, ``"less"`` for an upper bound or ``"greater"`` for a lower.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._dataset = cube

    @property
    def _cube(self) -> xr.Dataset:
        if not {"estimate", "status"} <= self._dataset.data_vars.keys():
            raise InputError("this Dataset is no robustboot cube: it lacks estimate or status")
        check_usable(self._dataset)
        return self._dataset

    def intervals(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> xr.Dataset:
        """Confidence intervals: a Dataset of ``lower`` and ``upper``, lazy if the cube is."""
        cube = self._cube
        return intervals.intervals(cube, level, intervals.resolve_kind(cube, kind), alternative)

    def cov(self) -> xr.DataArray:
        """The covariance of the replicates over ``parameter, parameter_2``, lazy if the cube is."""
        return intervals.covariance(self._cube)

    def summary(
        self, level: float = 0.95, kind: str | None = None, *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """A table of estimate, se, lower and upper; for a campaign, that of ``performance``."""
        cube = self._cube
        if "run" not in cube.dims:
            return tables.summary(cube, level, intervals.resolve_kind(cube, kind), alternative)
        results = self.performance(level, kind, alternative=alternative)
        table = tables.to_table(results, "rejection")
        table.attrs = dict(results.attrs)
        return table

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
        cube = self._cube
        kind = intervals.resolve_kind(cube, kind)
        return performance.performance(cube, level, kind, alternative, null)
