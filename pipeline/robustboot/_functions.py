"""A user's own functions: finding them by name, sending them to workers, noticing edits."""

import hashlib
import importlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from robustboot._errors import InputError, unknown

_INSTALLED = {"site-packages", "dist-packages"}
_registry_lock = threading.Lock()


@dataclass(frozen=True)
class UserFunction:
    """Pickled with its code, unless it comes from an installed package."""

    name: str
    function: Callable[..., Any] = field(compare=False)

    @classmethod
    def of(cls, given: object, what: str) -> "UserFunction":
        """From a function, or from ``"package.module:function"``."""
        if isinstance(given, UserFunction):
            return given
        if callable(given):
            name = getattr(given, "__qualname__", type(given).__qualname__)
            return cls(f"{getattr(given, '__module__', '')}:{name}", given)
        if not isinstance(given, str) or ":" not in given:
            raise InputError(f"{what} must be a function or 'module:function', not {given!r}")
        module_name, _, function_name = given.partition(":")
        try:
            with searching(Path.cwd()):
                module = importlib.import_module(module_name)
        except Exception as error:
            raise InputError(f"cannot import the {what} {given!r}: {error!r}") from error
        functions = {name: value for name, value in vars(module).items() if callable(value)}
        if function_name not in functions:
            raise unknown(f"function in {module_name}", function_name, functions)
        return cls(given, functions[function_name])

    def pinned(self) -> "UserFunction":
        """Named also by its source, and by the numbers, arrays and functions that it uses."""
        content = repr(list(_ingredients(self.function, set())))
        digest = hashlib.blake2b(content.encode(), digest_size=8).hexdigest()
        return UserFunction(f"{self.name.partition(' ')[0]} {digest}", self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        module = _own_package(self.function)
        with _registry_lock:
            if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
                return _unpickle, (self.name, cloudpickle.dumps(self.function))
            cloudpickle.register_pickle_by_value(module)
            try:
                return _unpickle, (self.name, cloudpickle.dumps(self.function))
            finally:
                cloudpickle.unregister_pickle_by_value(module)


def _unpickle(name: str, code: bytes) -> UserFunction:
    return UserFunction(name, cloudpickle.loads(code))


def _own_package(function: Callable[..., Any]) -> ModuleType | None:
    """The package of a user's function, if workers cannot be expected to have it installed."""
    name = (getattr(function, "__module__", None) or "").partition(".")[0]
    module = sys.modules.get(name)
    if module is None or name == "robustboot":
        return None
    return None if _INSTALLED & {*Path(getattr(module, "__file__", None) or "").parts} else module


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    if isinstance(value, partial):
        value = (value.func, value.args, value.keywords)
    if isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        try:
            yield inspect.getsource(value)
        except OSError:
            yield value.__code__.co_code
        used = inspect.getclosurevars(value)
        near = {
            name: each
            for name, each in {**used.globals, **used.nonlocals}.items()
            if not isinstance(each, FunctionType) or each.__module__ == value.__module__
        }
        yield from _ingredients([near, value.__defaults__, value.__kwdefaults__], seen)
    elif isinstance(value, dict | list | tuple):
        for each in (
            sorted(value.items(), key=lambda item: str(item[0]))
            if isinstance(value, dict)
            else value
        ):
            yield from _ingredients(each, seen)
    elif isinstance(value, int | float | str):
        yield value
    elif hasattr(value, "__array__") and not isinstance(value, type):
        yield np.asarray(value).tolist()


@contextmanager
def searching(folder: Path) -> Iterator[None]:
    """Let modules be imported from ``folder`` too."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
