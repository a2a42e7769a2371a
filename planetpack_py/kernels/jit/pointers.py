"""Calls to a kernel that is chosen at run time, so that only the chosen one is ever compiled.

Numba checks nothing across such a call: `address_of` must be given examples of the very types that
`call` will pass, and the kernel must return a float. An address is good in this process alone.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(callee: Any, *examples: Any) -> int:
    """Compile or load a kernel for arguments of the examples' types, and return its address."""
    arguments = tuple(map(numba.typeof, examples))
    callee.compile(arguments)
    compiled = callee.overloads[arguments]
    assert compiled.signature.return_type == types.float64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _generate_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = types.float64, signature.args[1:]
    kind = context.call_conv.get_function_type(*shape)
    function = builder.inttoptr(values[0], kind.as_pointer())
    status, result = context.call_conv.call_function(builder, function, *shape, values[1:])
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


@intrinsic
def call(typing: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the kernel at an address with two arguments, and return the float that it gives."""
    return types.float64(types.int64, *map(types.unliteral, (first, second))), _generate_call


@intrinsic
def call_with_three(typing: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    """Call the kernel at an address with three arguments, and return the float that it gives."""
    return types.float64(types.int64, *map(types.unliteral, (first, second, third))), _generate_call


@intrinsic
def is_seldom_set(typing: Any, address: Any) -> Any:
    """Whether an address is not zero, with a hint to the compiler that it usually is zero.

    The work of passing a call's many arguments then stays out of the usual path.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_set = cgutils.is_not_null(builder, values[0])
        kind = ir.FunctionType(is_set.type, [is_set.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [is_set, cgutils.false_bit])

    return types.boolean(types.int64), generate
