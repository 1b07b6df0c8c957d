"""Typed numba decorators, so that every kernel is cached and compiled the same way."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk and release the GIL."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inner(function: F) -> F:
    """A hot loop. It cannot allocate arrays, which spares it numba's reference counting."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function))


def inline(function: F) -> F:
    """A step of a hot loop, for compiled callers only. With no Python entry point it compiles much sooner."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(
        F, numba.njit(error_model="numpy", _nrt=False, forceinline=True, fastmath={"contract"}, **wrappers)(function)
    )
