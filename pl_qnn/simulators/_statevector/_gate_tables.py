"""From PennyLane's gates and observables to the tables that the kernels read."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np
from pennylane.operation import Operator
from scipy import sparse

from pl_qnn.circuits import IDLE, MAX_MATRIX_WIRES, PAULIS, ROTATIONS, Role, Term, pauli_word
from pl_qnn.simulators._statevector._regrouping import regroup
from pl_qnn.simulators._statevector._table_steps import (
    Axis,
    TableStep,
    WireMasks,
    pack_tables,
    z_words,
)
from pl_qnn.simulators._statevector._tables import ONE_WIRE, PAULI, SUPPLIED, Tables

_UNIT_AXES = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}


def is_native(op: Operator, role: Role = "shared") -> bool:
    """Whether a program takes ``op`` in this role without decomposing it.

    A gate with a variable angle has one angle and obeys the two-term shift rule. A fixed gate may
    also be anything small that has a matrix.
    """
    if op.name in ROTATIONS:
        return True
    if role != "fixed" or op.batch_size is not None:
        return False
    if op.name in IDLE or op.name == "QubitUnitary":
        return True
    return op.has_matrix and (len(op.wires) <= MAX_MATRIX_WIRES or not op.has_decomposition)


def count_columns(op: Operator) -> int:
    """The numbers that a variable gate reads: an angle, or the parts of a matrix's entries."""
    return 2 * 4 ** len(op.wires) if op.name == "QubitUnitary" else 1


class GateTables:
    """A circuit as tables. Its angles are numbered: by sample, then shared, then fixed.

    The kernels leave out the global phase ``fixed_phase + phases @ angles``.
    """

    def __init__(self, operations: Sequence[Operator], roles: Sequence[Role], n_wires: int) -> None:
        self.n_by_row, self.n_shared = (
            sum(count_columns(op) for op, r in zip(operations, roles, strict=True) if r == role)
            for role in ("by_row", "shared")
        )
        self.is_angle = np.ones(self.n_by_row + self.n_shared, dtype=bool)
        self.supplied: list[tuple[int, int]] = []  # each such matrix's first column and size
        self.phases = np.zeros(self.n_by_row + self.n_shared)
        self.fixed_phase = 0.0
        self.unitary = True  # so that the gates can be undone
        self.barriers = [0]  # in steps: the start, each Barrier and the end
        self._fixed_angles = [0.0]  # the first is for a rotation that does nothing
        self._masks = WireMasks(n_wires)
        self._waiting: dict[int, list[Axis]] = defaultdict(list)  # rotations yet to be fused
        self._layers = [0] * n_wires  # the layer that each wire has reached
        self._section: list[tuple[int, TableStep]] = []  # since the last barrier, with their layers
        self._steps: list[TableStep] = []

        # Start from the order of amplitudes that the CNOTs will turn into PennyLane's.
        for op in reversed(operations):
            if op.name in ("CNOT", "SWAP"):
                self._masks.relabel(op)
        self.initial_flips = list(self._masks.flips)
        columns = {"by_row": 0, "shared": self.n_by_row}
        for op, role in zip(operations, roles, strict=True):
            if role == "fixed":
                self._add_fixed(op)
            else:
                self._add_variable(op, columns[role])
                columns[role] += count_columns(op)
        self._end_section()
        self.tables = pack_tables(self._steps)
        self.fixed_turns = np.exp(0.5j * np.array(self._fixed_angles))
        self.shifts = self._locate_variables()

    def count_parallel(self, first_step: int) -> int:
        """How many steps in a row, from ``first_step`` on, are one-wire gates that commute."""
        masks: list[tuple[int, int]] = []
        for kind, flip, sign, *_ in self._steps[first_step:]:
            crossings = (bits for f, s in masks for bits in (flip & s, sign & f))
            if kind != ONE_WIRE or any(bits.bit_count() % 2 for bits in crossings):
                break
            masks.append((flip, sign))
        return len(masks)

    def _add_variable(self, op: Operator, column: int) -> None:
        if op.name == "QubitUnitary":
            self._add_step(op.wires, self._masks.supplied(op.wires, column))
            self.is_angle[column : column + count_columns(op)] = False
            self.supplied.append((column, 2 ** len(op.wires)))
        else:
            self.phases[column] = self._add_rotation(op, column)

    def _add_fixed(self, op: Operator) -> None:
        if op.name in ROTATIONS:
            angle = float(op.data[0])
            self.fixed_phase += angle * self._add_rotation(op, self._fix(angle))
        elif op.name in ("CNOT", "SWAP"):
            self._join(op.wires)
            self._masks.relabel(op)
        elif op.name == "Barrier":
            self._end_section()
        elif op.name in IDLE:
            pass
        elif len(op.wires) == 1 and (rotation := _as_rotation(op.matrix())):
            phase, angle, (x, y, z) = rotation
            self.fixed_phase += phase
            self._waiting[op.wires[0]].append((self._fix(angle), x, y, z))
        else:
            matrix = op.matrix()
            if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
                self._add_step(op.wires, self._masks.diagonal(op.wires, matrix.diagonal()))
            else:
                self._add_step(op.wires, self._masks.matrix(op.wires, matrix))
            self.unitary &= is_unitary(matrix)

    def _add_rotation(self, op: Operator, column: int) -> float:
        """Add the gate, and return its global phase for each unit of its angle."""
        word = pauli_word(op)
        if len(word) == 1:
            [(wire, letter)] = word.items()
            self._waiting[wire].append((column, *_UNIT_AXES[letter]))
        elif word:
            self._add_step(list(word), self._masks.pauli(word, column))
        elif op.name == "PauliRot":
            return -0.5
        return ROTATIONS[op.name].phase

    def _fix(self, angle: float) -> int:
        self._fixed_angles.append(angle)
        return len(self.phases) + len(self._fixed_angles) - 1

    def _add_step(self, wires: Sequence[int], step: TableStep) -> None:
        self._section.append((self._join(wires), step))

    def _join(self, wires: Sequence[int]) -> int:
        """Fuse the wires' waiting rotations, and return the layer of a gate on all of them."""
        for wire in wires:
            if wire in self._waiting:
                self._layers[wire] += 1
                step = self._masks.one_wire(wire, self._waiting.pop(wire))
                self._section.append((self._layers[wire], step))
        layer = max((self._layers[wire] for wire in wires), default=0)
        for wire in wires:
            self._layers[wire] = layer
        return layer

    def _end_section(self) -> None:
        n_wires = len(self._layers)
        self._join(range(n_wires))
        self._steps += regroup(self._section, n_wires, idle_column=len(self.phases))
        self._section = []
        self.barriers.append(len(self._steps))

    def _locate_variables(self) -> np.ndarray:
        """The step and the column of each variable angle or matrix, in the order of the steps."""
        found = []
        for index, step in enumerate(self._steps):
            columns = [step.column] if step.kind in (PAULI, SUPPLIED) else [a[0] for a in step.axes]
            found += [(index, column) for column in columns if column < len(self.phases)]
        return np.array(found, dtype=np.int64).reshape(-1, 2)


def _bloch(matrix: np.ndarray) -> np.ndarray:
    """The coefficients of I, X, Y and Z."""
    return np.array([np.vdot(pauli, matrix) for pauli in PAULIS.values()]) / 2


def is_unitary(matrices: np.ndarray) -> bool:
    """Whether a matrix, or each of a stack, is undone by its adjoint up to rounding."""
    products = matrices @ matrices.conj().swapaxes(-1, -2)
    return bool(np.abs(products - np.eye(matrices.shape[-1])).max() < 1e-13)


def _as_rotation(matrix: np.ndarray) -> tuple[float, float, np.ndarray] | None:
    """Phase, angle and axis of ``exp(i phase) exp(-i angle (axis . sigma) / 2)``, if unitary."""
    matrix = np.asarray(matrix, dtype=complex)
    if not is_unitary(matrix):
        return None
    phase = np.angle(np.linalg.det(matrix)) / 2
    coefficients = _bloch(matrix * np.exp(-1j * phase))
    vector = -coefficients[1:].imag
    sine = np.linalg.norm(vector)
    axis = vector / sine if sine else np.array(_UNIT_AXES["Z"])
    return phase, 2 * np.arctan2(sine, coefficients[0].real), axis


def lower_observables(terms: Sequence[Term], n_wires: int) -> Tables:
    """Tables for the terms. Those on the same wire share a step, and so do products of Z."""
    masks, steps = WireMasks(n_wires), []
    by_wire: dict[int, list[Axis]] = defaultdict(list)
    for column, coefficient, factors in terms:
        wires = [wire for factor in factors for wire in factor.wires]
        if len(wires) == 1:
            identity, x, y, z = coefficient * _bloch(factors[0].matrix).real
            by_wire[wires[0]].append((column, x, y, z))
            if identity:
                steps.append(masks.pauli({}, column, identity))
        elif all(factor.letter for factor in factors):
            word = {factor.wires[0]: factor.letter for factor in factors}
            steps.append(masks.pauli(word, column, coefficient))
        else:
            matrices = [sparse.coo_array(factor.matrix) for factor in factors]
            matrix = reduce(lambda a, b: sparse.kron(a, b, format="coo"), matrices)
            steps.append(masks.matrix(wires, coefficient * matrix, column))
    for wire, axes in by_wire.items():
        if len(by_wire) == 1 or any(x or y for _, x, y, _ in axes):
            steps.append(masks.one_wire(wire, axes))
        else:
            steps += [masks.pauli({wire: "Z"}, column, z) for column, _, _, z in axes]
    words = [step for step in steps if step.kind == PAULI and not step.flip]
    others = [step for step in steps if step.kind != PAULI or step.flip]
    return pack_tables(others + z_words(words, n_wires))
