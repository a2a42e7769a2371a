"""The decorators that compile every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from planetpack_py.kernels.jit.cache import KernelCache
from planetpack_py.kernels.jit.pipeline import PIPELINE

Array = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])
# Numba compiles a callee again for each literal, unless it is cast.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]
as_bool: Callable[[bool], bool] = np.bool_  # type: ignore[assignment]
# An unsigned index needs no check for wrapping round.
as_index: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


def available_threads() -> int:
    """The most threads to use: this process's cores, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def compiler(
    cached: bool, allocates: bool, reorder: bool = False, inline: bool = False, **options: Any
) -> Callable[[Any], Any]:
    """`numba.njit` with this project's settings, from which the other decorators are made.

    Only a function that `allocates` counts references to arrays. With `reorder`, floating-point
    sums may be taken in any order. The options go to `numba.njit`.
    """
    # Full fastmath would remove NaN checks and compensated sums. Settings pass from caller to
    # callee unless they are stated, so every kernel states them.
    fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}

    def decorate(function: Any) -> Any:
        compiled = numba.njit(
            pipeline_class=PIPELINE,
            fastmath=fastmath,
            error_model="numpy",
            nogil=True,
            no_cfunc_wrapper=True,
            _nrt=allocates,
            forceinline=inline,
            **options,
        )(function)
        if cached:
            compiled._cache = KernelCache(function)
        return compiled

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function that Python and other kernels can call, and that makes no arrays."""
    return compiler(cached=True, allocates=False)(function)


def allocating(function: Function) -> Function:
    """Compile a kernel that makes arrays."""
    return compiler(cached=True, allocates=True)(function)


def helper(function: Function) -> Function:
    """Compile a function for kernels only, which saves compiling an entry point for Python.

    It counts no references, so it must not return arrays, even in a tuple, to a kernel that
    allocates or is parallel: that kernel would free them.
    """
    return compiler(cached=False, allocates=False, no_cpython_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """Compile a helper that is always expanded in its caller."""
    return compiler(cached=False, allocates=False, inline=True, no_cpython_wrapper=True)(function)


def summing(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, so that its loops vectorise."""
    return compiler(cached=False, allocates=False, reorder=True, no_cpython_wrapper=True)(function)
