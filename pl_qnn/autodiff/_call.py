"""A NumPy function of a batch as the frameworks see it: its two passes, and its ``vmap`` rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from threading import Lock
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Flags: TypeAlias = tuple[bool, ...]  # one per argument
# (the outputs' gradients, which arguments' are wanted) -> one gradient per argument, or None.
# A complex gradient means dL/dRe + i dL/dIm.
ArgumentGradients: TypeAlias = Callable[[list[np.ndarray], Flags], Sequence[Any]]


class OutputRow(NamedTuple):
    """One row of one output."""

    shape: tuple[int, ...]
    is_complex: bool = False


@dataclass(frozen=True, eq=False)
class RowFunction:
    """A function that treats each row of a batch by itself.

    Every output has a first axis that counts the rows. There is one row if no argument has any.
    """

    evaluate: Callable[[list[np.ndarray], Flags], tuple[Sequence[np.ndarray], ArgumentGradients]]
    outputs: Sequence[OutputRow]
    # The shared arguments that ``evaluate`` can also take by row. It spares ``vmap`` a loop.
    may_be_by_row: Flags
    # The same outputs, computed with the framework's own operations. Higher derivatives and forward
    # mode go through it. Without one they are refused, with ``advice``.
    reference: Callable[[Sequence[Any], Flags], Sequence[Any]] | None = None
    advice: str = ""
    # The same outputs in a form that JAX can compile and differentiate, with no call back into
    # Python. It raises ``NeedsPython`` if there is none.
    in_jax: Callable[[Sequence[Any], Flags], Sequence[Any]] | None = None


def apply(
    framework: str, function: RowFunction, arguments: Sequence[Any], by_row: Sequence[bool]
) -> list[Any]:
    """The outputs in double precision, as arrays of ``"torch"``, ``"jax"`` or ``"autograd"``.

    ``by_row`` tells the arguments whose first axis counts rows from those that all rows share.
    """
    bridge = import_module(f"pl_qnn.autodiff._{framework}_bridge")
    return list(bridge.bind(Call(function, tuple(by_row)), *map(bridge.as_array, arguments)))


class _KeptPass(NamedTuple):
    """A forward pass, kept for the backward pass that follows it."""

    key: tuple[Any, ...]  # equal for equal arguments
    pull_back: ArgumentGradients
    in_use: Lock  # threads that call one compiled function with equal arguments meet here


@dataclass(frozen=True, eq=False)
class Call:
    """One pass through a function. Its operands are the arguments, then any outputs' gradients."""

    function: RowFunction
    by_row: Flags
    wanted: Flags | None = None  # None for the forward pass
    # The last forward pass, which the backward pass repeats only if it gets other arguments.
    _kept: list[_KeptPass | None] = field(default_factory=lambda: [None])

    def __repr__(self) -> str:
        return "forward" if self.wanted is None else "backward"

    def backward(self, wanted: Sequence[bool]) -> "Call":
        """The pass that gives the gradients of the wanted arguments."""
        return replace(self, wanted=tuple(wanted))

    def split(self, operands: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The arguments, and the outputs' gradients."""
        return list(operands[: len(self.by_row)]), list(operands[len(self.by_row) :])

    def select(self, items: Sequence[Any]) -> list[Any]:
        """Of one item per argument, those of the wanted arguments."""
        return [item for item, wanted in zip(items, self.wanted or (), strict=False) if wanted]

    def merge(self, arguments: Sequence[Any], selected: Sequence[Any]) -> list[Any]:
        """Undo :meth:`select`: the arguments, with ``selected`` in place of the wanted ones."""
        new = iter(selected)
        pairs = zip(arguments, self.wanted or (), strict=True)
        return [next(new) if wanted else argument for argument, wanted in pairs]

    def count_rows(self, shapes: Sequence[Sequence[int]]) -> int:
        """The number of rows, from the operands' shapes."""
        pairs = zip(shapes, self.by_row, strict=False)
        return next((shape[0] for shape, by_row in pairs if by_row), 1)

    def run(self, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The outputs, or the wanted gradients, in NumPy."""
        arguments, d_outputs = self.split([_own_double(operand) for operand in operands])
        kept, key = self._kept[0], self._key(arguments)
        if self.wanted is None or kept is None or kept.key != key:
            outputs, pull_back = self.function.evaluate(arguments, self.by_row)
            kept = self._kept[0] = _KeptPass(key, pull_back, Lock())
        if self.wanted is None:
            pairs = zip(outputs, self.function.outputs, strict=True)
            return [np.array(output, complex if row.is_complex else float) for output, row in pairs]
        with kept.in_use:
            gradients = self.select(kept.pull_back(d_outputs, self.wanted))
        return [
            np.array(gradient if np.iscomplexobj(like) else np.real(gradient), like.dtype)
            for gradient, like in zip(gradients, self.select(arguments), strict=True)
        ]

    def _key(self, arguments: Sequence[np.ndarray]) -> tuple[Any, ...]:
        return self.by_row, [(array.shape, array.tobytes()) for array in arguments]

    def reference(self, *arguments: Any) -> tuple[Any, ...]:
        """The forward pass in the framework's own operations."""
        self.require_reference()
        assert self.function.reference is not None
        return tuple(self.function.reference(arguments, self.by_row))

    def require_reference(self) -> None:
        """Refuse a derivative that the pull-back alone cannot give."""
        if self.function.reference is None:
            raise NotImplementedError(
                "This function has first derivatives in reverse mode only: no second derivatives "
                f"and no forward mode. {self.function.advice}".strip()
            )

    def vmap(
        self,
        operands: Sequence[Any],
        is_mapped: Sequence[bool],
        *,
        bind: Callable[..., Sequence[Any]],
        broadcast: Callable[[Any, tuple[int, ...]], Any],
        loop: Callable[[Callable[..., Any], list[Any]], Sequence[Any]],
    ) -> list[Any]:
        """This pass for each index of the first axis of the mapped operands.

        Where it can, it makes one batch of all their rows. Otherwise it falls back on ``loop``.
        """
        mapped = [operand for operand, flag in zip(operands, is_mapped, strict=True) if flag]
        # A gradient is wanted for each index, so its argument varies even if it is not mapped.
        wanted = self.wanted or (False,) * len(self.by_row)
        by_row = tuple(map(any, zip(self.by_row, is_mapped, wanted, strict=False)))
        allowed = zip(self.by_row, self.function.may_be_by_row, strict=True)
        if any(needed and not any(flags) for needed, flags in zip(by_row, allowed, strict=True)):

            def one(slices: Sequence[Any]) -> Sequence[Any]:
                taken, pairs = iter(slices), zip(operands, is_mapped, strict=True)
                return bind(self, *(next(taken) if flag else operand for operand, flag in pairs))

            return list(loop(one, mapped))

        shapes = [tuple(each.shape[flag:]) for each, flag in zip(operands, is_mapped, strict=True)]
        size, n_rows = mapped[0].shape[0], self.count_rows(shapes)
        merged = list(operands)
        for index, shape in enumerate(shapes):
            if index >= len(by_row) or by_row[index]:
                had_rows = index >= len(by_row) or self.by_row[index]
                row = shape[had_rows:]
                leading = (size if is_mapped[index] else 1, n_rows if had_rows else 1)
                spread = broadcast(operands[index].reshape(leading + row), (size, n_rows, *row))
                merged[index] = spread.reshape((size * n_rows, *row))
        results = bind(replace(self, by_row=by_row), *merged)
        results = [result.reshape((size, n_rows, *result.shape[1:])) for result in results]
        if self.wanted is None:
            return results
        pairs = zip(results, self.select(self.by_row), strict=True)
        return [result if had_rows else result.sum(1) for result, had_rows in pairs]


def _own_double(array: Any) -> np.ndarray:
    """A copy, since the framework may reuse the memory before the backward pass."""
    array = np.asarray(array)
    return np.array(array, {"f": float, "V": float, "c": complex}.get(array.dtype.kind), order="C")
