"""The bridge to PyTorch: one ``autograd.Function`` for both passes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch.autograd import forward_ad

from pl_qnn._dynamo import not_compiled
from pl_qnn.autodiff._call import Call

# An operator takes no function, so it is given the key of one here.
_RUNNING: WeakValueDictionary[int, Callable[[Any], Any]] = WeakValueDictionary()


def as_array(value: Any) -> Any:
    """A tensor. Python's floats stay in double precision."""
    return value if isinstance(value, torch.Tensor) else torch.from_numpy(np.array(value))


@not_compiled
def bind(call: Call, *tensors: Any) -> tuple[Any, ...]:
    """Run a pass, and record it for PyTorch's transforms."""
    return _Function.apply(call, *tensors)


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(call: Call, *tensors: Any) -> tuple[Any, ...]:
        if any(map(torch._C._functorch.is_legacy_batchedtensor, tensors)):
            return _for_each_hidden_row(call, tensors)
        results = map(torch.from_numpy, call.run([_to_numpy(tensor) for tensor in tensors]))
        if call.wanted is None:
            return tuple(result.to(tensors[0].device) for result in results)
        return tuple(map(torch.Tensor.to, results, call.select(tensors)))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.call, *tensors = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, *d_results: Any) -> tuple[Any, ...]:
        tensors, back = ctx.saved_tensors, ctx.call.backward(ctx.needs_input_grad[1:])
        if ctx.call.wanted is None:
            gradients = bind(back, *tensors, *d_results)
        else:
            gradients = _pull_back(partial(_reference, ctx.call), back, tensors, d_results)
        return None, *back.merge([None] * len(tensors), gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Any) -> tuple[Any, ...]:
        tensors = [forward_ad.unpack_dual(tensor).primal for tensor in ctx.saved_tensors]
        back = ctx.call.backward(
            [each.is_floating_point() or each.is_complex() for each in tensors]
        )
        function = partial(_reference, ctx.call)
        # PyTorch turns forward mode off here, so jacfwd of jacfwd would lose terms in silence.
        with forward_ad._set_fwd_grad_enabled(True):
            # The tangents are the pull-back of the pull-back.
            zeros = tuple(map(torch.zeros_like, function(*tensors)))
            _, transpose = torch.func.vjp(partial(_pull_back, function, back, tensors), zeros)
            return transpose(tuple(back.select(tangents)))[0]

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], call: Call, *tensors: Any) -> tuple[Any, ...]:
        pairs = zip(tensors, axes[1:], strict=True)
        results = call.vmap(
            [tensor if axis is None else tensor.movedim(axis, 0) for tensor, axis in pairs],
            [axis is not None for axis in axes[1:]],
            bind=bind,
            broadcast=torch.broadcast_to,
            loop=_loop,
        )
        return tuple(results), (0,) * len(results)


def _for_each_hidden_row(call: Call, tensors: Sequence[Any]) -> tuple[Any, ...]:
    """A backward pass on tensors with a hidden batch axis, as ``is_grads_batched`` makes them.

    Only an operator that takes one tensor and gives one is repeated along that axis for us.
    """

    def run(packed: Any) -> Any:
        return _pack(_Function.forward(call, *_unpack(packed, tensors)))

    _RUNNING[id(run)] = run
    return _unpack(_run_by_id(_pack(tensors), id(run)), call.select(tensors))


@torch.library.custom_op("pl_qnn::run_by_id", mutates_args=())
def _run_by_id(packed: torch.Tensor, key: int) -> torch.Tensor:
    return _RUNNING[key](packed)


def _pack(tensors: Sequence[Any]) -> Any:
    return torch.cat([tensor.to(torch.cdouble).reshape(-1) for tensor in tensors])


def _unpack(packed: Any, like: Sequence[Any]) -> tuple[Any, ...]:
    parts = zip(packed.split([each.numel() for each in like]), like, strict=True)
    return tuple(
        (part if each.is_complex() else part.real).to(each.dtype).reshape(each.shape)
        for part, each in parts
    )


def _to_numpy(tensor: Any) -> np.ndarray:
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _loop(function: Callable[..., Any], tensors: list[Any]) -> list[Any]:
    if not len(tensors[0]):  # only a call tells the shapes of the results
        blanks = [tensor.new_zeros((1, *tensor.shape[1:])) for tensor in tensors]
        return [result[:0] for result in _loop(function, blanks)]
    results = map(function, zip(*tensors, strict=True))
    return [torch.stack(parts) for parts in zip(*results, strict=True)]


def _reference(call: Call, *tensors: Any) -> tuple[Any, ...]:
    """Either pass in PyTorch's own operations."""
    arguments, d_outputs = call.split(tensors)

    def forward(*arguments: Any) -> tuple[Any, ...]:
        pairs = zip(call.reference(*arguments), call.function.outputs, strict=True)
        return tuple(
            each.to(torch.cdouble if row.is_complex else torch.double) for each, row in pairs
        )

    if call.wanted is None:
        return forward(*arguments)
    return _pull_back(forward, call, arguments, d_outputs)


def _pull_back(
    function: Callable[..., Any], back: Call, tensors: Sequence[Any], d_results: Sequence[Any]
) -> tuple[Any, ...]:
    """The gradients of the tensors that ``back`` wants."""
    _, pull_back = torch.func.vjp(
        lambda *selected: function(*back.merge(tensors, selected)), *back.select(tensors)
    )
    return pull_back(tuple(d_results))
