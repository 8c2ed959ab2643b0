"""Paths and URLs of data and stores."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from robustboot._errors import InputError

_USER_INFO = re.compile(r"(?<=://)[^\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


def redacted(text: str) -> str:
    """``text`` without the parts of its URLs that can hold credentials."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))


@dataclass(frozen=True, repr=False)
class Location:
    """A URL or an absolute path, which means the same on every worker. It prints redacted."""

    url: str

    @classmethod
    def of(cls, where: object, what: str) -> "Location":
        text = os.fspath(where) if isinstance(where, str | os.PathLike) else None
        if not isinstance(text, str) or not text:
            raise InputError(f"{what} must be a path or a URL, not {where!r}")
        text = text.removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute()))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def resolve(self) -> tuple[Any, str]:
        """The fsspec file system, and the path within it."""
        try:
            # Other processes write to stores, so a cached listing would be wrong.
            options = {} if self.is_local else {"use_listings_cache": False}
            system, path = fsspec.core.url_to_fs(self.url, **options)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot reach {self}: {redacted(str(error))}") from None
        return system, path

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def __repr__(self) -> str:
        return redacted(self.url)
