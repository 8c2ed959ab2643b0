"""A user's own functions: finding them by name, and sending them to workers."""

import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from robustboot._digests import digest, own_package
from robustboot._errors import InputError, unknown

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
        """Named also by what it computes with, as that is now."""
        return UserFunction(f"{self.name.partition(' ')[0]} {digest(self.function)}", self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        module = own_package(getattr(self.function, "__module__", None))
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


@contextmanager
def searching(folder: Path) -> Iterator[None]:
    """Let modules be imported from ``folder`` too."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
