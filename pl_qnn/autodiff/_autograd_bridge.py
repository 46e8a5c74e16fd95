"""The bridge to autograd: one primitive for both passes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from autograd import builtins, make_vjp
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox

from pl_qnn.autodiff._call import Call


def as_array(value: Any) -> Any:
    """An array, or the box that traces one."""
    return value if isbox(value) else np.asarray(value)


@primitive
def bind(call: Call, *operands: Any) -> tuple[np.ndarray, ...]:
    """Run a pass, and record it. Autograd's complex gradients are the conjugates of ours."""
    arguments, d_outputs = call.split(operands)
    results = call.run([*arguments, *map(np.conj, d_outputs)])
    return tuple(results if call.wanted is None else map(np.conj, results))


def _make_pull_back(
    positions: Sequence[int], results: Any, arguments: Sequence[Any], keywords: Any
) -> Callable[..., Any]:
    call, *operands = arguments
    back = call.backward([index + 1 in positions for index in range(len(operands))])
    if call.wanted is None:
        return lambda d_outputs: bind(back, *operands, *d_outputs)

    def backward_pass(*operands: Any) -> Any:
        return _pull_back(call.reference, call, *call.split(operands))

    return partial(_pull_back, backward_pass, back, operands)


def _pull_back(
    function: Callable[..., Any], back: Call, operands: Sequence[Any], d_results: Any
) -> Any:
    """The gradients of the operands that ``back`` wants."""
    pull_back, _ = make_vjp(
        lambda selected: builtins.tuple(function(*back.merge(operands, selected)))
    )(builtins.tuple(back.select(operands)))
    return pull_back(builtins.tuple(d_results))


defvjp_argnums(bind, _make_pull_back)
