"""A job, checked and with every default filled in. The API and configs both lead here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustboot._analyses.base import Analysis
from robustboot._errors import InputError, check_choice, real_number, whole_number
from robustboot._user_code.loading import UserFunction

MAX_REPLICATES = 10**7
MAX_SEED = 2**128
LEVELS = (0.9, 0.95, 0.99)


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
class GridData:
    data: Any
    dim: str
    """The rows lie along it, and the other dimensions make the cells."""

    @classmethod
    def of(cls, data: Any, by: object, dim: object) -> "GridData":
        if not isinstance(dim, str):
            raise InputError(
                f"dim must be the name of one dimension, not {dim!r}; to make one of several, "
                "use dataset.stack"
            )
        if by:
            raise InputError(
                "by and dim exclude each other, since the other dimensions already make the "
                "groups; make the groups a dimension, or select one group at a time"
            )
        return cls(data, dim)

    def describe(self) -> dict[str, Any]:
        return {"by": [], "dim": self.dim}


def real_data(data: Any, by: object, dim: object) -> Observations | GridData:
    return Observations.of(data, by) if dim is None else GridData.of(data, by, dim)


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
    data: Observations | GridData | Simulation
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
        if self.levels is not None and not count:
            raise InputError('keep = "intervals" needs replicates')
        if isinstance(self.data, GridData):
            along = tuple(each.along(self.data.dim) for each in self.analyses)
            object.__setattr__(self, "analyses", along)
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


def kept_levels(keep: object, levels: object) -> tuple[float, ...] | None:
    """``Job.levels``, from the options of these names."""
    check_choice("value of keep", keep, ("replicates", "intervals"))
    if keep == "replicates":
        if levels is not None:
            raise InputError('levels needs keep = "intervals"; replicates serve every level')
        return None
    listed: Any = LEVELS if levels is None else np.ravel(np.array(levels, object)).tolist()
    if not listed:
        raise InputError("levels is empty; give at least one, such as 0.95")
    return tuple(sorted({real_number("levels", level, 0, 1, "()") for level in listed}))
