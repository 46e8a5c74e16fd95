"""The bridge to JAX: a primitive for both passes, and one that is linear in the tangents.

``jax.custom_vjp`` would be shorter. But under ``grad`` of ``vmap`` it asks for the gradient of the
shared arguments once per row, where a primitive can make one batch of all rows first.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from pl_qnn._errors import NeedsPython
from pl_qnn.autodiff._call import Call

_PASS, _TANGENTS = Primitive("pl_qnn"), Primitive("pl_qnn_tangents")
_PASS.multiple_results = _TANGENTS.multiple_results = True

as_array = jnp.asarray
_enable_x64 = jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64


def bind(call: Call, *operands: Any) -> Sequence[Any]:
    """Run a pass, or record it for JAX's transforms."""
    return _PASS.bind(*_varying_alike(operands), call=call)


def _devices_of(value: Any) -> frozenset[Any]:
    """The axes of the mesh over which a value varies inside ``shard_map``."""
    described = value if isinstance(value, jax.core.ShapedArray) else jax.typeof(value)
    if hasattr(described, "manual_axis_type"):  # since JAX 0.10
        return described.manual_axis_type.varying
    return described.vma


def _varying_alike(operands: Sequence[Any]) -> Sequence[Any]:
    """The operands, each marked as varying wherever any of them does.

    The gradient of that mark is the sum over the devices, which shared weights need.
    """
    own = [_devices_of(each) for each in operands]
    if not (everywhere := frozenset().union(*own)):
        return operands
    mark = partial(jax.lax.pcast, to="varying") if hasattr(jax.lax, "pcast") else jax.lax.pvary
    pairs = zip(operands, own, strict=True)
    return [
        each if has == everywhere else mark(each, tuple(everywhere - has)) for each, has in pairs
    ]


def _array_like(like: Any, shape: Sequence[int], dtype: Any) -> Any:
    """Describe an array that varies over the same devices as ``like``."""
    if not _devices_of(like):
        return jax.core.ShapedArray(shape, dtype)
    like = like if isinstance(like, jax.core.ShapedArray) else jax.typeof(like)
    whole = like.sharding.update(spec=jax.sharding.PartitionSpec())
    return like.update(shape=shape, dtype=dtype, weak_type=False, sharding=whole)


def _describe_results(*operands: Any, call: Call) -> list[Any]:
    if call.wanted is not None:
        return [_array_like(each, each.shape, each.dtype) for each in call.select(operands)]
    n_rows = call.count_rows([np.shape(operand) for operand in operands])
    return [
        _array_like(
            operands[0], (n_rows, *shape), jnp.result_type(complex if is_complex else float)
        )
        for shape, is_complex in call.function.outputs
    ]


def _run(call: Call, like: Sequence[Any], *operands: Any) -> tuple[np.ndarray, ...]:
    """A pass in NumPy. JAX's complex gradients are the conjugates of ours."""
    arguments, d_outputs = call.split(operands)
    results = call.run([*arguments, *(gradient.conj() for gradient in d_outputs)])
    if call.wanted is not None:
        results = [gradient.conj() for gradient in results]
    return tuple(np.asarray(result, each.dtype) for result, each in zip(results, like, strict=True))


def _run_eagerly(*operands: Any, call: Call) -> list[Any]:
    operands = tuple(map(np.asarray, operands))
    return list(map(jnp.asarray, _run(call, _describe_results(*operands, call=call), *operands)))


def _lower_for_cpu(ctx: Any, *operands: Any, call: Call) -> Any:
    """The function's compiled form if it has one, and otherwise the callback."""
    has_rows = call.count_rows([each.shape for each in ctx.avals_in]) > 0
    if has_rows and (in_jax := call.function.in_jax) is not None:

        def outputs(*arguments: Any) -> Sequence[Any]:
            return in_jax([_in_double(each) for each in arguments], call.by_row)

        def run(*operands: Any) -> list[Any]:
            results = _either_pass(outputs, call, *operands)
            return [
                each.astype(like.dtype) for each, like in zip(results, ctx.avals_out, strict=True)
            ]

        with suppress(NeedsPython), _as_in_numpy():
            # Inside shard_map this is one device's work, so what varies over devices is settled.
            plain = [jax.core.ShapedArray(each.shape, each.dtype) for each in ctx.avals_in]
            lower = mlir.lower_fun(run, multiple_results=True)
            return lower(ctx.replace(avals_in=plain), *operands)
    return _lower_to_callback(ctx, *operands, call=call)


@contextmanager
def _as_in_numpy() -> Iterator[None]:
    """Double precision, broadcasting and mixed types, whatever the user's own code is set to."""
    with (
        _enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def _in_double(array: Any) -> Any:
    return array.astype(complex if jnp.iscomplexobj(array) else float)


def _lower_to_callback(ctx: Any, *operands: Any, call: Call) -> Any:
    # jax.pure_callback would copy every operand into a JAX array and back, on each call.
    run = partial(_run, call, ctx.avals_out)
    return mlir.emit_python_callback(
        ctx, run, None, list(operands), ctx.avals_in, ctx.avals_out, has_side_effect=False
    )[0]


def _vmap(operands: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> Any:
    pairs = zip(operands, axes, strict=True)
    results = call.vmap(
        [
            jnp.asarray(each) if axis is None else jnp.moveaxis(each, axis, 0)
            for each, axis in pairs
        ],
        [axis is not None for axis in axes],
        bind=bind,
        broadcast=jnp.broadcast_to,
        loop=jax.lax.map,
    )
    return results, [0] * len(results)


def _jvp(operands: Sequence[Any], tangents: Sequence[Any], *, call: Call) -> Any:
    back = call.backward([type(tangent) is not ad.Zero for tangent in tangents])
    if call.wanted is not None:
        return _push_forward(partial(_reference, call), back, operands, back.select(tangents))
    return bind(call, *operands), _TANGENTS.bind(*operands, *back.select(tangents), back=back)


def _transpose(d_outputs: Sequence[Any], *operands: Any, back: Call) -> list[Any]:
    arguments, _ = back.split(operands)
    return [None] * len(arguments) + list(
        bind(back, *arguments, *map(ad.instantiate_zeros, d_outputs))
    )


def _reference(call: Call, *operands: Any) -> list[Any]:
    """Either pass in JAX's own operations."""

    def outputs(*arguments: Any) -> list[Any]:
        described = _describe_results(*arguments, call=Call(call.function, call.by_row))
        pairs = zip(call.reference(*arguments), described, strict=True)
        return [jnp.asarray(output, like.dtype) for output, like in pairs]

    return _either_pass(outputs, call, *operands)


def _either_pass(outputs: Callable[..., Sequence[Any]], call: Call, *operands: Any) -> list[Any]:
    """The outputs of a function that JAX can differentiate, or the gradients that are wanted."""
    arguments, d_outputs = call.split(operands)
    if call.wanted is None:
        return list(outputs(*arguments))
    found, pull_back = jax.vjp(
        lambda *selected: list(outputs(*call.merge(arguments, selected))), *call.select(arguments)
    )
    return list(pull_back([d.astype(each.dtype) for d, each in zip(d_outputs, found, strict=True)]))


def _push_forward(function: Any, back: Call, operands: Sequence[Any], tangents: Any) -> Any:
    """``jax.jvp`` by the operands that ``back`` wants."""
    return jax.jvp(
        lambda *selected: function(*back.merge(operands, selected)),
        back.select(operands),
        list(tangents),
    )


def _tangents(*operands: Any, back: Call) -> list[Any]:
    """Forward mode. Reverse mode never comes here: it transposes the primitive instead."""
    forward = partial(_reference, Call(back.function, back.by_row))
    return _push_forward(forward, back, *back.split(operands))[1]


def _vmap_tangents(operands: Sequence[Any], axes: Sequence[int | None], *, back: Call) -> Any:
    results = jax.vmap(partial(_tangents, back=back), tuple(axes))(*operands)
    return results, [0] * len(results)


def _jvp_tangents(operands: Sequence[Any], tangents: Sequence[Any], *, back: Call) -> Any:
    varied = back.backward([type(tangent) is not ad.Zero for tangent in tangents])
    return _push_forward(partial(_tangents, back=back), varied, operands, varied.select(tangents))


_PASS.def_impl(_run_eagerly)
_PASS.def_abstract_eval(_describe_results)
mlir.register_lowering(_PASS, _lower_to_callback)
mlir.register_lowering(_PASS, _lower_for_cpu, platform="cpu")
batching.primitive_batchers[_PASS] = _vmap
ad.primitive_jvps[_PASS] = _jvp

_TANGENTS.def_impl(_tangents)
_TANGENTS.def_abstract_eval(
    lambda *operands, back: _describe_results(*operands, call=Call(back.function, back.by_row))
)
mlir.register_lowering(_TANGENTS, mlir.lower_fun(_tangents, multiple_results=True))
batching.primitive_batchers[_TANGENTS] = _vmap_tangents
ad.primitive_jvps[_TANGENTS] = _jvp_tangents
ad.primitive_transposes[_TANGENTS] = _transpose
