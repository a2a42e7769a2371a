"""Calls from one kernel to another that leave the callee's machine code where it is.

Numba copies a callee into its caller and optimises it again, which takes seconds for each loop
around the whole fit. A call by address does not.
"""

import hashlib
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

# Each symbol's module, name and argument types. A cached caller publishes its callees again.
PUBLISHED: dict[str, tuple[str, str, tuple[Any, ...]]] = {}


def publish(module: str, name: str, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Compile or load a kernel, and make its address known to the linker.

    Returns a symbol for it that is the same in every process, and its signature.
    """
    callee = getattr(import_module(module), name)
    callee.compile(arguments)
    compiled = callee.overloads[arguments]
    digest = hashlib.sha256(repr((module, arguments)).encode()).hexdigest()
    symbol = f"planetpack_{name}_{digest[:12]}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)
    PUBLISHED[symbol] = module, name, arguments
    return symbol, compiled.signature


def by_address(callee: Function) -> Function:
    """A stand-in through which other kernels call this one without copying its code."""
    where = callee.__module__, callee.__name__

    def stand_in(*arguments: Any) -> Any:
        return callee(*arguments)

    class Typing(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return publish(*where, tuple(map(types.unliteral, arguments)))[1]

    infer_global(stand_in, types.Function(Typing))

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        symbol, _ = publish(*where, tuple(signature.args))
        shape = signature.return_type, signature.args
        kind = context.call_conv.get_function_type(*shape)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, result = context.call_conv.call_function(builder, function, *shape, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return stand_in  # type: ignore[return-value]
