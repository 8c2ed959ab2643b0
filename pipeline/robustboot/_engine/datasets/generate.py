"""Drawing the data sets of a simulation, each from an address of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from robustboot._analyses.base import Fitting
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import Sample, bad_data
from robustboot._errors import InputError
from robustboot._io.frames import column_names, to_table
from robustboot._user_code.loading import UserFunction
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.status import FitError, Status

_PLAIN_TYPES = {np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)}


@dataclass(frozen=True, eq=False)
class GeneratedData:
    table: Table
    truth: dict[str, float]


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
        truth = {name: value for name, value in truth.items() if not np.isnan(value)}
        if self.truth is not None and truth != self.truth:
            raise InputError(f"{self.generator.name} must give the same true values in every run")
        try:
            return GeneratedData(
                _plain_table(data) or to_table(data, columns, "the generated data"), truth
            )
        except InputError as error:
            raise bad_data(error) from None

    def load(self, dataset: str, fitting: Fitting, run: int, redraws: int) -> tuple[Sample, Table]:
        try:
            table = self.draw(run, redraws).table
            return Sample.of(fitting.parse(tuple(table.column_names)), table), table
        except InputError as error:
            return Sample(FitError(Status.GENERATOR_ERROR, str(error))), None
        except FitError as error:
            return Sample(error), None


def _plain_table(data: Any) -> Table | None:
    """Of a dict of finite numbers, which is the usual case and needs none of the other checks."""
    if type(data) is not dict or {*map(type, data)} != {str}:
        return None
    columns = list(data.values())
    if not all(type(each) is np.ndarray and each.dtype in _PLAIN_TYPES for each in columns):
        return None
    is_table = len({each.shape for each in columns}) == columns[0].ndim == 1 and len(columns[0])
    if not (is_table and np.isfinite(columns).all()):
        return None
    return pa.Table.from_arrays(list(map(pa.array, columns)), names=list(data))
