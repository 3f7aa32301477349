"""The one way that functions are compiled: cached on disk, with the GIL released."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _digest(folder: Path) -> str:
    sources = (Path(__file__), *sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()[:8]


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays, with exact floating point."""
    return _compile(function)


def _compile_hot(function: Function, **options: Any) -> Function:
    """A capture must give the same bits in every run. So of the fast-math licences only fused multiply-adds are
    given: with the others, each copy of a loop may round in its own way."""
    # numba renews a cached function only when its own file changes, and would miss a change to a stage in another.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    return _compile(function, fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True, **options)


def kernel(function: Function) -> Function:
    """Compile a hot function that allocates nothing, so that slicing costs no reference counting."""
    return _compile_hot(function)


def stage(function: Function) -> Function:
    """Compile a part of a kernel. Python must not call it: it has no entry for that, which would be slow to compile.

    Unless it is inlined, the process that compiled it runs another copy than those that load the kernel from the cache.
    """
    return _compile_hot(function, forceinline=True, no_cpython_wrapper=True)
