"""What models and methods share: they are frozen options that a plain mapping can describe."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

from robustboot._errors import InputError, check_choice, unknown

T = TypeVar("T")


def added(default: T) -> T:
    """An option that older cubes do not know. Left at its default, it is not described.

    A stored job is continued only if its description is the same, so this keeps them extensible.
    """
    return field(default=default, metadata={"added": True})


@dataclass(frozen=True)
class Options:
    kind: ClassVar[str]
    """The name in configs, on the command line and in cubes."""

    def _describe(self) -> dict[str, Any]:
        values = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if not each.metadata.get("added") or getattr(self, each.name) != each.default
        }
        return {"kind": self.kind, **values}

    def _set(self, name: str, value: object) -> None:
        """Replace an option by its checked form, while the object is being built."""
        object.__setattr__(self, name, value)


def from_description(what: str, kinds: Mapping[str, type[T]], description: Mapping[str, Any]) -> T:
    """The object that ``{"kind": ..., option: value}`` describes."""
    options = dict(description)
    kind = options.pop("kind", next(iter(kinds)))
    check_choice(what, kind, kinds)
    check_keywords(f"the {kind} {what}", kinds[kind], options)
    return kinds[kind](**options)


def check_keywords(
    owner: str, function: Callable[..., object], options: Mapping[str, Any], positional: int = 0
) -> None:
    """Refuse ``options`` that ``function`` does not take, or that lack one it needs."""
    parameters = list(inspect.signature(function).parameters.values())[positional:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    for name in options:
        if name not in named and not takes_any:
            raise InputError(f"{owner}: {unknown('option', name, named)}")
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(f"{owner} needs the option {name!r}")
