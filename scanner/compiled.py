"""The one way that functions are compiled: cached on disk, with the GIL released."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a missing measurement, so the flags that assume there is none stay off.
_FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, or that allocates arrays."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def kernel(function: Function) -> Function:
    """Compile a hot function that allocates nothing, so that slicing costs no reference counting."""
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": False, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
