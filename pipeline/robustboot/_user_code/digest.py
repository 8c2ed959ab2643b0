"""Noticing that a user's function has been edited, or anything of theirs that it uses."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_INSTALLED = {"site-packages", "dist-packages"}
_LARGE = 10_000


def own_package(module_name: str | None) -> ModuleType | None:
    """The package of a module, if it is the user's and not an installed one."""
    name = (module_name or "").partition(".")[0]
    module = sys.modules.get(name)
    if module is None or name == "robustboot" or name in sys.stdlib_module_names:
        return None
    return None if _INSTALLED & {*Path(getattr(module, "__file__", None) or "").parts} else module


def digest(function: object, *, quick: bool = False) -> str:
    """``quick`` hashes large arrays in place of listing them, as stored generators were."""
    parts = (_of_array(part, quick) for part in _ingredients(function, (), {}))
    content = repr(list(parts))
    return hashlib.blake2b(content.encode(), digest_size=8).hexdigest()


def _of_array(value: Any, quick: bool) -> object:
    if isinstance(value, int | float | str | bytes):
        return value
    if not quick or np.size(value) < _LARGE:
        return np.asarray(value).tolist()
    frame = value if isinstance(value, pd.DataFrame) else pd.DataFrame(np.ravel(value))
    try:
        rows = pd.util.hash_pandas_object(frame).to_numpy()
    except TypeError:  # it holds lists or the like
        return np.asarray(value).tolist()
    return [np.shape(value), list(frame.columns), hashlib.blake2b(rows).hexdigest()]


def _ingredients(value: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[object]:
    """``names`` are those in the code that uses ``value``, and so may be its attributes."""
    is_array = hasattr(value, "__array__") and not isinstance(value, type | ModuleType)
    if is_array or isinstance(value, int | float | str | bytes):
        yield value
    elif (key := (id(value), names if isinstance(value, ModuleType) else ())) not in seen:
        seen[key] = value  # kept alive, so that its id stays its own
        if isinstance(value, FunctionType):
            names = tuple(_names(value.__code__))
        for part in _parts(value, names):
            yield from _ingredients(part, names, seen)


def _parts(value: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(value, dict):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [getattr(value, "__func__", None) or getattr(value, "fget", None)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        return _function_parts(value, names)
    if isinstance(value, ModuleType):
        own = {} if _is_installed(value.__name__) else vars(value)
        return [value.__name__, {name: own[name] for name in names if name in own}]
    if isinstance(value, type):
        bases = [base for base in value.__mro__ if not _is_installed(base.__module__)]
        return [value.__qualname__, *map(_members, bases)]
    if hasattr(value, "__wrapped__"):  # as by Numba or a cache
        return [value.__wrapped__]
    if not _is_installed(type(value).__module__) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [type(value) if " at 0x" in (text := repr(value)) else text]


def _function_parts(function: FunctionType, names: tuple[str, ...]) -> list[Any]:
    if _is_installed(function.__module__):
        return [function.__qualname__, getattr(function, "__wrapped__", None)]
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    used |= inspect.getclosurevars(function).nonlocals
    return [function.__code__, used, function.__defaults__, function.__kwdefaults__]


def _is_installed(module_name: str | None) -> bool:
    return module_name in sys.modules and own_package(module_name) is None


def _members(kind: type) -> dict[str, Any]:
    return {k: v for k, v in vars(kind).items() if k == "__call__" or not k.startswith("__")}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
