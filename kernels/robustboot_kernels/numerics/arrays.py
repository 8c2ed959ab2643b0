"""Array types, and the decorators that compile loops over them."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]

_F = TypeVar("_F", bound=Callable[..., Any])
_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

variable = cast(Callable[[int], int], np.int64)
"""Around a constant argument, for which Numba would compile the callee once more."""


def _compiler(**options: Any) -> Callable[[_F], _F]:
    def decorate(function: _F) -> _F:
        try:
            return cast(_F, numba.njit(function, **_ALWAYS, **options))
        except RuntimeError:  # no folder can hold the cache, not even the user's own
            if not options.get("cache"):
                raise
            return _compiler(**options | {"cache": False})(function)

    return decorate


def compiled(function: _F) -> _F:
    """Compile with strict IEEE arithmetic, without the GIL, and cache on disk."""
    return _compiler(cache=True, fastmath=False)(function)


def vectorised(function: _F) -> _F:
    """Like ``compiled``, but sums may be reordered for SIMD.

    Call the result from Python only. A compiled caller would optimise it a second time, and its
    last bits could then depend on the state of the cache.
    """
    return _compiler(cache=True, fastmath={"reassoc", "contract", "nsz"})(function)


def internal(function: _F) -> _F:
    """For a function that only compiled code calls. It is cached as a part of its callers."""
    return _compiler(no_cpython_wrapper=True, fastmath=False)(function)


def inlined(function: _F) -> _F:
    """Make a small scalar function part of each compiled loop that calls it."""
    return _compiler(inline="always")(function)
