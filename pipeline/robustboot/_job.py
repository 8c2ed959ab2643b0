"""A job, checked and with every default filled in. The API and configs both lead here."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from robustboot._errors import InputError, whole_number
from robustboot._formula.parse import Formula, parse
from robustboot._methods.base import Method, Units
from robustboot._methods.registry import check_applies
from robustboot._models.base import Model
from robustboot._user_code.loading import UserFunction

MAX_REPLICATES = 10**7
MAX_SEED = 2**128


@dataclass(frozen=True)
class Fitting:
    """All that decides a fit, besides the data. Analyses that agree in it share the fit."""

    model: Model
    units: Units | None

    def formula(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        return parse(self.model._formula(), columns, by, self.units and self.units.column)


@dataclass(frozen=True)
class Analysis:
    name: str
    model: Model
    method: Method

    @cached_property
    def fitting(self) -> Fitting:
        applies = self.method._applies_to(self.model)  # without replicates, it need not
        return Fitting(
            self.method._adapt(self.model) if applies else self.model, self.method._units()
        )


@dataclass(frozen=True, eq=False)
class Observations:
    data: Any
    by: tuple[str, ...]

    @classmethod
    def of(cls, data: Any, by: object) -> "Observations":
        listed: Any = [] if by is None else by if isinstance(by, list | tuple) else [by]
        if not all(isinstance(name, str) for name in listed):
            raise InputError(f"by must be the name of a column or a list of names, not {by!r}")
        return cls(data, tuple(dict.fromkeys(listed)))


@dataclass(frozen=True, eq=False)
class Simulation:
    generator: UserFunction
    designs: dict[str, dict[str, Any]]
    """All options of the generator, by the design's label."""
    axes: tuple[str, ...]
    """The options in which designs differ."""
    runs: int | None
    """None for one data set of each design, in a cube without a ``run`` dimension."""
    redraw: int = 0

    @property
    def is_built_in(self) -> bool:
        return ":" not in self.generator.name

    @property
    def identity(self) -> str:
        """Of the generator. That of a user's changes with any edit to it."""
        return (self.generator if self.is_built_in else self.generator.pinned()).name


@dataclass(frozen=True, eq=False)
class Job:
    data: Observations | Simulation
    analyses: tuple[Analysis, ...]
    replicates: int
    seed: int | None
    levels: tuple[float, ...] | None = None
    """If given, intervals at these levels are kept in place of the replicates."""

    def __post_init__(self) -> None:
        count = whole_number("replicates", self.replicates, 0, MAX_REPLICATES)
        object.__setattr__(self, "replicates", count)
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, MAX_SEED))
        if self.levels is not None and any(each.model._is_test for each in self.analyses):
            raise InputError('a test needs its replicates; leave out keep = "intervals"')
        for analysis in self.analyses if count else ():
            check_applies(analysis.method, analysis.model)

    def describe(self) -> dict[str, Any]:
        """As JSON. Where the data lie is left out: their fingerprint identifies them."""
        description: dict[str, Any] = {
            "replicates": self.replicates,
            "keep": "replicates" if self.levels is None else "intervals",
            "levels": self.levels and list(self.levels),
            "analyses": dict(_describe(self.analyses)),
        }
        if isinstance(self.data, Observations):
            return description | {"by": list(self.data.by)}
        return description | {
            "generator": self.data.identity,
            "designs": self.data.designs,
            "runs": self.data.runs,
            "redraw": self.data.redraw,
        }


def _describe(analyses: Iterable[Analysis]) -> Iterable[tuple[str, dict[str, Any]]]:
    for each in analyses:
        yield each.name, {"model": each.model._describe(), "method": each.method._describe()}
