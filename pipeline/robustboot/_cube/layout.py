"""All of a cube that is known before any fit: its labels, sizes and chunks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustboot._cube.schema import (
    BOOKKEEPING,
    BULKY_VARIABLES,
    INTERVAL_VARIABLES,
    REPLICATE_VARIABLES,
    STORED_KINDS,
    VARIABLES,
)
from robustboot_kernels.numerics.arrays import Floats

_FIT_BYTES = 25  # of JSON for each number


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

    @cached_property
    def variables(self) -> list[str]:
        names = {*BOOKKEEPING, *self.outputs, "fit", *["redraws"] * self.redraws}
        if self.probabilities is not None:
            names = names.difference(BULKY_VARIABLES).union(INTERVAL_VARIABLES)
        elif self.replicates:
            names.update(REPLICATE_VARIABLES)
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
        return (*VARIABLES[name].leading, "scenario", *(() if self.runs is None else ("run",)))

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.dims(name))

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
        """The coordinates, as dimensions and values."""
        indexes: dict[str, Any] = {"parameter": self.parameters, "scenario": self.scenarios}
        if "asymptotic_cov" in self.variables:
            indexes["parameter_2"] = self.parameters
        if "replicates" in self.variables:
            indexes["replicate"] = np.arange(self.replicates)
        if self.runs is not None:
            indexes["run"] = np.arange(self.runs)
        if self.probabilities is not None:
            indexes |= {"kind": self.kinds, "probability": self.probabilities}
        labels: dict[str, tuple[tuple[str, ...], Any]]
        labels = {name: ((name,), _array(values)) for name, values in indexes.items()}
        taken = {*VARIABLES, *self.sizes, "truth", "se", "lower", "upper"}
        taken -= self.stored_labels & (VARIABLES.keys() - self.sizes.keys())
        for name, values in self.coordinates.items():
            usable = name.replace("/", "_")
            is_taken = usable in taken or usable.startswith(("_", ".")) or usable == "zarr.json"
            if is_taken or self._was_renamed(usable):
                usable = f"scenario_{usable}"
            labels[usable] = (("scenario",), _array(values))
        return labels

    def _was_renamed(self, name: str) -> bool:
        """Whether a later version, which has a variable of this name, wrote the coordinate."""
        renamed = f"scenario_{name}"
        return renamed in self.stored_labels - self.coordinates.keys()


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
