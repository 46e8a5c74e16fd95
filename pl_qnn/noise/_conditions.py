"""Asking a noise model's conditions about gates."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import pennylane as qml
from pennylane.noise import conditionals
from pennylane.operation import Operation, Operator

from pl_qnn.noise._answers import KeptAnswers

_BY_NAME_OR_WIRES = (
    conditionals.OpEq,
    conditionals.OpIn,
    conditionals.WiresEq,
    conditionals.WiresIn,
)
_LOGIC: dict[type, Any] = {
    qml.boolean_fn.And: all,
    qml.boolean_fn.Or: any,
    qml.boolean_fn.Xor: lambda parts: sum(parts) == 1,
    qml.boolean_fn.Not: lambda parts: not any(parts),
}


class _AnyGate(Operation):
    """A gate that no model can name. A condition that it meets does not ask for a gate's name."""


class GateConditions:
    """A model of a chip has hundreds, so the answers that depend on no number are kept."""

    def __init__(self, conditions: Iterable[Any], answers: KeptAnswers) -> None:
        self._answers = answers
        self._by_numbers: dict[int, Any] = {}
        self._others: dict[int, Any] = {}
        for index, condition in enumerate(conditions):
            if _reads_numbers(condition):
                self._by_numbers[index] = partial(_meets, condition=condition)
            else:
                self._others[index] = condition
        self.read_numbers = bool(self._by_numbers)  # whether any may look at a gate's parameters
        self._met: dict[Any, list[int]] = {}

    def met_by(self, op: Operator) -> list[int]:
        """The positions of the conditions that a gate meets."""
        key = type(op), op.name, op.wires.labels
        met = self._met.get(key)
        if met is None or isinstance(op, qml.ops.CompositeOp | qml.ops.Exp | qml.ops.SProd):
            met = self._met[key] = [i for i, each in self._others.items() if _holds(each, op)]
        ask = self._answers.ask
        return sorted(met + [i for i, meets in self._by_numbers.items() if ask(meets, op)])

    def met_by_name(self, op: Operator) -> list[int]:
        """Those that it meets for what it is, and not only for where it acts."""
        met = self.met_by(op)
        anonymous = self.met_by(_AnyGate(*op.data, wires=op.wires)) if met else []
        return [index for index in met if index not in anonymous]

    def name(self, op: Operator) -> bool:
        """Whether there is any such condition."""
        return bool(self.met_by_name(op))


def _reads_numbers(condition: Any) -> bool:
    if operands := getattr(condition, "operands", None):
        return any(map(_reads_numbers, operands))
    return type(condition) not in _BY_NAME_OR_WIRES


def _meets(op: Operator, condition: Any) -> bool:
    if not op.data or any(qml.math.ndim(array) for array in op.data):
        # A condition on an angle, such as op.data[0] > 1, fails on a gate that has no plain angle.
        with suppress(ValueError, TypeError, IndexError):
            return _holds(condition, op)
        return False
    return _holds(condition, op)


def _holds(condition: Any, op: Operator) -> bool:
    """``condition(op)``. PennyLane fails on a CNOT if it lists a reset, as a chip's does."""
    parts = (_holds(operand, op) for operand in getattr(condition, "operands", ()))
    if combine := _LOGIC.get(type(condition)):
        return bool(combine(parts))
    try:
        return bool(condition(op))
    except ValueError:
        if type(condition) is not conditionals.OpIn:
            raise
        return type(op) in condition.condition
