"""Reading the files of a store. No name is ever taken for a pattern."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from robustboot._errors import InputError
from robustboot._paths import Location, redacted, retrying

WORK = "_work"
"""The subgroup that holds what only an unfinished job needs."""

RESUME = "; what is finished is kept, and running the job again resumes it"

_REQUESTS_AT_ONCE = 16
_ABSENT = (FileNotFoundError, IsADirectoryError, NotADirectoryError)

T = TypeVar("T")


@dataclass(frozen=True)
class Folder:
    location: Location

    def read(self, name: str) -> bytes | None:
        return self._ask(lambda system, path: bytes(system.cat_file(path)), name, None)

    def read_all(self, names: Iterable[str]) -> dict[str, bytes]:
        """The files that exist among ``names``."""
        names = list(names)
        contents = zip(names, self._each(self.read, names), strict=True)
        return {name: content for name, content in contents if content is not None}

    def has(self, name: str) -> bool:
        """Unlike fsspec's ``exists``, this does not take an outage for absence."""
        return self._ask(lambda system, path: bool(system.info(path)), name, False)

    def is_file(self) -> bool:
        """Whether the place is no folder at all."""
        return self._ask(lambda system, path: bool(system.info(path)["type"] == "file"), "", False)

    def names(self, name: str = "") -> list[str]:
        """What the subfolder ``name`` holds; nothing if it does not exist."""
        paths: list[str] = self._ask(lambda system, path: system.ls(path, detail=False), name, [])
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    @contextmanager
    def reporting(self, action: str, cure: str = "") -> Iterator[None]:
        """Turn a failure of the file system into a message about this store."""
        try:
            yield
        except OSError as error:
            reason = redacted(str(error))
            raise InputError(f"cannot {action} {self.location}: {reason}{cure}") from None

    def _ask(self, question: Callable[[Any, str], T], name: str, if_absent: T) -> T:
        system, root = self.location.resolve()
        try:
            return retrying(lambda: question(system, f"{root}/{name}".rstrip("/")))
        except _ABSENT:
            return if_absent

    def _each(self, request: Callable[[str], T], names: list[str]) -> list[T]:
        """Requests to an object store are made side by side, since each mostly waits."""
        if self.location.is_local or len(names) < 2:
            return list(map(request, names))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(request, names))
