"""Breaking one gate into parts, in a way that holds for all values of its open parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits._circuit import detached, holds_same, nodes_of, symbolic_gate
from pl_qnn.circuits._gate import Gate, reusable
from pl_qnn.symbolic import Graph, Untraceable, symbols

_POLYNOMIAL = {"add", "subtract", "multiply", "divide", "negative"}


class Placed(NamedTuple):
    """A gate, and for each of its open parameters the nodes of a graph that it reads."""

    gate: Gate
    nodes: list[Sequence[int]]


def decompose(graph: Graph, placed: Placed) -> list[Placed] | None:
    """The parts of a gate, or None if no rule gives the same parts for all values."""
    gate = placed.gate
    if not gate.open:
        parts = gate.op.decomposition() if gate.op.has_decomposition else None
        return parts and [Placed(Gate.fixed(op), []) for op in parts]
    rules = (_bits,) if isinstance(gate.op, qml.BasisState) else (_own, _commuting, _controlled)
    for rule in rules:
        with suppress(Untraceable):
            return _traced(graph, placed, rule)
    return None


def _traced(graph: Graph, placed: Placed, rule: Callable[[Gate, list[Any]], Any]) -> list[Placed]:
    gate, first_node, graph.conditions = placed.gate, len(graph.values), []
    symbolic, plain = [], []
    for parameter, nodes in zip(gate.open, placed.nodes, strict=True):
        shape = parameter.shape + (2,) * parameter.is_complex
        symbolic.append(symbols(graph, np.reshape(nodes, shape), parameter.is_complex))
        plain.append(parameter.value(np.array([graph.values[node] for node in nodes])))
    with graph.recording():
        parts = [symbolic_gate(op, graph) for op in reusable(rule(gate, symbolic))]
        calls = (graph.calls.get(node) for node in range(first_node, len(graph.values)))
        # Angles that are found from a matrix, by arccos and the like, are singular somewhere.
        is_smooth = not gate.op.has_matrix or all(c.function in _POLYNOMIAL for c in calls if c)
        found = [
            Placed(
                detached(part), [*map(nodes_of, [graph] * len(part.open), part.open, part.values)]
            )
            for part in parts
        ]
        gates = [each.gate for each in found]
        is_local = all(gate.op.wires.contains_wires(part.op.wires) for part in parts)
        if is_smooth and is_local and not graph.conditions:
            expected = list(reusable(rule(gate, plain)))
            if holds_same(gates, [each.values for each in gates], expected):
                return found
    raise Untraceable


def _own(gate: Gate, values: list[Any]) -> list[Operator]:
    return _parts(gate.bind(values))


def _parts(op: Operator) -> list[Operator]:
    """PennyLane's decomposition, but for a diagonal, which is linear in its entries as a matrix."""
    if isinstance(op, qml.DiagonalQubitUnitary):
        return [qml.QubitUnitary(np.diag(op.data[0]), op.wires)]
    return op.decomposition()


def _commuting(gate: Gate, values: list[Any]) -> list[Operator]:
    r"""Rotations :math:`e^{i t \sum c P} = \prod e^{i t c P}`, if the generator's words commute."""
    (angle,), words = values, gate.op.generator().simplify()
    if words.pauli_rep is None:
        words = qml.pauli_decompose(qml.matrix(words), wire_order=words.wires, check_hermitian=True)
    terms = words.pauli_rep
    if np.iscomplexobj(angle) or not all(a.commutes_with(b) for a, b in combinations(terms, 2)):
        raise Untraceable
    return [
        qml.PauliRot(-2 * factor.real * angle, "".join(word.values()), list(word))
        if word
        else qml.GlobalPhase(-factor.real * angle)
        for word, factor in terms.items()
    ]


def _controlled(gate: Gate, values: list[Any]) -> list[Operator]:
    """The same controls on each part of a controlled gate."""
    op = gate.bind(values)
    if not isinstance(op, qml.ops.Controlled):
        raise Untraceable
    return [qml.ctrl(part, op.control_wires, op.control_values) for part in _parts(op.base)]


def _bits(gate: Gate, values: list[Any]) -> list[Operator]:
    """A basis state as half turns, each of which is ``-i X``."""
    turns = np.pi * np.rint(values[0])
    return [*map(qml.RX, turns, gate.op.wires), qml.GlobalPhase(-turns.sum() / 2)]
