"""An ``[[analysis]]`` table of a config, and the analyses that a grid makes of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

from robustboot._analyses.base import Analysis
from robustboot._analyses.function import FunctionAnalysis, FunctionFitting, option_names
from robustboot._analyses.registry import as_analysis, described_model
from robustboot._data.groups import label_of
from robustboot._errors import InputError, unknown
from robustboot._methods.registry import METHODS
from robustboot._options import Options
from robustboot._user_code.loading import UserFunction

_OF_FUNCTIONS = ("level", "columns", "parameters")


@dataclass(frozen=True, eq=False)
class AnalysisTable:
    """Its keys may be options of its model, method or function, and so may a grid's axes."""

    name: str | None
    given: dict[str, Any]
    grid: dict[str, list[Any]]
    recompute: bool

    def __post_init__(self) -> None:
        if "model" in self.given and "function" in self.given:
            raise InputError("an analysis has a model or a function, not both")
        if "model" not in self.given and "function" not in self.given:
            known = ("name", "model", "method", "function", "kind", "grid")
            for key in self.given.keys() - known:
                raise unknown("key in [[analysis]]", key, known)
            raise InputError("an analysis needs the key 'model' or 'function'")
        for key in (*self.given, *self.grid):
            if key not in self._keys and not self._takes_any:
                raise unknown(
                    "key in [[analysis]]", key, (*self._keys, "name", "grid", "recompute")
                )

    def takes(self, option: str) -> bool:
        """Whether the config's own grid can vary it here."""
        return option in self._keys and option not in self._fixed and option not in self.grid

    def analyses(self, common: Mapping[str, Sequence[Any]]) -> Iterator[Analysis]:
        """``common`` are axes for all analyses that take them."""
        grid = self.grid | {axis: common[axis] for axis in common if self.takes(axis)}
        for values in product(*grid.values()):
            axes = dict(zip(grid, values, strict=True))
            settings = self.given | axes
            analysis = self._function(settings) if self._is_function else self._model(settings)
            analysis = replace(analysis, kind=settings.get("kind"), recompute=self.recompute)
            if axes:
                is_misnamed = "method" in axes and not self._is_function and not self.name
                family = analysis.describe()["model"]["kind"] if is_misnamed else analysis.name
                name = f"{family},{label_of(axes)}"
                analysis = replace(analysis, name=name, family=family, axes=tuple(axes.items()))
            yield analysis

    @property
    def _is_function(self) -> bool:
        return "function" in self.given

    @property
    def _fixed(self) -> set[str]:
        """What the table sets for itself."""
        tables = [self.given.get(key) for key in ("model", "method", "options")]
        inner = {key for each in tables if isinstance(each, Mapping) for key in each}
        return {*self.given, *inner - {"kind"}}

    @cached_property
    def _options(self) -> list[str]:
        """Of its function. A last one that begins with ``**`` stands for any."""
        return option_names(UserFunction.of(self.given["function"], "function").function)

    @property
    def _takes_any(self) -> bool:
        return self._is_function and any(name.startswith("**") for name in self._options)

    @cached_property
    def _keys(self) -> list[str]:
        if self._is_function:
            own = [name for name in self._options if name != "rng" and name.isidentifier()]
            return list(dict.fromkeys([*own, "function", "options", "kind", *_OF_FUNCTIONS]))
        methods = self.grid.get("method") or [self.given.get("method", "frb")]
        own = [name for method in methods for name in _method_options(method)]
        return ["model", "method", "kind", *_names(described_model(self.given["model"])), *own]

    def _function(self, settings: dict[str, Any]) -> Analysis:
        ours = ("function", "options", "kind", *_OF_FUNCTIONS)
        if not isinstance(table := settings.get("options", {}), Mapping):
            raise InputError(f"options must be a table of the function's options, not {table!r}")
        options = {**table, **{key: value for key, value in settings.items() if key not in ours}}
        fitting = FunctionFitting.of(settings["function"], settings | {"options": options})
        return FunctionAnalysis(self.name or fitting.name, fitting)

    def _model(self, settings: dict[str, Any]) -> Analysis:
        options = {k: v for k, v in settings.items() if k not in ("model", "method", "kind")}
        model, method = described_model(settings["model"]), settings.get("method", "frb")
        if own := {name: options.pop(name) for name in _names(model) if name in options}:
            model = replace(model, **own)
        if isinstance(method, Options):
            method = replace(method, **options) if options else method
        elif options:
            method = {**({"kind": method} if isinstance(method, str) else method), **options}
        return as_analysis(self.name, model, method)


def _names(options: Options | type[Options]) -> list[str]:
    return [each.name for each in fields(options)]


def _method_options(method: object) -> list[str]:
    if isinstance(method, Options):
        return _names(method)
    kind = method.get("kind", "frb") if isinstance(method, Mapping) else method
    return _names(METHODS[kind]) if isinstance(kind, str) and kind in METHODS else []
