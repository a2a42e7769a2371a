"""Numba's compiler, without the work whose result nothing uses.

Numba optimises every function and makes machine code of it, and then does both again inside each
caller. A helper is only ever run inside its callers.

The environment variable PLANETPACK_PLAIN_COMPILER=1 switches back to Numba's own compiler, to tell
whether a fault comes from this module.
"""

import contextlib
import gc
import os
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler

_ALLOCATIONS = 100_000  # between collections: nearly all that the compiler makes stays in use


class _Library(codegen.JITCodeLibrary):
    """The code of one kernel, which is optimised and turned into machine code."""

    def _optimize_functions(self, module: Any) -> None:
        """Optimise the definitions. Numba's own method sets up passes for declarations too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _WithoutEnvironment:
    """A code generator that records no Python environment, since a helper never calls Python."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _ForLinking(_Library):
    """The code of a helper, which is only linked into callers and gets no machine code."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Run the garbage collector less often inside this block."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _ALLOCATIONS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Pipeline(compiler.Compiler):
    """Numba's compiler, writing into the libraries above."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _ForLinking if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        with _seldom_collecting():
            return super().compile_extra(function)


PLAIN_COMPILER = os.environ.get("PLANETPACK_PLAIN_COMPILER", "") not in ("", "0")
PIPELINE = compiler.Compiler if PLAIN_COMPILER else _Pipeline
