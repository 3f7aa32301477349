"""The one way that functions are compiled: cached on disk, with the GIL released."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a missing measurement, so the flags that assume there is none stay off.
_FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays, with exact floating point."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Compile a hot function that allocates nothing, so that slicing costs no reference counting."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False, no_cfunc_wrapper=True)
