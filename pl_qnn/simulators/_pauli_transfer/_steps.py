"""The steps of a noisy circuit. A wire starts in ``|0>``, and is traced out after its last use."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from scipy import sparse

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits import IDLE, MAX_MATRIX_WIRES, PAULIS, Gate, Parameter, expand, pauli_word
from pl_qnn.simulators._pauli_transfer._basis import to_paulis, transfer_matrix

Wires: TypeAlias = tuple[Any, ...]

_POWERS = dict.fromkeys(["BitFlip", "PhaseFlip", "DepolarizingChannel"], 2.0)
_POWERS |= dict.fromkeys(["AmplitudeDamping", "PhaseDamping"], 0.5)
_MAX_TRANSFER_WIRES = 3  # a wider unitary is cheaper to apply as it is
_MAX_DENSE_ENTRIES = 2**16


class Columns(NamedTuple):
    """Which of a run's numbers a step reads."""

    by_row: bool
    where: slice


def waves(angles: np.ndarray) -> np.ndarray:
    """A rotation's weights ``(1, cos t, sin t)`` along a last axis, then their derivatives."""
    weights = np.zeros((2, *angles.shape, 3))
    weights[0, ..., 0] = 1
    weights[0, ..., 1] = weights[1, ..., 2] = np.cos(angles)
    weights[0, ..., 2] = np.sin(angles)
    weights[1, ..., 1] = -weights[0, ..., 2]
    return weights


def _powers(name: str, strengths: np.ndarray) -> np.ndarray:
    """The same for a channel of ``_POWERS``, whose weights are ``(1, p, (1 - p) ** power)``."""
    if np.count_nonzero(wrong := (strengths < 0) | (strengths > 1)):
        first = strengths[wrong][0]
        raise ValueError(f"The strength of a {name} must be between 0 and 1; got {first}.")
    power, rest, weights = _POWERS[name], 1 - strengths, np.zeros((2, *strengths.shape, 3))
    weights[0, ..., 0] = weights[1, ..., 1] = 1
    weights[0, ..., 1], weights[0, ..., 2] = strengths, rest**power
    weights[1, ..., 2] = -power * np.maximum(rest, 1e-14) ** (power - 1)
    return weights


_WEIGHTS = {name: partial(_powers, name) for name in _POWERS}


class Transfer(NamedTuple):
    """A fixed transfer matrix, or a sum of three ``terms`` whose ``weights`` follow a number."""

    wires: Wires
    terms: np.ndarray
    columns: Columns | None = None
    weights: Callable[[np.ndarray], np.ndarray] = waves


class Unitary(NamedTuple):
    """A fixed matrix, or one whose entries are columns, each real part before its imaginary one."""

    wires: Wires
    matrix: np.ndarray | None
    columns: Columns | None = None


class OpenChannel(NamedTuple):
    """A channel whose open parameters are columns."""

    wires: Wires
    gate: Gate
    columns: Columns


class MatrixPerRow(NamedTuple):
    """A map whose matrix comes with each run, one per sample, such as a state's preparation.

    If it has ``n_results``, it also reads its qubits out, and the first wire then stands for those.
    """

    wires: Wires
    n_results: int = 0


class Read(NamedTuple):
    """Turns qubits into results, ``vector @ matrix``. The first wire then stands for those."""

    wires: Wires
    matrix: Any


class Discard(NamedTuple):
    """Traces qubits out. Their wires start again in ``|0>``."""

    wires: Wires


NoisyStep: TypeAlias = Transfer | Unitary | OpenChannel | MatrixPerRow | Read | Discard


@qml.QueuingManager.stop_recording()
def steps_of(gate: Gate, slots: Sequence[tuple[Parameter, slice]]) -> list[NoisyStep]:
    """The steps of one gate of a lowered circuit, which reads the numbers in these slots."""
    op = gate.op
    if not slots:
        return fixed_steps([op])
    columns = Columns(slots[0][0].by_row, slice(slots[0][1].start, slots[-1][1].stop))
    if op.name in _POWERS:
        return [Transfer(op.wires.labels, _channel_terms(op.name), columns, _WEIGHTS[op.name])]
    if isinstance(op, qml.operation.Channel):
        return [OpenChannel(op.wires.labels, gate, columns)]
    if op.name == "QubitUnitary":
        return [Unitary(op.wires.labels, None, columns)]
    return _rotation(op, columns)


@qml.QueuingManager.stop_recording()
def fixed_steps(operations: Iterable[Operator]) -> list[NoisyStep]:
    """The steps of operations that hold all their numbers."""
    acting = (op for op in operations if op.name not in IDLE and op.name != "GlobalPhase")
    return [step for op in acting for step in _fixed(op)]


def read_probabilities(wires: Sequence[Any]) -> list[NoisyStep]:
    """Steps after which each of the wires stands for its two outcomes."""
    return [Read((wire,), np.array([[1, 1], [0, 0], [0, 0], [1, -1]]) / 2) for wire in wires]


def read_expectations(observables: Sequence[Operator]) -> Read:
    """The step that gives each observable's expectation."""
    wires = tuple(sorted({wire for observable in observables for wire in observable.wires}))
    strides = {wire: 4**place for place, wire in enumerate(reversed(wires))}
    entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for column, coefficient, factors in expand(observables):
        rows, values = np.zeros(1, int), np.array([coefficient])
        for factor in factors:
            own = to_paulis(factor.matrix).reshape((4,) * len(factor.wires)) / len(factor.matrix)
            places = np.dot([strides[wire] for wire in factor.wires], np.nonzero(own))
            rows, values = np.add.outer(rows, places).ravel(), np.kron(values, own[own != 0])
        entries.append((values, rows, np.full(len(rows), column)))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    shape = 4 ** len(wires), len(observables)
    matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
    return Read(wires, matrix.toarray() if shape[0] * shape[1] <= _MAX_DENSE_ENTRIES else matrix)


def _fixed(op: Operator) -> list[NoisyStep]:
    wires = op.wires.labels
    if op.name == "ResetError" and op.data == (1, 0):
        return [Discard(wires)]
    if isinstance(op, qml.operation.Channel):
        n_bytes = 4 * COMPLEX_BYTES * 16 ** len(wires)
        require_memory(n_bytes, f"Simulating a {op.name} on {len(wires)} qubits")
        operators = op.kraus_matrices()
    elif not op.has_matrix or (len(wires) > MAX_MATRIX_WIRES and op.name != "QubitUnitary"):
        return fixed_steps(op.decomposition())
    elif len(wires) > _MAX_TRANSFER_WIRES:
        return [Unitary(wires, np.asarray(op.matrix(), dtype=complex))]
    else:
        operators = [op.matrix()]
    if len(wires) > 2:
        return [Transfer(wires, transfer_matrix(operators)[None])]
    return [Transfer(wires, _small_transfer(np.array(operators, complex).tobytes(), len(wires)))]


@lru_cache(maxsize=1024)
def _small_transfer(operators: bytes, n_wires: int) -> np.ndarray:
    matrices = np.frombuffer(operators, complex).reshape(-1, 2**n_wires, 2**n_wires)
    return transfer_matrix(matrices)[None]


def _rotation(op: Operator, columns: Columns) -> list[NoisyStep]:
    """A rotation about a Pauli word. A long word is gathered on its last wire and back again."""
    letters = pauli_word(op)
    wires = tuple(letters)
    if len(wires) <= 2:
        return (
            [Transfer(wires, _rotation_terms("".join(letters.values())), columns)] if wires else []
        )
    turns = {"X": qml.Hadamard, "Y": qml.SX, "Z": qml.Identity}
    gather = [turns[letter](wire) for wire, letter in letters.items()]
    gather += [qml.CNOT([wire, wires[-1]]) for wire in wires[:-1]]
    spread = [qml.adjoint(gate) for gate in reversed(gather)]
    turn = Transfer(wires[-1:], _rotation_terms("Z"), columns)
    return [*fixed_steps(gather), turn, *fixed_steps(spread)]


@lru_cache
def _channel_terms(name: str) -> np.ndarray:
    """The three terms, from the transfer matrices at three strengths."""
    strengths = np.array([0.1, 0.5, 0.9])
    matrices = [transfer_matrix(getattr(qml, name).compute_kraus_matrices(p)) for p in strengths]
    return np.tensordot(np.linalg.inv(_powers(name, strengths)[0]), matrices, 1)


@lru_cache
def _rotation_terms(letters: str) -> np.ndarray:
    word = reduce(np.kron, [PAULIS[letter] for letter in letters])
    still = np.eye(len(word))
    none, quarter, half = (transfer_matrix([u]) for u in (still, still - 1j * word, word))
    return np.array([none + half, none - half, quarter - none - half]) / 2
