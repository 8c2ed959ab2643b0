"""A flag for each option of each method, read from the methods themselves."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, get_args

from typer import Option

from robustboot._errors import InputError
from robustboot._methods.registry import METHODS


@dataclass(frozen=True)
class _Flag:
    name: str
    types: frozenset[Any]
    methods: tuple[str, ...]

    @property
    def spelling(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parameter(self) -> inspect.Parameter:
        methods = f"For {', '.join(self.methods)}."
        is_alike = len(self.methods) == 1 or self.name == "clusters"
        text = f"{methods} {self._meaning()}" if is_alike else methods
        if self.types == {bool}:
            negation = self.spelling.replace("--", "--no-")
            kind: Any = Annotated[bool | None, Option(f"{self.spelling}/{negation}", help=text)]
        else:
            metavar = "[N]" if bool in self.types else "VALUE"
            kind = Annotated[str | None, Option(self.spelling, metavar=metavar, help=text)]
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
        )

    def _meaning(self) -> str:
        """The start of its entry among the docstring's parameters."""
        docstring = inspect.getdoc(METHODS[self.methods[0]]) or ""
        entry = re.search(rf"^(?:\w+, )*{self.name}(?:, \w+)*\n((?: .*\n?)+)", docstring, re.M)
        sentences = " ".join(entry[1].replace("``", "").split()).split(". ") if entry else [""]
        text = ". ".join(sentences[: 2 if len(sentences[0]) < 25 else 1])
        return text and text.removesuffix(".") + "."

    def value(self, given: str | bool) -> object:
        """A column may be called 2020, so text becomes a number only where one is allowed."""
        if isinstance(given, bool):
            return given
        if bool in self.types and given in ("true", "false"):
            return given == "true"
        for number in (each for each in (int, float) if each in self.types):
            with suppress(ValueError):
                return number(given)
        return given


@cache
def _flags() -> dict[str, _Flag]:
    flags: dict[str, _Flag] = {}
    for kind, method in METHODS.items():
        for field in fields(method):
            known = flags.get(field.name, _Flag(field.name, frozenset(), ()))
            types = known.types.union(get_args(field.type) or [field.type]) - {type(None)}
            flags[field.name] = _Flag(field.name, types, (*known.methods, kind))
    return flags


def add_to(command: Callable[..., Any]) -> None:
    """Let Typer see the flags in place of the command's ``**options``."""
    parameters = inspect.signature(command).parameters.values()
    own = [each for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    added = [flag.parameter() for flag in _flags().values()]
    vars(command)["__signature__"] = inspect.Signature([*own, *added])
    command.__annotations__ |= {each.name: each.annotation for each in added}


def with_values(arguments: Sequence[str]) -> list[str]:
    """Typer has no flag whose number is optional, so a bare one is given the value true."""
    optional = {flag.spelling for flag in _flags().values() if flag.types > {bool}}
    return [
        f"{word}=true" if word in optional and not re.fullmatch(r"-?\d+", following) else word
        for word, following in zip(arguments, [*arguments[1:], ""], strict=True)
    ]


def describe_method(kind: str, options: Mapping[str, Any]) -> str | dict[str, Any]:
    """As a config would give it."""
    given = {_flags()[name]: value for name, value in options.items() if value is not None}
    for flag in given:
        if kind in METHODS and kind not in flag.methods:
            methods = " or ".join(flag.methods)
            raise InputError(f"{flag.spelling} is for --method {methods}, not {kind}")
    return {"kind": kind, **{f.name: f.value(v) for f, v in given.items()}} if given else kind
