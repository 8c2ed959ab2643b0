"""Drawing the data sets of a simulation, each from an address of its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._analyses.base import Fitting
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import Sample, bad_data
from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._io.frames import column_names, to_table
from robustboot._user_code.loading import UserFunction
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_PLAIN_TYPES = {np.dtype(np.float64), np.dtype(np.int64)}


@dataclass(frozen=True, eq=False)
class GeneratedData:
    columns: Table | dict[str, np.ndarray]
    """Arrays if they are finite numbers, the usual case, in which much is quicker without Arrow."""
    truth: dict[str, float]

    @cached_property
    def table(self) -> Table:
        if not isinstance(self.columns, dict):
            return self.columns
        arrays = list(map(pa.array, self.columns.values()))
        return pa.Table.from_arrays(arrays, names=list(self.columns))

    @property
    def shape(self) -> tuple[Any, ...] | None:
        """Of plain numbers: the names of the columns, and how many rows there are."""
        if not isinstance(self.columns, dict):
            return None
        return *self.columns, len(next(iter(self.columns.values())))


@dataclass(eq=False)
class DatasetGenerator:
    """The ``Loader`` of one design."""

    generator: UserFunction
    design: str
    options: Mapping[str, Any]
    seed: int
    truth: dict[str, float] | None = None
    """What the first run gave, once that is known."""
    _last: dict[tuple[int, int], GeneratedData] = field(default_factory=dict)
    _bare: dict[tuple[Fitting, Any], Sample] = field(default_factory=dict, init=False)
    """By the shape of plain numbers, the samples that depend on nothing else."""

    def generate(self, run: int, redraws: int) -> Any:
        """What the generator returns, or the error that it raises."""
        key = stream_key("data", self.seed, self.design, run, redraws)
        rng = np.random.default_rng(int.from_bytes(key.astype("<u8").tobytes(), "little"))
        return self.generator.function(rng, **self.options)

    def draw(self, run: int, redraws: int) -> GeneratedData:
        """Raise ``InputError`` for a fault in the options, and ``FitError`` for any other."""
        if (run, redraws) not in self._last:
            try:
                result = self.generate(run, redraws)
            except InputError:
                raise
            except Exception as error:
                raise FitError(
                    Status.GENERATOR_ERROR, f"{self.generator.name} raised {error!r}"
                ) from None
            self._last = {(run, redraws): self._check(result)}
        return self._last[run, redraws]

    def _check(self, result: Any) -> GeneratedData:
        try:
            data, truth = result
            columns = column_names(data)
            truth = {str(name): float(value) for name, value in truth.items()}
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"{self.generator.name} must return a frame or a mapping of columns, "
                "and a mapping from parameter names to their true values"
            ) from None
        truth = {name: value for name, value in truth.items() if not math.isnan(value)}
        if self.truth is not None and truth != self.truth:
            raise InputError(f"{self.generator.name} must give the same true values in every run")
        try:
            checked = (
                dict(data) if _is_plain(data) else to_table(data, columns, "the generated data")
            )
            return GeneratedData(checked, truth)
        except InputError as error:
            raise bad_data(error) from None

    def load(self, dataset: str, fitting: Fitting, run: int, redraws: int) -> tuple[Sample, Table]:
        try:
            drawn = self.draw(run, redraws)
            return self._sample(fitting, drawn), drawn.table
        except InputError as error:
            return Sample(FitError(Status.GENERATOR_ERROR, str(error))), None
        except FitError as error:
            return Sample(error), None

    def plain_rows(self, fitting: Fitting, run: int) -> tuple[Sample, Rows] | None:
        """The first draw, if it is plain numbers of a known shape and each term is a column."""
        try:
            drawn = self.draw(run, 0)
        except (InputError, FitError):
            return None
        if (sample := self._bare.get((fitting, drawn.shape))) is None:
            return None
        design = sample.design
        assert isinstance(design, Design)
        names = (*design.predictors, *design.responses)
        matrix = np.ones((len(names), sample.n_obs))
        matrix[design.intercept :] = [drawn.columns[name] for name in names[design.intercept :]]
        p = len(design.predictors)
        return sample, Rows(matrix[:p].T, matrix[p:].T)

    def _sample(self, fitting: Fitting, drawn: GeneratedData) -> Sample:
        if known := self._bare.get((fitting, drawn.shape)):
            return known
        formula = fitting.parse(tuple(drawn.table.column_names))
        sample = Sample.of(formula, drawn.table)
        needs_rows = formula.factors or formula.roles.columns or formula.has_offset
        if drawn.shape and formula.bare and not needs_rows and isinstance(sample.design, Design):
            self._bare[fitting, drawn.shape] = sample
        return sample


def _is_plain(data: Any) -> bool:
    if type(data) is not dict or {*map(type, data)} != {str}:
        return False
    columns = list(data.values())
    if not all(type(each) is np.ndarray and each.dtype in _PLAIN_TYPES for each in columns):
        return False
    is_table = len({each.shape for each in columns}) == columns[0].ndim == 1 and len(columns[0])
    return bool(is_table and np.isfinite(columns).all())
