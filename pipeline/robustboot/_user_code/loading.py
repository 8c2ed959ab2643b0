"""A user's own functions: finding them by name, and sending them to workers."""

import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from robustboot._errors import InputError, unknown
from robustboot._user_code.digest import digest, own_package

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

    def pinned(self, *, quick: bool = False) -> "UserFunction":
        """Named also by what it computes with, as that is now."""
        code = digest(self.function, quick=quick)
        return UserFunction(f"{self.name.partition(' ')[0]} {code}", self.function)

        return UserFunction(f"{self.name.partition(' ')[0]} {digest(self.function)}", self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        with _registry_lock, ExitStack() as stack:
            for module in _own_modules(self.function):
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return _unpickle, (self.name, cloudpickle.dumps(self.function))


def _own_modules(function: Callable[..., Any]) -> list[ModuleType]:
    """The package of a user's function, and those that were imported from the same folder."""
    inner = function.func if isinstance(function, partial) else function
    if (package := own_package(getattr(inner, "__module__", None))) is None:
        return []
    home = _folder(package) or str(Path.cwd())
    tops = [module for name, module in list(sys.modules.items()) if "." not in name]
    beside = [module for module in tops if _folder(module) == home]
    return [package, *(module for module in beside if own_package(module.__name__) is module)]


def _folder(module: ModuleType) -> str | None:
    """From which it was imported."""
    if not isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
        return None
    path = Path(file)
    return str(path.parent.parent if path.name == "__init__.py" else path.parent)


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
