"""Generators by name."""

from collections.abc import Callable
from typing import Any

from robustboot._errors import check_choice
from robustboot._generators.glm import glm
from robustboot._generators.heteroscedastic import heteroscedastic
from robustboot._generators.linear import linear
from robustboot._generators.location import correlation, fixed_width, location
from robustboot._generators.logistic import logistic
from robustboot._generators.multivariate import multivariate
from robustboot._user_code.loading import UserFunction

BUILT_IN: dict[str, Callable[..., Any]] = {
    each.__name__: each
    for each in (
        linear,
        heteroscedastic,
        logistic,
        glm,
        multivariate,
        location,
        correlation,
        fixed_width,
    )
}


def as_generator(generator: object) -> UserFunction:
    if isinstance(generator, str) and ":" not in generator:
        check_choice("generator", generator, BUILT_IN)
        return UserFunction(generator, BUILT_IN[generator])
    return UserFunction.of(generator, "generator")
