"""What the engine asks of a frame or of files."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any

from robustboot._data.column_names import find
from robustboot._data.partitions import Partitions
from robustboot._scheduling.runner import Runner


class Source(ABC):
    name: str
    """For messages and the cube's attributes; never holds credentials."""

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The columns that ``.`` stands for in a formula."""

    @property
    def index(self) -> tuple[str, ...]:
        """Columns that label the rows. A formula gets one only by naming it."""
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        """An index never takes a name, in whatever case, away from a variable."""
        variables = self.variables
        return (*variables, *(name for name in self.index if not find(name, variables)))

    @abstractmethod
    def partitions(
        self, columns: tuple[str, ...], runner: Runner, *, whole: bool, keys: Collection[str] = ()
    ) -> Partitions:
        """These columns, in order of rows. With ``whole``, data in memory is not cut up.

        The values of the ``keys`` are only told apart, as those of groups are.
        """

    @property
    def provenance(self) -> str:
        """Why a column that the user expects may be absent, if there is a usual reason."""
        return ""

    @property
    def passed_over(self) -> tuple[str, ...]:
        """The part of the ``index`` that a user may well expect ``.`` to stand for."""
        return ()

    def spelling_of(self, column: str) -> Callable[[Any], Any]:
        """What turns a value of this column back into the code that the file has for it."""
        return lambda value: value
