"""A Numba type for one complex number in each sample of a block, held in SIMD registers.

Kernels ``load`` such values, combine them with ``+``, ``-`` and ``*`` (with plain numbers too) and
``store`` them. They read like scalar code, and do not depend on a loop vectoriser's goodwill.
LLVM maps the vectors to whatever registers the processor has, and drops parts that nobody reads.

Fused multiply-adds are spelt out, with ``add_product``. Left to fast-math flags, LLVM rounds in one
way in a process that compiles a kernel, and in another in one that loads it from the cache.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from . import BLOCKS

Lanes: TypeAlias = Any  # for annotations: such values exist in compiled code only
_Parts: TypeAlias = tuple[Any, Any]  # real and imaginary vectors

LANES, IS_SINGLE, _REAL = BLOCKS.lanes, BLOCKS.real is np.float32, np.finfo(BLOCKS.real)
_VECTOR = ir.VectorType(ir.FloatType() if IS_SINGLE else ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO = ir.Constant(_VECTOR, None)
_PARTS = ir.IntType(64)(0), ir.IntType(64)(1)
_FIRST_LANE = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)  # as a shuffle's mask
_BITS = ir.VectorType(ir.IntType(_REAL.bits), LANES)
_SIGN = 2 ** (_REAL.bits - 1)
_MAGNITUDE, _EXPONENT = _SIGN - 1, _SIGN - 2**_REAL.nmant  # masks for the bits of a real number
_ALIGNMENT = _REAL.bits // 8
_PLAIN = types.float32 if IS_SINGLE else types.float64

LEAST = 2.0**-26 if IS_SINGLE else 2.0**-80  # below the rounding error of an amplitude


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"pl_qnn.Lanes_{BLOCKS.name}")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _PAIR)


def _join(builder: Any, parts: _Parts) -> Any:
    pair = builder.insert_value(ir.Constant(_PAIR, ir.Undefined), parts[0], 0)
    return builder.insert_value(pair, parts[1], 1)


def _split(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    """The two vectors of a value; a plain number is repeated in every lane."""
    if kind == _lanes:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    number = context.cast(builder, value, kind, types.complex64 if IS_SINGLE else types.complex128)
    parts = [_ZERO, _ZERO]
    for part in range(2 if isinstance(kind, types.Complex) else 1):
        first = builder.insert_element(_ZERO, builder.extract_value(number, part), _PARTS[0])
        parts[part] = builder.shuffle_vector(first, first, _FIRST_LANE)
    return parts[0], parts[1]


def _add(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1])


def _subtract(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.fsub(a[0], b[0]), builder.fsub(a[1], b[1])


def _fused(builder: Any, a: Any, b: Any, total: Any) -> Any:
    name, kind = f"llvm.fmuladd.v{LANES}f{_REAL.bits}", ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, [a, b, total])


def _multiply(builder: Any, a: _Parts, b: _Parts, total: _Parts | None = None) -> _Parts:
    """``a * b``, or ``total + a * b``."""
    if total is None:
        re, im = (builder.fmul(a[0], part) for part in b)
    else:
        re, im = (_fused(builder, a[0], b[part], total[part]) for part in range(2))
    if a[1] is _ZERO:  # a plain real number on the left
        return re, im
    return _fused(builder, a[1], builder.fneg(b[1]), re), _fused(builder, a[1], b[0], im)


def _divide(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """``real(a) / real(b)``."""
    return builder.fdiv(a[0], b[0]), _ZERO


def _keep_bits(builder: Any, vector: Any, mask: int) -> Any:
    integers = builder.and_(builder.bitcast(vector, _BITS), ir.Constant(_BITS, [mask] * LANES))
    return builder.bitcast(integers, _VECTOR)


def _avoid_zero(builder: Any, vector: Any) -> Any:
    least = ir.Constant(_VECTOR, [LEAST] * LANES)
    is_less = builder.fcmp_ordered("<", _keep_bits(builder, vector, _MAGNITUDE), least)
    return builder.select(is_less, least, vector)


def _define_operator(symbol: Any, emit: Callable[[Any, _Parts, _Parts], _Parts]) -> None:
    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(symbol, LanesType, LanesType)
    @lower_builtin(symbol, types.Number, LanesType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_split(context, builder, signature.args[i], values[i]) for i in range(2))
        return _join(builder, emit(builder, left, right))


_define_operator(operator.add, _add)
_define_operator(operator.iadd, _add)
_define_operator(operator.sub, _subtract)
_define_operator(operator.mul, _multiply)
_define_operator(operator.truediv, _divide)


def _define_function(emit: Callable[[Any, Any, Any], _Parts]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, emit(builder, *_split(context, builder, *signature.args, *values)))

    return intrinsic(lambda typing, value: (_lanes(value), lower))


splat = _define_function(lambda builder, re, im: (re, im))  # a plain number, in every lane
conj = _define_function(lambda builder, re, im: (re, builder.fneg(im)))
minus = _define_function(lambda builder, re, im: (builder.fneg(re), builder.fneg(im)))
real = _define_function(lambda builder, re, im: (re, _ZERO))
imag = _define_function(lambda builder, re, im: (im, _ZERO))
times_i = _define_function(lambda builder, re, im: (builder.fneg(im), re))
# Of the real part: its size; the power of two at or below its size; itself, or LEAST if smaller.
absolute = _define_function(lambda builder, re, im: (_keep_bits(builder, re, _MAGNITUDE), _ZERO))
binade = _define_function(lambda builder, re, im: (_keep_bits(builder, re, _EXPONENT), _ZERO))
nonzero = _define_function(lambda builder, re, im: (_avoid_zero(builder, re), _ZERO))


@intrinsic
def scale(typing: Any, factor: Any, value: Any) -> Any:
    """``real(factor) * value``, at half the cost of a complex product."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_split(context, builder, _lanes, value) for value in values)
        return _join(builder, _multiply(builder, (left[0], _ZERO), right))

    return _lanes(_lanes, _lanes), lower


def _define_sum(emit: Callable[[Any, _Parts, _Parts, _Parts], _Parts]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, a, b = (_split(context, builder, signature.args[i], values[i]) for i in range(3))
        return _join(builder, emit(builder, a, b, total))

    return intrinsic(lambda typing, total, a, b: (_lanes(total, a, b), lower))


# Each takes (total, a, b), and adds at the cost of the product alone: a * b; real(a) * b.
add_product = _define_sum(_multiply)
add_scaled = _define_sum(lambda builder, a, b, total: _multiply(builder, (a[0], _ZERO), b, total))


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """``real(re) + i real(im)``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        re, im = (builder.extract_value(value, 0) for value in values)
        return _join(builder, (re, im))

    return _lanes(_lanes, _lanes), lower


@intrinsic
def read_lane(typing: Any, value: Any, lane: Any) -> Any:
    """The real part of one sample's number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return _PLAIN(_lanes, types.int64), lower


@intrinsic
def with_lane(typing: Any, value: Any, lane: Any, number: Any) -> Any:
    """The real parts of ``value``, with one sample's replaced by ``number``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        re = builder.insert_element(builder.extract_value(values[0], 0), values[2], values[1])
        return _join(builder, (re, _ZERO))

    return _lanes(_lanes, types.int64, _PLAIN), lower


@intrinsic
def all_below(typing: Any, left: Any, right: Any) -> Any:
    """Whether ``real(left) < real(right)`` in every lane, which NaN never is."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_split(context, builder, signature.args[i], values[i])[0] for i in range(2))
        bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(2**LANES - 1))

    return types.boolean(left, right), lower


def _address(context: Any, builder: Any, signature: Any, values: Any, part: Any) -> Any:
    """Of ``array[j, part]``, where ``values`` starts with a contiguous array and ``j``."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    numbers = builder.bitcast(data, ir.ArrayType(_VECTOR, 2).as_pointer())
    return builder.gep(numbers, [values[1], part])


@intrinsic
def load(typing: Any, array: Any, j: Any) -> Any:
    """``array[j]``, of a contiguous array ``(n, 2, LANES)``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        re, im = (_address(context, builder, signature, values, part) for part in _PARTS)
        return _join(
            builder, (builder.load(re, align=_ALIGNMENT), builder.load(im, align=_ALIGNMENT))
        )

    return _lanes(array, types.int64), lower


@intrinsic
def store(typing: Any, array: Any, j: Any, value: Any) -> Any:
    """``array[j] = value``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors = _split(context, builder, signature.args[2], values[2])
        for vector, part in zip(vectors, _PARTS, strict=True):
            builder.store(
                vector, _address(context, builder, signature, values, part), align=_ALIGNMENT
            )

    return types.void(array, types.int64, value), lower


@intrinsic
def load_part(typing: Any, array: Any, j: Any, part: Any) -> Any:
    """The real number ``array[j, part]``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, values[2])
        return _join(builder, (builder.load(address, align=_ALIGNMENT), _ZERO))

    return _lanes(array, types.int64, types.int64), lower


@intrinsic
def store_part(typing: Any, array: Any, j: Any, part: Any, value: Any) -> Any:
    """``array[j, part] = real(value)``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        re, _ = _split(context, builder, signature.args[3], values[3])
        builder.store(
            re, _address(context, builder, signature, values, values[2]), align=_ALIGNMENT
        )

    return types.void(array, types.int64, types.int64, value), lower
