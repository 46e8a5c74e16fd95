"""Reading C's memory from an address, which is a plain integer here. Nothing is checked.

Numba's own ``carray`` needs the runtime that the kernels do without.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


def _place(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [index])


@intrinsic
def word(typing: Any, address: Any, index: Any) -> Any:
    """The integer of 8 bytes that lies ``index`` such words after the address."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(builder, *values))

    return types.int64(types.int64, types.int64), lower


@intrinsic
def set_word(typing: Any, address: Any, index: Any, value: Any) -> Any:
    """Write where :func:`word` reads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _place(builder, *values[:2]))

    return types.void(types.int64, types.int64, types.int64), lower


@intrinsic(prefer_literal=True)
def array_at(typing: Any, addresses: Any, n_axes: Any, dtype: Any) -> Any:
    """A contiguous array, from the addresses of its data and of its shape."""
    kind = types.Array(dtype.dtype, n_axes.literal_value, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, lengths = (builder.extract_value(values[0], index) for index in range(2))
        shape = [builder.load(_place(builder, lengths, _WORD(axis))) for axis in range(kind.ndim)]
        strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(data, array.data.type)
        return populate_array(array, data, shape, strides, strides[-1], None)._getvalue()

    return kind(addresses, n_axes, dtype), lower


@intrinsic
def call_at(typing: Any, function: Any, argument: Any) -> Any:
    """Call the C function at an address, which takes one address and returns another."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], ir.FunctionType(_WORD, [_WORD]).as_pointer())
        return builder.call(pointer, [values[1]])

    return types.int64(types.int64, types.int64), lower
