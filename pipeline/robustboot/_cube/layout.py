"""All of a cube that is known before any fit: its labels, sizes and chunks."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from robustboot._cube.schema import (
    BOOKKEEPING,
    BULKY_VARIABLES,
    INTERVAL_VARIABLES,
    RECORDS,
    REPLICATE_VARIABLES,
    STORED_KINDS,
    VARIABLES,
)
from robustboot._data.grid import Grid
from robustboot_kernels.numerics.arrays import Floats

_FIT_BYTES = 25  # of JSON for each number
_DIMS = ("replicate", "kind", "probability", "parameter", "parameter_2", "scenario", "run")
_OF_RESULTS = ("truth", "se", "lower", "upper")


@dataclass(frozen=True)
class Chunks:
    replicate: int
    scenario: int
    run: int


@dataclass(frozen=True, eq=False)
class CubeLayout:
    scenarios: list[str]
    parameters: list[str]
    coordinates: dict[str, list[Any]]
    """Further labels of the scenarios."""
    outputs: frozenset[str]
    """The variables that the analyses declare."""
    replicates: int
    runs: int | None = None
    truth: Floats | None = None
    probabilities: tuple[float, ...] | None = None
    """Of the interval ends that are kept in place of the replicates."""
    redraws: bool = False
    kinds: tuple[str, ...] = STORED_KINDS
    """Of the intervals whose ends are kept."""
    stored_labels: frozenset[str] = frozenset()
    """The coordinates of the cube that is continued. They keep their names."""
    grid: Grid | None = None
    """If the runs are the cells of a grid. Its dimensions then take the place of ``run``."""
    grid_labels: dict[str, xr.Variable] = field(default_factory=dict)

    def on_grid(self, grid: Grid, labels: dict[str, xr.Variable]) -> "CubeLayout":
        """A dimension or a coordinate whose name the cube needs gets a prefix."""
        taken = {*VARIABLES, *_DIMS, *_OF_RESULTS, "analysis", *self.coordinates}

        def free(name: object) -> str:
            usable = str(name).replace("/", "_")
            return f"grid_{usable}" if _is_taken(usable, taken) else usable

        renamed = {
            free(name): xr.Variable(tuple(map(free, each.dims)), each.data, each.attrs)
            for name, each in labels.items()
        }
        sizes = {free(dim): size for dim, size in grid.sizes.items()}
        return replace(self, grid=Grid(sizes), grid_labels=renamed)

    @cached_property
    def variables(self) -> list[str]:
        names = {*BOOKKEEPING, *self.outputs, "fit", *["redraws"] * self.redraws}
        if self.probabilities is not None:
            names = names.difference(BULKY_VARIABLES).union(INTERVAL_VARIABLES)
        elif self.replicates:
            names.update(REPLICATE_VARIABLES)
        if self.grid:
            names.difference_update(RECORDS)
        return [name for name in VARIABLES if name in names]

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {
            "replicate": self.replicates,
            "kind": len(self.kinds),
            "probability": len(self.probabilities or ()),
            "parameter": len(self.parameters),
            "parameter_2": len(self.parameters),
            "scenario": len(self.scenarios),
            "run": self.runs or 1,
        }

    def dims(self, name: str) -> tuple[str, ...]:
        return (*VARIABLES[name].leading, *self._cell_sizes)

    def shape(self, name: str) -> tuple[int, ...]:
        return (*(self.sizes[dim] for dim in VARIABLES[name].leading), *self._cell_sizes.values())

    @cached_property
    def _cell_sizes(self) -> dict[str, int]:
        scenarios = {"scenario": len(self.scenarios)}
        if self.grid:
            return (scenarios if len(self.scenarios) > 1 else {}) | self.grid.sizes
        return scenarios | ({} if self.runs is None else {"run": self.runs})

    def chunk_sizes(self, chunks: Chunks) -> dict[str, int]:
        return asdict(chunks) | (self.grid.tile(chunks.run) if self.grid else {})

    @property
    def n_bytes(self) -> int:
        """Before compression, which gains little on all but the statuses."""
        each = {"fit": _FIT_BYTES * 3 * len(self.parameters) * (len(self.parameters) + 2)}
        each["adjustment"] = _FIT_BYTES * 100 * len(self.parameters)  # for about 100 rows
        return sum(
            math.prod(self.shape(name)) * each.get(name, np.dtype(VARIABLES[name].dtype).itemsize)
            for name in self.variables
        )

    def labels(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """The coordinates, as dimensions and values; all but the ``grid_labels``."""
        indexes: dict[str, Any] = {"parameter": self.parameters, "scenario": self.scenarios}
        if "asymptotic_cov" in self.variables:
            indexes["parameter_2"] = self.parameters
        if "replicates" in self.variables:
            indexes["replicate"] = np.arange(self.replicates)
        if "run" in self._cell_sizes:
            indexes["run"] = np.arange(self.sizes["run"])
        if "scenario" not in self._cell_sizes:
            del indexes["scenario"]
        if self.probabilities is not None:
            indexes |= {"kind": self.kinds, "probability": self.probabilities}
        labels: dict[str, tuple[tuple[str, ...], Any]]
        labels = {name: ((name,), _array(values)) for name, values in indexes.items()}
        taken = {*VARIABLES, *_DIMS, *_OF_RESULTS}
        taken -= self.stored_labels & (VARIABLES.keys() - self.sizes.keys())
        for name, values in self.coordinates.items():
            usable = name.replace("/", "_")
            if _is_taken(usable, taken) or self._was_renamed(usable):
                usable = f"scenario_{usable}"
            labels[usable] = (("scenario",), _array(values))
        return labels

    def _was_renamed(self, name: str) -> bool:
        """Whether a later version, which has a variable of this name, wrote the coordinate."""
        renamed = f"scenario_{name}"
        return renamed in self.stored_labels - self.coordinates.keys()


def _is_taken(name: str, taken: set[str]) -> bool:
    return name in taken or name.startswith(("_", ".")) or name == "zarr.json"


def _array(values: Any) -> Any:
    """Numbers or flags if all values are, otherwise text. None is a value that a scenario lacks."""
    if isinstance(values, np.ndarray):
        return values
    kinds = set(map(type, values))
    if kinds == {bool} or kinds == {int}:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.array(["" if value is None else str(value) for value in values], dtype=object)
