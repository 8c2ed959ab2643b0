"""Paths and URLs of data and stores."""

import errno
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from robustboot._errors import InputError

_USER_INFO = re.compile(r"(?<=://)[^\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")

RETRY_SECONDS = 30.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 4.0
# s3fs reports "slow down" as EBUSY, and an error inside the server as EREMOTEIO.
_TRANSIENT_CODES = {
    *("EAGAIN", "EBUSY", "EIO", "EREMOTEIO", "ESTALE"),
    *("EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETRESET", "ENETUNREACH"),
}
_NETWORK_LIBRARIES = {"aiobotocore", "aiohttp", "botocore"}
_TRANSIENT_CLASSES = {
    *("ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError"),
    *("ClientConnectionError", "ClientPayloadError"),
}

T = TypeVar("T")


def retrying(operation: Callable[[], T]) -> T:
    """Do I/O that is safe to repeat, and repeat it for a while if its failure may pass.

    Any failure of the storage comes out as an ``OSError``, which those of botocore are not.
    """
    deadline, pause = time.monotonic() + RETRY_SECONDS, _FIRST_PAUSE
    while True:
        try:
            return operation()
        except Exception as error:
            if type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES:
                failure = OSError(str(error))
            elif isinstance(error, OSError):
                failure = error
            else:
                raise
            if not _may_pass(error) or time.monotonic() + pause > deadline:
                raise failure from None
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _may_pass(error: Exception) -> bool:
    """Classes are told by name, since their libraries need not be installed."""
    code = errno.errorcode.get(getattr(error, "errno", None) or 0)
    classes = {each.__name__ for each in type(error).__mro__}
    return code in _TRANSIENT_CODES or bool(classes & _TRANSIENT_CLASSES)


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
