"""Compilation of the few sequential loops, without importing numba until one runs."""

import functools
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")


def is_loaded() -> bool:
    """Whether the compiler's start-up, most of a second, has been paid already."""
    return "numba" in sys.modules


def compiled(loop: Callable[P, R]) -> Callable[P, R]:
    """Compile `loop` with numba on its first call. It cannot call another `compiled` function."""

    @functools.cache
    def machine_code() -> Callable[P, R]:
        import numba

        try:
            return cast("Callable[P, R]", numba.njit(cache=True, nogil=True)(loop))
        except RuntimeError:  # a read-only install with no writable cache folder
            return cast("Callable[P, R]", numba.njit(nogil=True)(loop))

    @functools.wraps(loop)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return machine_code()(*args, **kwargs)

    return call
