"""Short vectors as a Numba type, with arithmetic, for loops that must stay in registers.

LLVM maps a vector onto whatever the processor has: one AVX-512 register, two AVX2 registers, or
four NEON ones. Loads and stores are unchecked, so arrays are padded to whole vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any  # annotates a vector in a kernel
_INT32 = ir.IntType(32)


# Whether 16 singles fit in one register. The cache's key has the same features.
WIDE_REGISTERS = "+avx512f" in (
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)


class Vector(types.Type):
    """The Numba type of `width` numbers that are worked on at once. Each is called a lane."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"{dtype}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    """The value as a vector: a scalar is copied into every lane."""
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    single = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), _INT32(0)
    )
    return builder.shuffle_vector(single, empty, ir.VectorType(_INT32, vector.width)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """An operation's arguments, each as a vector of its result's type."""
    pairs = zip(values, signature.args, strict=True)
    return [_spread(context, builder, *pair, signature.return_type) for pair in pairs]


def _define_operator(operation: Any, instruction: str) -> None:
    """Make a Python operator work on two vectors, or on a vector and a number."""

    @type_callable(operation)
    def _typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            vectors = {side for side in (left, right) if isinstance(side, Vector)}
            return vectors.pop() if len(vectors) == 1 else None

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *pair)(lowering)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _call(builder: Any, name: str, vector: Vector, result: Any, operands: list[Any]) -> Any:
    """Call the LLVM intrinsic of this name for this type of vector."""
    full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), operands)


def _lanewise(name: str) -> Callable[..., Any]:
    """A code generator that applies an LLVM intrinsic to each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return _call(builder, name, signature.return_type, operands[0].type, operands)

    return generate


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return vector(vector), _lanewise("sqrt")


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """The absolute value of each lane."""
    return vector(vector), _lanewise("fabs")


@intrinsic
def nearest_integer(typing: Any, vector: Any) -> Any:
    """Each lane rounded to a whole number, and a half to the even one."""
    return vector(vector), _lanewise("rint")


@intrinsic
def fused(typing: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """vector * factor + addend, rounded once where the processor can."""
    return vector(vector, factor, addend), _lanewise("fmuladd")


@intrinsic
def with_sign(typing: Any, vector: Any, sign: Any) -> Any:
    """The magnitudes of `vector` with the signs of `sign`."""
    return vector(vector, sign), _lanewise("copysign")


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def larger(typing: Any, vector: Any, other: Any) -> Any:
    """The greater in each lane, and `other` where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _larger(builder, *_operands(context, builder, signature, values))

    return vector(vector, other), generate


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """A code generator that reduces a vector to a number, by combining its halves in turn."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        width = signature.args[0].width
        while width > 1:
            width //= 2
            mask = ir.VectorType(_INT32, width)
            low = builder.shuffle_vector(value, value, mask(list(range(width))))
            high = builder.shuffle_vector(value, value, mask(list(range(width, 2 * width))))
            value = combine(builder, low, high)
        return builder.extract_element(value, _INT32(0))

    return generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, always taken in the same order."""
    return vector.dtype(vector), _folding(lambda builder, low, high: builder.fadd(low, high))


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    """The greatest of the lanes."""
    return vector.dtype(vector), _folding(_larger)


@intrinsic
def not_negative(typing: Any, vector: Any) -> Any:
    """An integer whose bit k is set if lane k is zero or more."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        marks = builder.fcmp_ordered(">=", values[0], values[0].type(None))
        bits = builder.bitcast(marks, ir.IntType(signature.args[0].width))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of an integer's lowest set bit, counted from zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return bits(bits), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """The number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def zeros_like(typing: Any, vector: Any) -> Any:
    """A vector of zeros of the same type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[0].type(None)

    return vector(vector), generate


@intrinsic
def swap_pairs(typing: Any, vector: Any) -> Any:
    """The vector with its lanes in the order 1, 0, 3, 2..."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = ir.VectorType(_INT32, vector.width)([k ^ 1 for k in range(vector.width)])
        return builder.shuffle_vector(values[0], values[0], mask)

    return vector(vector), generate


@intrinsic
def power_of_two(typing: Any, vector: Any) -> Any:
    """2^x, for doubles that hold whole numbers from -1022 to 1023."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Added to 2^52, a whole number lands in the lowest bits, from where it shifts to the
        # exponent.
        kind = values[0].type
        integers = ir.VectorType(ir.IntType(64), vector.width)
        biased = builder.fadd(values[0], kind([2.0**52 + 1023] * vector.width))
        bits = builder.shl(builder.bitcast(biased, integers), integers([52] * vector.width))
        return builder.bitcast(bits, kind)

    return vector(vector), generate


@intrinsic
def rough_inverse_cube_root(typing: Any, vector: Any) -> Any:
    """x^(-1/3) to 4%: the bits of a float32 are nearly linear in its logarithm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), vector.width)
        integers = ir.VectorType(_INT32, vector.width)
        bits = builder.bitcast(builder.fptrunc(values[0], singles), integers)
        third = builder.fmul(builder.sitofp(bits, singles), singles([1 / 3] * vector.width))
        bits = builder.sub(integers([0x54A2FA8C] * vector.width), builder.fptosi(third, integers))
        return builder.fpext(builder.bitcast(bits, singles), values[0].type)

    return vector(vector), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    """A pointer to the vector at a flat offset or a tuple of indices."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
        indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
        pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    else:
        offset = context.cast(builder, values[1], index_type, types.intp)
        pointer = builder.gep(array.data, [offset])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _loading(array: Any, index: Any, width: int) -> Any:
    """The signature and code generator of a load of `width` values from a contiguous array."""
    if array.layout != "C":
        return None
    vector = Vector(array.dtype, width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector)
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return vector(array, index), generate


@intrinsic
def load8(typing: Any, array: Any, index: Any) -> Any:
    """Load eight consecutive values, from a flat offset or a tuple of indices."""
    return _loading(array, index, 8)


@intrinsic
def load16(typing: Any, array: Any, index: Any) -> Any:
    """Load 16 consecutive values, from a flat offset or a tuple of indices."""
    return _loading(array, index, 16)


@intrinsic
def load_wide(typing: Any, array: Any, index: Any) -> Any:
    """Load 128 bytes: 16 doubles or 32 singles, so that one loop serves both precisions."""
    return _loading(array, index, 1024 // array.dtype.bitwidth)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into an array, at a flat offset or a tuple of indices."""
    if array.layout != "C" or array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector)
        builder.store(values[2], address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


def _filling(value: Any, width: int) -> Any:
    """The signature and code generator of a vector of `width` equal numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operands(context, builder, signature, values)[0]

    return Vector(value, width)(value), generate


@intrinsic
def fill8(typing: Any, value: Any) -> Any:
    """A vector of eight copies of a number."""
    return _filling(value, 8)


@intrinsic
def fill16(typing: Any, value: Any) -> Any:
    """A vector of 16 copies of a number."""
    return _filling(value, 16)
