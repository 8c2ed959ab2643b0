"""The root of a store: the cube's attributes and the metadata of its arrays, in one file.

Replacing this file is what changes a cube's shape or state. In format 2 it carries a checksum, and
a copy of it is kept, since nothing else could tell which job and seed made the cube.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from robustboot._cube import format_1
from robustboot._cube.arrays import StoredArray
from robustboot._cube.folder import Folder
from robustboot._cube.schema import PACKAGE, VARIABLES, check_format

METADATA = "zarr.json"
BACKUP = "_backup"


@dataclass(frozen=True, eq=False)
class Root:
    attrs: dict[str, Any]
    arrays: dict[str, StoredArray]
    is_sealed: bool
    """Whether robustboot wrote it in format 2. A copy that xarray saved is not sealed."""

    @cached_property
    def labels(self) -> frozenset[str]:
        """The coordinates and ``truth``: the arrays that are known before any fit."""
        of_grid = self.arrays.keys() & self.attrs.get("storage", {}).get("grid_labels", ())
        return frozenset(of_grid).union(
            name
            for name, array in self.arrays.items()
            if "long_name" not in array.metadata.get("attributes", {})
            and (name == "truth" or [*array.sizes] in ([name], ["scenario"]))
        )

    @cached_property
    def variables(self) -> frozenset[str]:
        """The other arrays, as far as this version knows them."""
        return frozenset(self.arrays.keys() & VARIABLES.keys()) - self.labels

    @property
    def storage(self) -> dict[str, Any]:
        """How the arrays came to be; see docs/cube.md. The first release did not record it."""
        own = dict.fromkeys(sorted(self.labels | self.variables), 0)
        usual = {"arrays": own, "growth": [], "kinds": list(format_1.KINDS)}
        return dict(usual | self.attrs.get("storage", {}))

    @property
    def is_copy(self) -> bool:
        """Whether it was saved by other means, perhaps after a selection or a calculation."""
        if self.is_sealed:
            return False
        estimate = self.arrays["estimate"].metadata if "estimate" in self.arrays else {}
        return self.attrs["format_version"] > 1 or "_FillValue" in estimate.get("attributes", {})

    @property
    def is_laid_out(self) -> bool:
        """Not so while a store is cleared, nor where the first release stopped in mid-layout."""
        return "job" in self.attrs and self.attrs.get("laying_out") is not True

    def document(self) -> dict[str, Any]:
        """As Zarr wants it."""
        attrs = {name: value for name, value in self.attrs.items() if name != "checksum"}
        members = {name: array.metadata for name, array in self.arrays.items()}
        if self.is_sealed:
            attrs["checksum"] = _checksum(attrs, members)
        listed = {"kind": "inline", "must_understand": False, "metadata": members}
        return group(attributes=attrs, consolidated_metadata=listed)

    def files(self) -> list[dict[str, bytes]]:
        """The stages in which to write it."""
        document = self.document()
        backup = {f"{BACKUP}/{METADATA}": as_file(group(attributes={"root": document}))}
        return [{METADATA: as_file(document)}, *[backup] * self.is_sealed]


def group(**fields: Any) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", **fields}


def as_file(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document).encode()


def read_json(folder: Folder, name: str, *keys: str) -> dict[str, Any]:
    """The object under ``keys`` in a file; an empty one if that is missing or damaged."""
    try:
        return _within(json.loads(folder.read(name) or b""), *keys)
    except ValueError:
        return {}


def read_root(folder: Folder) -> Root | None:
    """That of the cube in ``folder``, if it holds one."""
    with folder.reporting("read"):
        attrs, members = _parts(read_json(folder, METADATA))
        check_format(folder.location, attrs)
        is_sealed = _is_sealed(attrs, members)
        if not is_sealed and (backup := read_backup(folder)):
            # It is damaged, or a user has added to it. What was added is kept.
            attrs, members, is_sealed = attrs | backup[0], members | backup[1], True
            check_format(folder.location, attrs)
        if attrs.get("package") != PACKAGE or "format_version" not in attrs:
            return None
        if not members and "job" in attrs:
            members = {name: read_json(folder, f"{name}/{METADATA}") for name in folder.names()}
    arrays = {n: StoredArray.of(n, m) for n, m in members.items() if m.get("node_type") == "array"}
    return Root(attrs, arrays, is_sealed)


def read_backup(folder: Folder) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The attributes and arrays in the copy of the root, if that is sound."""
    parts = _parts(read_json(folder, f"{BACKUP}/{METADATA}", "attributes", "root"))
    return parts if _is_sealed(*parts) else None


def damaged_metadata(folder: Folder, root: Root) -> list[str]:
    """The paths of the files that do not say what ``root`` does."""
    own = [name for name in root.storage["arrays"] if name in root.arrays]
    wrong = [
        f"{name}/{METADATA}"
        for name in ([] if root.is_copy or "laying_out" in root.attrs else own)
        if not _says(read_json(folder, f"{name}/{METADATA}"), root.arrays[name].metadata)
    ]
    if root.is_sealed and not read_backup(folder):
        wrong.append(f"{BACKUP}/{METADATA}")
    attrs, members = _parts(read_json(folder, METADATA))
    if root.is_sealed and not _is_sealed(attrs, members):
        is_right = all(_says(members.get(name, {}), root.arrays[name].metadata) for name in own)
        wrong += [] if is_right and _says(attrs, root.attrs) else [METADATA]
    return wrong


def has_lost_its_root(folder: Folder) -> bool:
    """Whether a folder without a readable root was a cube, to judge by its ``status``."""
    attrs = read_json(folder, f"status/{METADATA}", "attributes")
    is_ours = attrs.get("long_name") == VARIABLES["status"].long_name
    return is_ours and not read_json(folder, METADATA)


def _says(found: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Compared as text, in which NaN equals itself."""
    return _canonical({name: found.get(name) for name in wanted}) == _canonical(wanted)


def _parts(document: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    return _within(document, "attributes"), _within(document, "consolidated_metadata", "metadata")


def _within(document: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def _is_sealed(attrs: Mapping[str, Any], members: Mapping[str, Any]) -> bool:
    rest = {name: value for name, value in attrs.items() if name != "checksum"}
    return bool(attrs.get("checksum") == _checksum(rest, members))


def _checksum(attrs: Mapping[str, Any], members: Mapping[str, Any]) -> str:
    return f"{zlib.crc32(_canonical([attrs, members]).encode()):08x}"


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True)
