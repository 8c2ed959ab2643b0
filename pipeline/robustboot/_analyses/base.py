"""What the engine knows of an analysis: the outputs that it declares, and how to get them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Generic

from typing_extensions import TypeVar

from robustboot._data.tables import Table
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._methods.base import Stream
from robustboot_kernels.numerics.linalg import packed_size
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError

State = TypeVar("State", default=Any)
"""What an analysis finds on the full sample, and its replicates start from."""


@dataclass(frozen=True, eq=False)
class Findings(Generic[State]):
    """What the full sample gives."""

    state: State
    outputs: dict[str, Any]
    """The values of the cube's variables, by their names."""
    warnings: Sequence[str] = ()
    """Why the result, though regular, needs a second look."""
    remark: str = ""
    """What a reader must know to understand it."""


class Failure(FitError):
    """A failure that leaves something to keep."""

    outputs: Mapping[str, Any] = {}
    """Values of the cube's variables that have no ``parameter``, such as the time it took."""


class Fitting(ABC, Generic[State]):
    """The part of an analysis that looks at the full sample. Equal ones share their findings."""

    outputs: ClassVar[tuple[str, ...]] = (
        "estimate",
        "asymptotic_se",
        "asymptotic_cov",
        "acceleration",
    )
    """The variables of the cube that ``find`` gives. Their dimensions are in ``VARIABLES``."""
    needs_table: ClassVar[bool] = False
    """Whether it takes a data set whole, through ``meet``, and so cannot work in passes."""

    @property
    def knows_parameters(self) -> bool:
        """Whether it can name them without the table."""
        return not self.needs_table

    @abstractmethod
    def parse(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        """Which of the data's ``columns`` it reads, and how they become rows."""

    def meet(self, design: Design, table: Table, stream: Stream) -> Design:
        """The design to give the methods below, in a task that holds the data set."""
        return design

    @abstractmethod
    def parameters(self, design: Design) -> tuple[str, ...]:
        """Their labels. Raise ``InputError`` if the design does not suit the analysis."""

    def seeded(self, stream: Stream) -> "Fitting[State]":
        """The one whose ``find`` is run, for a fitting that prepares its replicates on the way."""
        return self

    def precedence(self, design: Design) -> Sequence[int]:
        """The positions of all predictors. Of collinear ones, the last in this order is dropped."""
        return range(len(design.predictors))

    @abstractmethod
    def find(self, design: Design, n: int) -> Program[Findings[State]]:
        """Analyse the ``n`` rows, or raise ``FitError``."""

    @abstractmethod
    def record(self, state: State, design: Design, group: Mapping[str, Any]) -> str:
        """The state as JSON, for the cube's variable ``fit``."""

    @abstractmethod
    def restore(self, record: Mapping[str, Any], design: Design) -> State:
        """The state again, bit for bit, so that another task can add replicates."""


@dataclass(frozen=True)
class Analysis(ABC, Generic[State]):
    name: str
    _: KW_ONLY
    kind: str | None = None
    """Of the intervals by which its results are read, unless the reader asks for another."""
    family: str | None = None
    """The name that it shares with the others that a grid made from one table of a config."""
    axes: tuple[tuple[str, Any], ...] = ()
    """The options in which it differs from those, with its values."""

    recompute: bool = False
    """Whether a stored campaign gives up its results for it, if its function has changed."""

    resamples: ClassVar[bool] = True
    """If not, ``replicates`` is never called."""

    @property
    def coordinates(self) -> dict[str, Any]:
        """The labels that it gives its scenarios."""
        return {"analysis": self.family or self.name, **dict(self.axes)}

    @property
    def presentation(self) -> dict[str, Any]:
        """As JSON: what a cube says of it besides ``describe``. No stored number depends on it."""
        facts = {"kind": self.kind, "family": self.family, "axes": dict(self.axes)}
        return {key: value for key, value in facts.items() if value}

    @property
    @abstractmethod
    def fitting(self) -> Fitting[State]: ...

    @abstractmethod
    def replicates(self, state: State, stream: Stream, wanted: range) -> Program[Replicates]:
        """Each replicate must come out the same, bit for bit, in whichever range it is asked."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """As JSON. A stored job is continued only by analyses with the same description."""

    @abstractmethod
    def check(self, replicates: int, *, keeps_intervals: bool) -> None:
        """Raise ``InputError`` if the job's options do not suit the analysis."""

    def along(self, dim: str) -> "Analysis[State]":
        """The one to run on a grid whose rows lie along ``dim``."""
        return self

    @property
    def refits(self) -> bool:
        """Whether a replicate costs as much as a fit. With ``terms``, it decides task sizes."""
        return False

    @property
    def offers_bundles(self) -> bool:
        """Whether it resamples rows, and could resample bundles of them instead."""
        return False

    @property
    def offers_linear(self) -> bool:
        """Whether its replicates have a linear form that needs far fewer sums."""
        return False

    def drawn_from(self, rows: int) -> int:
        """About how many weights a replicate has."""
        return rows

    def terms(self, parameters: int) -> int:
        """About how many sums a replicate needs."""
        return packed_size(parameters)
