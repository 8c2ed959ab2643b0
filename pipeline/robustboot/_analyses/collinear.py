"""``collinear="drop"``: an analysis sees the predictors that are kept, and the others are NaN.

Each data set is searched on its own, so the groups of ``by`` and the runs of a campaign may differ.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from robustboot._analyses.base import Findings, Fitting
from robustboot._cube.schema import VARIABLES
from robustboot._errors import InputError, listing
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._formula.reduced_design import ReducedDesign
from robustboot._methods.base import Stream
from robustboot_kernels.fitting.aliasing import Aliasing, find_aliasing
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program, mapped
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import FitError, Status

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Narrowed:
    """The state of an analysis from which predictors were dropped."""

    state: Any
    design: ReducedDesign
    places: list[int]
    """Where its parameters lie among all."""
    size: int

    def widen(self, values: Any, dims: tuple[str, ...]) -> Floats:
        """With NaN for the parameters that it lacks."""
        values = np.asarray(values)
        for axis in (axis for axis, dim in enumerate(dims) if dim.startswith("parameter")):
            wide = np.full((*values.shape[:axis], self.size, *values.shape[axis + 1 :]), np.nan)
            wide[(slice(None),) * axis + (self.places,)] = values
            values = wide
        return np.asarray(values)


@dataclass(frozen=True)
class Dropping(Fitting[Any]):
    """Where nothing is dropped, its state and its record are those of ``inner``."""

    inner: Fitting[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "outputs", self.inner.outputs)

    def parse(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        return self.inner.parse(columns, by)

    def parameters(self, design: Design) -> tuple[str, ...]:
        return self.inner.parameters(design)

    def seeded(self, stream: Stream) -> "Dropping":
        return Dropping(self.inner.seeded(stream))

    def find(self, design: Design, n: int) -> Program[Findings[Any]]:
        aliasing = yield from find_aliasing(n, self.inner.precedence(design), design.intercept)
        if aliasing is None:
            return (yield from self.inner.find(design, n))
        narrowed = self._narrowed(design, aliasing)
        try:
            found = yield from mapped(self.inner.find(narrowed.design, n), aliasing.narrow)
        except FitError as error:
            if error.estimate is not None:
                error.estimate = narrowed.widen(error.estimate, ("parameter",))
            raise
        outputs = {
            name: narrowed.widen(values, VARIABLES[name].leading) if np.ndim(values) else values
            for name, values in found.outputs.items()
        }
        warnings = [_dropped(narrowed.design), *found.warnings, found.remark]
        return Findings(replace(narrowed, state=found.state), outputs, warnings)

    def record(self, state: Any, design: Design, group: Mapping[str, Any]) -> str:
        if isinstance(state, Narrowed):
            return self.inner.record(state.state, state.design, group)
        return self.inner.record(state, design, group)

    def restore(self, record: Mapping[str, Any], design: Design) -> Any:
        if (stored := record["design"].get("aliasing")) is None:
            return self.inner.restore(record, design)
        narrowed = self._narrowed(design, Aliasing.from_record(stored))
        return replace(narrowed, state=self.inner.restore(record, narrowed.design))

    def _narrowed(self, design: Design, aliasing: Aliasing) -> Narrowed:
        reduced, labels = ReducedDesign.of(design, aliasing), self.parameters(design)
        try:
            places = [labels.index(label) for label in self.parameters(reduced)]
        except InputError as error:
            raise FitError(Status.COLLINEAR, f"{_dropped(reduced)}; then {error}") from None
        return Narrowed(None, reduced, places, len(labels))


def _dropped(design: ReducedDesign) -> str:
    return f"dropped {listing(design.dropped, 6)} as collinear with the other predictors"


def replicates_of(state: Any, make: Callable[[Any], Program[Replicates]]) -> Program[Replicates]:
    """What ``make`` gives for the state of the inner analysis, with all parameters."""
    if not isinstance(state, Narrowed):
        return (yield from make(state))
    found = yield from mapped(make(state.state), state.design.aliasing.narrow)
    return replace(found, values=state.widen(found.values, ("replicate", "parameter")))


def offering_to_drop(program: Program[T], design: Design, n: int) -> Program[T]:
    """If ``program`` fails for collinear predictors, say that they can be dropped."""
    try:
        return (yield from program)
    except FitError as error:
        order = range(len(design.predictors))
        if error.status == Status.COLLINEAR and (
            yield from find_aliasing(n, order, design.intercept)
        ):
            cure = "or give the model collinear='drop' to leave out such columns, as R does"
            raise FitError(error.status, f"{error}, {cure}") from None
        raise
