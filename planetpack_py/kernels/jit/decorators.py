"""The decorators that compile every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from planetpack_py.kernels.jit.cache import KernelCache
from planetpack_py.kernels.jit.pipeline import Pipeline

Array = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])
# Numba compiles a callee again for each literal, unless it is cast.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]
# An unsigned index needs no check for wrapping round.
as_index: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
as_bool: Callable[[bool], bool] = np.bool_  # type: ignore[assignment]


def available_threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def _compiler(cached: bool, reorder: bool = False, **options: bool) -> Callable[[Any], Any]:
    # Full fastmath would remove NaN checks and compensated sums. Both settings pass from caller
    # to callee unless they are stated, so every kernel states them.
    fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}

    def decorate(function: Any) -> Any:
        compiled = numba.njit(
            pipeline_class=Pipeline,
            fastmath=fastmath,
            error_model="numpy",
            nogil=True,
            no_cfunc_wrapper=True,
            **options,
        )(function)
        if cached:
            compiled._cache = KernelCache(function)
        return compiled

    return decorate


def kernel(function: Function) -> Function:
    """Callable from Python and from kernels. It allocates nothing, so it counts no references."""
    return _compiler(True, _nrt=False, forceinline=False)(function)


def allocating(function: Function) -> Function:
    """A kernel that makes arrays."""
    return _compiler(True, _nrt=True, forceinline=False)(function)


def helper(function: Function) -> Function:
    """For kernels only: it has no Python entry point, which saves compiling one."""
    return _compiler(False, _nrt=False, forceinline=False, no_cpython_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """A helper that is always expanded in its caller."""
    return _compiler(False, _nrt=False, forceinline=True, no_cpython_wrapper=True)(function)


def summing(function: Function) -> Function:
    """A helper whose sums may be reordered, so that its loops vectorise."""
    return _compiler(False, True, _nrt=False, forceinline=False, no_cpython_wrapper=True)(function)
