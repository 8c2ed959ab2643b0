"""The arrays that a layout needs, in a new store or on top of those that a store has."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from robustboot._cube.arrays import StoredArray
from robustboot._cube.checked import CheckedCube, DamageError
from robustboot._cube.folder import Folder
from robustboot._cube.layout import Chunks, CubeLayout
from robustboot._cube.root import Root
from robustboot._cube.schema import MARKS, REPLICATE_VARIABLES, VARIABLES
from robustboot._errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Blueprint:
    """It only reads. The store writes what it gives."""

    folder: Folder
    layout: CubeLayout
    chunks: Chunks
    previous: Root | None

    def root(self, attrs: Mapping[str, Any]) -> Root:
        """That of the unfinished cube. What users have added to the store stays in it."""
        previous = self.previous
        variables = self._variables()
        first = {name: self._first_scenario(name) for name in variables}
        labels = {name: self._label_array(name) for name in self._labels}
        others = self._unknown_arrays(variables | labels)
        known = previous.storage["arrays"] if previous else {}
        arrays = first | dict.fromkeys(labels, 0) | {n: known[n] for n in others if n in known}
        auxiliary = [n for n, (dims, *_) in self._labels.items() if n not in (*dims, "truth")]
        storage = {"arrays": arrays, "growth": self._growth(), "kinds": [*self.layout.kinds]}
        if self.layout.grid:
            storage["grid_labels"] = [*self.layout.grid_labels]
        attrs = {
            **attrs,
            "chunks": {k: v for k, v in asdict(self.chunks).items() if self.layout.sizes[k]},
            "complete": False,
            "storage": storage,
            **({"coordinates": " ".join(auxiliary)} if auxiliary else {}),
            **({"format_version": previous.attrs["format_version"]} if previous else {}),
        }
        return Root(attrs, variables | labels | others, previous is None or previous.is_sealed)

    @cached_property
    def new_labels(self) -> dict[str, bytes]:
        """The files of the labels that the store lacks, or has otherwise."""
        return {
            path: content
            for name, (_, values, *_) in self._labels.items()
            if name not in self._kept_labels
            for path, content in self._label_array(name).encode({}, values).items()
        }

    @cached_property
    def _stored(self) -> Mapping[str, StoredArray]:
        return self.previous.arrays if self.previous else {}

    @cached_property
    def _labels(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions and values of each and, for those of a grid, the attributes."""
        truth = self.layout.truth
        more = {} if truth is None else {"truth": (("parameter", "scenario"), truth)}
        of_grid = {name: _encoded(each) for name, each in self.layout.grid_labels.items()}
        return self.layout.labels() | more | of_grid

    @cached_property
    def _kept_labels(self) -> set[str]:
        if self.previous is None or "laying_out" in self.previous.attrs:
            return set()
        cube = CheckedCube.of(self.folder, self.previous)
        return {name for name, label in self._labels.items() if _holds(cube, name, label[1])}

    def _label_array(self, name: str) -> StoredArray:
        if name in self._kept_labels:
            return self._stored[name]
        return StoredArray.for_labels(name, *self._labels[name])

    def _variables(self) -> dict[str, StoredArray]:
        layout, arrays = self.layout, {}
        for name in layout.variables:
            if name in self._labels or self._first_scenario(name) >= len(layout.scenarios):
                continue
            if name in self._stored:
                self._check_unaltered(self._stored[name])
                arrays[name] = self._stored[name].resized(layout.sizes)
            else:
                shape = dict(zip(layout.dims(name), layout.shape(name), strict=True))
                arrays[name] = StoredArray.for_variable(
                    name, shape, layout.chunk_sizes(self.chunks)
                )
        return arrays

    def _first_scenario(self, name: str) -> int:
        """A scenario has a variable in all runs or in none, so old ones gain only replicates."""
        if self.previous is None or name in REPLICATE_VARIABLES:
            return 0
        if name in self._stored:
            return int(self.previous.storage["arrays"].get(name, 0))
        return self._size("scenario")

    def _growth(self) -> list[list[int]]:
        growth = self.previous.storage["growth"] if self.previous else []
        has_grown = 0 < self._size("parameter") < len(self.layout.parameters)
        return [*growth, *[[self._size("scenario"), self._size("parameter")]] * has_grown]

    def _size(self, dim: str) -> int:
        """In the stored cube. Without a status, which was laid out last, it holds no result."""
        return self._stored["estimate"].sizes.get(dim, 1) if "status" in self._stored else 0

    def _unknown_arrays(self, known: Mapping[str, StoredArray]) -> dict[str, StoredArray]:
        """Those of a later version, or of a user. They can be kept as they are, but not filled."""
        if self.previous is None:
            return {}
        outdated = self.previous.labels & self.previous.storage["arrays"].keys()
        others = {n: array for n, array in self._stored.items() if n not in {*known, *outdated}}
        sizes = self.layout.sizes
        if growing := [n for n, array in others.items() if array.resized(sizes) != array]:
            raise InputError(
                f"{self.folder.location} has {listing(growing)}, which this version of robustboot "
                "cannot compute for more cells; upgrade robustboot, or choose another store"
            )
        return others

    def _check_unaltered(self, array: StoredArray) -> None:
        """A copy saved with other chunks would let two tasks write to the same one."""
        wanted = self.layout.chunk_sizes(self.chunks)
        is_cut_alike = all(array.chunks[d] == wanted[d] for d in wanted if d in array.chunks)
        has_fill = array.name not in MARKS or array.fill == VARIABLES[array.name].fill
        if not (is_cut_alike and has_fill and tuple(array.sizes) == self.layout.dims(array.name)):
            raise InputError(
                f"{self.folder.location} is a copy that was saved by other means, and "
                "cannot be extended; choose another store"
            )


def _encoded(label: xr.Variable) -> tuple[Any, ...]:
    """Times by the CF conventions, from which xarray restores them, and other objects as text."""
    label = xr.coders.CFTimedeltaCoder().encode(xr.coders.CFDatetimeCoder().encode(label))
    values = label.values
    if values.dtype.kind in "OUT":
        values = np.vectorize(str, [object])(values)
    attrs = json.loads(json.dumps(label.attrs, default=_plain))
    return label.dims, values.astype(values.dtype.newbyteorder("=")), attrs


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _holds(cube: CheckedCube, name: str, values: np.ndarray) -> bool:
    if name not in cube.labels:
        return False
    try:
        stored = cube.read(name, {})
    except DamageError:
        return False
    if values.dtype == object:
        return bool(stored.tolist() == values.tolist())
    return stored.dtype == values.dtype and np.array_equal(stored, values, equal_nan=True)
