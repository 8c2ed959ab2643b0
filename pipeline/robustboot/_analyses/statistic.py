"""The classical bootstrap of any statistic: a user's function, called on each resample."""

import json
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from robustboot._analyses.base import Analysis, Findings, Fitting
from robustboot._analyses.function import Encounter, FrameFitting, bind, names
from robustboot._analyses.sampling import check_units
from robustboot._data.tables import Table
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._formula.roles import Roles
from robustboot._formula.whole_frame import to_frame
from robustboot._methods.base import Method, Stream
from robustboot._methods.frb_refit import FRB, Refit, weights_key
from robustboot._options import Options
from robustboot._user_code.calling import Call, call
from robustboot._user_code.loading import UserFunction
from robustboot._user_code.returned import UnreadableError, evaluated, read
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.passes import Program, run
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.sampling_design import IndependentRows
from robustboot_kernels.resampling.survey import Survey
from robustboot_kernels.resampling.whole_resamples import Units, acceleration
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True)
class Statistic(Options):
    """Any statistic, for the classical bootstrap: the function is called on each resample.

    The resamples are those that a model gets from the same seed. To draw clusters, or within
    strata, give ``bootstrap`` the method ``FRB(clusters=..., strata=...)``.

    Parameters
    ----------
    function
        A function, or ``"module:function"``. It gets a pandas frame, and returns a number or a
        mapping from names to numbers. If it has an argument ``weights``, it gets the rows as they
        are with a weight for each, in place of a resample.
    columns
        Read only these, and drop the rows that lack one. By default the function gets all columns
        and rows.

    Examples
    --------
    >>> import robustboot as rb
    >>> median = Statistic(lambda frame: {"median": frame["x"].median()})
    >>> cube = rb.bootstrap({"x": np.arange(101.0)}, median, replicates=500, seed=1)
    >>> cube.rb.summary().loc["all", "median"].round().to_dict()
    {'estimate': 50.0, 'se': 5.0, 'lower': 41.0, 'upper': 60.0}
    """

    kind: ClassVar[str] = "statistic"

    function: Callable[..., Any] | str
    _: KW_ONLY
    columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        UserFunction.of(self.function, "statistic")
        self._set("columns", names("columns", self.columns))


@dataclass(frozen=True)
class StatisticFitting(FrameFitting):
    outputs: ClassVar[tuple[str, ...]] = (*Fitting.outputs, "seconds")

    @classmethod
    def of(cls, statistic: Statistic, roles: Roles) -> "StatisticFitting":
        bound, described = bind(UserFunction.of(statistic.function, "statistic"), {}, ("weights",))
        columns = names("columns", statistic.columns)
        description = {
            "kind": statistic.kind,
            "function": described["function"],
            "columns": columns,
        }
        fitting = cls(bound, json.dumps(description), columns, roles=roles)
        if len(roles.units) == 2 and "weights" not in fitting.asks_for:
            raise InputError(
                "clusters that are drawn within strata get weights that are no whole numbers; "
                f"let the function {fitting.name} take an argument 'weights'"
            )
        return fitting

    def meet(self, design: Design, table: Table, stream: Stream) -> Design:
        return Encounter.of(design, table, self.name, self._attempt)

    def _attempt(self, table: Table) -> Call[Any]:
        given = {"weights": np.ones(len(table))} if "weights" in self.asks_for else {}
        frame = to_frame(table)
        return call(lambda: evaluated(self.function.function(frame, **given)))

    def find(self, design: Design, n: int) -> Program[Findings[Encounter]]:
        yield from ()
        met = self.restore({}, design)
        resampler = _Resampler(self, met)
        warnings = [*met.call.warnings, resampler.check()]
        outputs = dict.fromkeys(self.outputs, np.nan) | {
            "estimate": met.returned.values[0],
            "acceleration": resampler.acceleration(),
            "seconds": met.call.seconds,
        }
        return Findings(met, outputs, warnings)


@dataclass(frozen=True, eq=False)
class _Resampler:
    fitting: StatisticFitting
    met: Encounter

    def check(self) -> str:
        """Raise ``FitError`` if the units cannot be resampled, and warn if they are few."""
        if self._units.count < 2:
            unit = "cluster" if self._roles.clusters else "row"
            raise FitError(Status.TOO_FEW_ROWS, f"one {unit} is too few to resample")
        sampling = Survey(self._cluster_labels) if self._units.fewer else IndependentRows()
        return run(check_units(self.met.roles, sampling), self._rows)

    def replicates(self, stream: Stream, wanted: range) -> Replicates:
        units, known = self._units, np.isfinite(self.met.returned.values[0])
        values = np.empty((len(wanted), len(known)))
        for row, counts in zip(values, units.counts(weights_key(stream), wanted), strict=True):
            row[:] = self._value(counts)
        checked = Replicates.of(values[:, known])
        values[:, known], values[:, ~known] = checked.values, np.nan
        return replace(checked, values=values)

    def acceleration(self) -> Floats | float:
        units = self._units
        by_stratum = [
            np.array([self._value(units.without(group)) for group in groups])
            for groups in units.jackknife()
        ]
        return acceleration(by_stratum) if by_stratum else np.nan

    def _value(self, counts: Ints) -> Floats | float:
        """NaN where the function fails."""
        function = self.fitting.function.function
        if "weights" in self.fitting.asks_for:
            frame = self._frame.copy()
            function = partial(function, weights=self._units.weights(counts))
        else:
            rows, draws = self._units.resample(counts)
            frame = self._frame.take(rows)
            frame.index = range(len(rows))
            if self._roles.clusters:  # one that is drawn twice counts as two
                frame[self._roles.clusters] = draws
        outcome = call(lambda: evaluated(function(frame)))
        try:
            found = read(outcome.result).only(self.met.returned.labels)
        except UnreadableError:
            return np.nan
        return np.asarray(found.values[0])

    @property
    def _roles(self) -> Roles:
        return self.met.roles.roles

    @property
    def _cluster_labels(self) -> int:
        return len(self.met.roles.labels[str(self._roles.clusters)])

    @cached_property
    def _frame(self) -> Any:
        return to_frame(self.met.table)

    @cached_property
    def _rows(self) -> Rows:
        nothing = np.empty((len(self.met.table), 0))
        return self.met.roles.attach(Rows(nothing, nothing), self.met.table)

    @cached_property
    def _units(self) -> Units:
        given = self._rows.units
        if given is None or not self._roles.clusters:
            return Units(np.arange(len(self._rows)), given)
        clusters, of_row = np.unique(given, return_inverse=True)
        if not self._roles.strata:
            return Units(of_row)
        return Units(of_row, clusters // self._cluster_labels, fewer=1)


@dataclass(frozen=True)
class StatisticAnalysis(Analysis[Encounter]):
    statistic: StatisticFitting

    @classmethod
    def of(cls, name: str | None, statistic: Statistic, method: Method) -> "StatisticAnalysis":
        clusters, strata = getattr(method, "clusters", None), getattr(method, "strata", None)
        if method not in (Refit(), FRB(clusters=clusters, strata=strata)):
            raise InputError(
                f"the method {method} needs a model; a statistic takes 'refit', or "
                "rb.FRB(clusters=..., strata=...) to say what is drawn"
            )
        fitting = StatisticFitting.of(statistic, Roles(clusters=clusters, strata=strata))
        return cls(name or fitting.name, fitting)

    @property
    def fitting(self) -> Fitting[Encounter]:
        return self.statistic

    def replicates(self, state: Encounter, stream: Stream, wanted: range) -> Program[Replicates]:
        yield from ()
        return _Resampler(self.statistic, state).replicates(stream, wanted)

    def describe(self) -> dict[str, Any]:
        roles = self.statistic.roles
        method = {"kind": Refit.kind, "clusters": roles.clusters, "strata": roles.strata}
        return {"model": json.loads(self.statistic.description), "method": method}

    def check(self, replicates: int, *, keeps_intervals: bool) -> None:
        """It suits any job."""

    @property
    def refits(self) -> bool:
        return True

    def terms(self, parameters: int) -> int:
        return parameters
