"""A job, checked and with every default filled in. The API and configs both lead here."""

from dataclasses import dataclass
from typing import Any

from robustboot._analyses.base import Analysis
from robustboot._errors import InputError, whole_number
from robustboot._user_code.loading import UserFunction

MAX_REPLICATES = 10**7
MAX_SEED = 2**128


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

    def describe(self) -> dict[str, Any]:
        """Where the data lie is left out: their fingerprint identifies them."""
        return {"by": list(self.by)}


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

    def describe(self) -> dict[str, Any]:
        """The name of a user's generator changes with any edit to it."""
        name = (self.generator if self.is_built_in else self.generator.pinned()).name
        return {
            "generator": name,
            "designs": self.designs,
            "runs": self.runs,
            "redraw": self.redraw,
        }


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
        for analysis in self.analyses:
            analysis.check(count, keeps_intervals=self.levels is not None)

    def describe(self) -> dict[str, Any]:
        """As JSON."""
        return {
            "replicates": self.replicates,
            "keep": "replicates" if self.levels is None else "intervals",
            "levels": self.levels and list(self.levels),
            "analyses": {each.name: each.describe() | each.presentation for each in self.analyses},
            **self.data.describe(),
        }
