"""Changing a field of a NamedTuple inside a kernel, where `_replace` does not exist."""

from typing import Any

from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic


@intrinsic(prefer_literal=True)
def with_field(typing: Any, record: Any, name: Any, value: Any) -> Any:
    """The record with another value, of the same type, in the field of this constant name."""
    if not isinstance(name, types.StringLiteral):
        return None
    position = record.fields.index(name.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        changed = builder.insert_value(values[0], values[2], position)
        return impl_ret_borrowed(context, builder, record, changed)

    return record(record, name, record[position]), generate
