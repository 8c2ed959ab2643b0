"""A user's function as an analysis: it gets a data set as a frame, and gives what it finds."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import numpy as np

from robustboot._analyses.base import Analysis, Failure, Findings, Fitting
from robustboot._data.tables import Table
from robustboot._errors import InputError, listing, real_number
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._formula.roles import Roles
from robustboot._formula.whole_frame import label_columns, to_frame, whole_frame
from robustboot._methods.base import Stream
from robustboot._options import check_keywords
from robustboot._user_code.calling import Call, call, explain
from robustboot._user_code.digest import digest
from robustboot._user_code.loading import UserFunction
from robustboot._user_code.returned import Returned, UnreadableError, evaluated, read
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import Status

FUNCTION = "function"
"""The kind of model in the description of such an analysis."""
LEVEL = 0.95

_FILLED = ("estimate", "asymptotic_se", "reported_lower", "reported_upper", "reported_pvalue")


@dataclass(frozen=True, eq=False)
class Encounter(Design):
    """A data set that has met a function. The function is called once, and only if need be."""

    _: KW_ONLY
    table: Table
    name: str
    attempt: Callable[[Table], Call[Any]]
    _known: dict[str, Any] = field(default_factory=dict)
    """In place of ``cached_property``, whose lock in Python 3.11 would let one thread call."""

    @classmethod
    def of(
        cls, design: Design, table: Table, name: str, attempt: Callable[[Table], Call[Any]]
    ) -> "Encounter":
        """Labels count as factors, so that a campaign looks at more runs to learn their levels."""
        formula, rows = design.formula, design.formula.used_rows(table)
        levels: dict[str, list[Any]] = {column: [] for column in label_columns(table)}
        return cls(formula, (), (), levels, design.roles, table=rows, name=name, attempt=attempt)

    @property
    def references(self) -> dict[str, Any]:
        return {}

    @property
    def call(self) -> Call[Any]:
        if "call" not in self._known:
            self._known["call"] = self.attempt(self.table)
        return cast(Call[Any], self._known["call"])

    @property
    def returned(self) -> Returned:
        if self.call.error is not None:
            raise self.failure(f"raised {explain(self.call.error)}")
        if "returned" not in self._known:
            try:
                self._known["returned"] = read(self.call.result)
            except UnreadableError as error:
                raise self.failure(str(error)) from None
        return cast(Returned, self._known["returned"])

    def failure(self, what: str) -> Failure:
        warned = "".join(f"; before that, {each}" for each in self.call.warnings[:1])
        failure = Failure(Status.FUNCTION_ERROR, f"{self.name} {what}{warned}")
        failure.outputs = {"seconds": self.call.seconds}
        return failure


@dataclass(frozen=True)
class FrameFitting(Fitting[Encounter]):
    """What a function and a statistic share."""

    needs_table: ClassVar[bool] = True

    function: UserFunction
    """Pinned, and with its options bound."""
    description: str
    """As JSON."""
    columns: tuple[str, ...] | None
    roles: Roles = field(default_factory=Roles, kw_only=True)

    @cached_property
    def name(self) -> str:
        return short_name(self.function)

    @cached_property
    def asks_for(self) -> frozenset[str]:
        return frozenset(option_names(self.function.function))

    def parse(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        return whole_frame(self.name, columns, self.columns, self.roles)

    def parameters(self, design: Design) -> tuple[str, ...]:
        return self.restore({}, design).returned.labels

    def record(self, state: Encounter, design: Design, group: Mapping[str, Any]) -> str:
        return f'{{"model": {self.description}}}'

    def restore(self, record: Mapping[str, Any], design: Design) -> Encounter:
        assert isinstance(design, Encounter)
        return design


@dataclass(frozen=True)
class FunctionFitting(FrameFitting):
    outputs: ClassVar[tuple[str, ...]] = (*dict.fromkeys([*Fitting.outputs, *_FILLED]), "seconds")

    level: float
    labels: tuple[str, ...] | None
    """Of the parameters to keep, if the user has named them."""

    @classmethod
    def of(cls, given: object, settings: Mapping[str, Any]) -> "FunctionFitting":
        """``settings`` are the function's options, and ``level``, ``columns`` or ``parameters``."""
        function, options = UserFunction.of(given, "function"), dict(settings.get("options", {}))
        level = real_number("level", settings.get("level", LEVEL), 0, 1, "()")
        columns, labels = (names(key, settings.get(key)) for key in ("columns", "parameters"))
        bound, described = bind(function, options, ("rng", "level"))
        described |= {"kind": FUNCTION, "level": level, "columns": columns, "parameters": labels}
        return cls(bound, json.dumps(described, sort_keys=True), columns, level, labels)

    @property
    def knows_parameters(self) -> bool:
        return self.labels is not None

    def meet(self, design: Design, table: Table, stream: Stream) -> Design:
        return Encounter.of(design, table, self.name, partial(self._attempt, stream))

    def _attempt(self, stream: Stream, table: Table) -> Call[Any]:
        given: dict[str, Any] = {"level": self.level} if "level" in self.asks_for else {}
        if "rng" in self.asks_for:
            key = stream_key("function", stream.seed, stream.dataset, stream.run)
            given["rng"] = np.random.default_rng(int.from_bytes(key.astype("<u8").tobytes()))
        frame = to_frame(table)
        return call(lambda: evaluated(self.function.function(frame, **given), self.level))

    def parameters(self, design: Design) -> tuple[str, ...]:
        return self.labels or super().parameters(design)

    def find(self, design: Design, n: int) -> Program[Findings[Encounter]]:
        yield from ()
        met = self.restore({}, design)
        values = met.returned.named(self.labels).values
        if self.labels and np.isnan(values[0]).all():
            raise met.failure(
                f"returned {listing(met.returned.labels)}, not {listing(self.labels)}"
            )
        outputs = {"asymptotic_cov": np.nan, "acceleration": np.nan, "seconds": met.call.seconds}
        return Findings(met, outputs | dict(zip(_FILLED, values, strict=True)), met.call.warnings)


@dataclass(frozen=True)
class FunctionAnalysis(Analysis[Encounter]):
    resamples: ClassVar[bool] = False

    function: FunctionFitting

    @property
    def fitting(self) -> Fitting[Encounter]:
        return self.function

    def replicates(self, state: Encounter, stream: Stream, wanted: range) -> Program[Replicates]:
        raise TypeError("a function makes no replicates")

    def describe(self) -> dict[str, Any]:
        return {"model": json.loads(self.function.description), "method": {"kind": "none"}}

    def check(self, replicates: int, *, keeps_intervals: bool) -> None:
        """It suits any job."""

    def terms(self, parameters: int) -> int:
        return 0


def short_name(function: UserFunction) -> str:
    name, inner = function.name.partition(" ")[0].rpartition(":")[2], function.function
    while isinstance(inner, partial):
        inner = inner.func
    name = (getattr(inner, "__name__", name) if name == "partial" else name).rpartition(".")[2]
    return "function" if name == "<lambda>" else name


def option_names(function: Callable[..., Any]) -> list[str]:
    """Of the arguments after the data. One that takes any keywords is marked with ``**``."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # one written in C need not tell
        return []
    return ["**" * (each.kind is each.VAR_KEYWORD) + each.name for each in parameters]


def names(key: str, given: object) -> tuple[str, ...] | None:
    if given is None:
        return None
    listed: Any = given if isinstance(given, list | tuple) else [given]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{key} must be a name or a list of names, not {given!r}")
    return tuple(dict.fromkeys(listed))


def bind(
    function: UserFunction, options: Mapping[str, Any], ours: tuple[str, ...]
) -> tuple[UserFunction, dict[str, Any]]:
    """With its options, and described by them and its code. We pass ``ours`` if it asks."""
    owner = f"the function {short_name(function)}"
    if taken := options.keys() & set(ours):
        raise InputError(f"{owner} is given its {taken.pop()!r}; that is not one of its options")
    try:
        parameters = inspect.signature(function.function).parameters
    except (TypeError, ValueError):
        raise InputError(f"cannot tell the arguments of {owner}; wrap it in your own") from None
    first = next(iter(parameters.values()), None)
    if first is None or first.name in ours or first.kind > first.VAR_POSITIONAL:
        raise InputError(f"{owner} must take the data as its first argument")
    passed = dict.fromkeys(name for name in ours if name in parameters)
    check_keywords(owner, function.function, {**options, **passed}, positional=1)
    spelt = {name: _plain(value) for name, value in options.items()}
    defaults = {name: _plain(each.default) for name, each in parameters.items() if name in spelt}
    changed = {k: v for k, v in spelt.items() if k not in defaults or v != defaults[k]}
    name = function.pinned(quick=True).name
    bound = partial(function.function, **options) if options else function.function
    return UserFunction(name, bound), {"function": name, "options": changed}


def _plain(value: object) -> Any:
    """As JSON, in which an array or any other object stands for what it holds."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=np.generic.item))
    except (TypeError, ValueError):
        return f"{type(value).__name__} {digest(value, quick=True)}"
