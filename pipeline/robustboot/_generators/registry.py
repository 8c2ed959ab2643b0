"""Generators by name."""

from collections.abc import Callable
from typing import Any

from robustboot._errors import check_choice
from robustboot._functions import UserFunction
from robustboot._generators.linear import linear

BUILT_IN: dict[str, Callable[..., Any]] = {"linear": linear}


def as_generator(generator: object) -> UserFunction:
    if isinstance(generator, str) and ":" not in generator:
        check_choice("generator", generator, BUILT_IN)
        return UserFunction(generator, BUILT_IN[generator])
    return UserFunction.of(generator, "generator")
