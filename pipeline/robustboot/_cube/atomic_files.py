"""Small files in a store, each of which appears whole or not at all."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robustboot._errors import InputError
from robustboot._paths import Location, redacted

WORK = "_work"
"""The subgroup that holds what only an unfinished job needs."""


@dataclass(frozen=True)
class Folder:
    location: Location

    def read(self, name: str) -> bytes | None:
        system, root = self.location.resolve()
        try:
            return bytes(system.cat_file(f"{root}/{name}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        system, root = self.location.resolve()
        if not self.location.is_local:
            system.pipe_file(f"{root}/{name}", content)
            return
        target, draft = Path(root, name), Path(root, WORK, f"draft-{uuid.uuid4().hex}")
        for path in (target, draft):
            path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(target)

    def write_group(self, name: str, **fields: Any) -> None:
        """The metadata of the Zarr group in the subfolder ``name``, or at the root."""
        metadata = {"zarr_format": 3, "node_type": "group", **fields}
        self.write(f"{name}/zarr.json".lstrip("/"), json.dumps(metadata, indent=1).encode())

    def names(self, name: str = "") -> list[str]:
        """What the subfolder ``name`` holds; nothing if it does not exist."""
        system, root = self.location.resolve()
        try:
            paths = system.ls(f"{root}/{name}".rstrip("/"), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def remove(self, name: str = "") -> None:
        system, root = self.location.resolve()
        with suppress(FileNotFoundError):
            system.rm(f"{root}/{name}".rstrip("/"), recursive=True)

    @contextmanager
    def reporting(self, action: str, cure: str = "") -> Iterator[None]:
        """Turn a failure of the file system into a message about this store."""
        try:
            yield
        except OSError as error:
            reason = redacted(str(error))
            raise InputError(f"cannot {action} {self.location}: {reason}{cure}") from None
