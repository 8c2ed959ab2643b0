"""Generators by name, in a form that reaches workers which cannot import them."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from robustboot._errors import InputError, check_choice, unknown
from robustboot._generators.linear import linear

BUILT_IN: dict[str, Callable[..., Any]] = {"linear": linear}

_INSTALLED = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Generator:
    name: str
    function: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        module = _own_package(self.function)
        if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
            return _unpickle, (self.name, cloudpickle.dumps(self.function))
        cloudpickle.register_pickle_by_value(module)
        try:
            return _unpickle, (self.name, cloudpickle.dumps(self.function))
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _unpickle(name: str, code: bytes) -> Generator:
    return Generator(name, cloudpickle.loads(code))


def _own_package(function: Callable[..., Any]) -> ModuleType | None:
    """The package of a user's function, if workers cannot be expected to have it installed."""
    name = (getattr(function, "__module__", None) or "").partition(".")[0]
    module = sys.modules.get(name)
    if module is None or name == "robustboot":
        return None
    return None if _INSTALLED & {*Path(getattr(module, "__file__", None) or "").parts} else module


def as_generator(generator: object, folder: Path) -> Generator:
    """A ``"module:function"`` is looked for in ``folder`` and the working directory too."""
    if callable(generator):
        name = getattr(generator, "__qualname__", type(generator).__qualname__)
        return Generator(f"{getattr(generator, '__module__', '')}:{name}", generator)
    if not isinstance(generator, str) or ":" not in generator:
        check_choice("generator", generator, BUILT_IN)
        return Generator(str(generator), BUILT_IN[str(generator)])
    module_name, _, function_name = generator.partition(":")
    try:
        with _searching([str(folder), str(Path.cwd())]):
            module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"cannot import the generator {generator!r}: {error!r}") from error
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if function_name not in functions:
        raise unknown(f"function in {module_name}", function_name, functions)
    return Generator(generator, functions[function_name])


@contextmanager
def _searching(folders: list[str]) -> Iterator[None]:
    sys.path[:0] = folders
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(folder)
