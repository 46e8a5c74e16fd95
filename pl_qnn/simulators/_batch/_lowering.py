"""From PennyLane's gates and observables to the tables that the kernels read."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from pl_qnn.simulators._batch._tables import (
    AXIS,
    DIAGONAL,
    ENTRY,
    MATRIX,
    ONE_WIRE,
    PAULI,
    STEP,
    SUPPLIED,
    Tables,
)
from pl_qnn.simulators._batch._terms import PAULIS, Term

Role: TypeAlias = Literal["fixed", "sample", "shared"]
_Axis: TypeAlias = tuple[int, float, float, float]

# Each gate is exp(i phase t) exp(-i t P / 2), where P has this letter on each of its wires.
_ROTATIONS = {
    "RX": ("X", 0.0),
    "RY": ("Y", 0.0),
    "RZ": ("Z", 0.0),
    "IsingXX": ("X", 0.0),
    "IsingYY": ("Y", 0.0),
    "IsingZZ": ("Z", 0.0),
    "MultiRZ": ("Z", 0.0),
    "PhaseShift": ("Z", 0.5),
    "U1": ("Z", 0.5),
    "GlobalPhase": ("I", -1.0),
    "PauliRot": ("", 0.0),  # brings its own word
}
_UNIT_AXES = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}
_IDLE = {"Identity", "Barrier", "WireCut"}
_MAX_MATRIX_WIRES = 6


def is_native(op: Any, role: Role = "shared") -> bool:
    """Whether a program takes ``op`` in this role without decomposing it.

    A gate with a variable angle has one angle and obeys the two-term shift rule. A fixed gate may
    also be anything small that has a matrix.
    """
    if op.name in _ROTATIONS:
        return True
    if role != "fixed" or op.batch_size is not None:
        return False
    if op.name in _IDLE or op.name == "QubitUnitary":
        return True
    return op.has_matrix and (len(op.wires) <= _MAX_MATRIX_WIRES or not op.has_decomposition)


def count_columns(op: Any) -> int:
    """The numbers that a variable gate reads: an angle, or the parts of a matrix's entries."""
    return 2 * 4 ** len(op.wires) if op.name == "QubitUnitary" else 1


class _TableBuilder:
    """Appends steps, with the masks that the wires have at that point of the circuit."""

    def __init__(self, n_wires: int) -> None:
        self.flips = [1 << (n_wires - 1 - wire) for wire in range(n_wires)]
        self.signs = list(self.flips)
        self.steps: list[tuple[Any, ...]] = []
        self.axes: list[_Axis] = []
        self.entries: list[tuple[int, int, complex]] = []
        self.spectators: list[int] = []

    def relabel(self, op: Any) -> None:
        """Account for a CNOT or a SWAP. Doing so twice undoes it."""
        first, second = op.wires
        if op.name == "CNOT":
            self.flips[first] ^= self.flips[second]
            self.signs[second] ^= self.signs[first]
        else:
            for masks in (self.flips, self.signs):
                masks[first], masks[second] = masks[second], masks[first]

    def add_one_wire(self, wire: int, axes: list[_Axis]) -> None:
        rows = len(self.axes), len(self.axes) + len(axes)
        self.steps.append((ONE_WIRE, self.flips[wire], self.signs[wire], *rows, 0, 0, 0, 0))
        self.axes += axes

    def add_pauli(self, word: dict[Any, str], column: int, factor: complex = 1) -> None:
        flip = sign = 0
        for wire, letter in word.items():
            flip ^= self.flips[wire] if letter in "XY" else 0
            sign ^= self.signs[wire] if letter in "YZ" else 0
            factor *= 1j if letter == "Y" else 1  # Y = i X Z
        self.steps.append((PAULI, flip, sign, 0, 0, column, 0, 0, factor))

    def add_matrix(self, wires: Sequence[Any], matrix: Any, column: int = 0) -> None:
        matrix = sparse.coo_array(matrix)
        self._add_entries(MATRIX, wires, matrix.row, matrix.col, matrix.data, column)

    def add_supplied(self, wires: Sequence[Any], column: int) -> None:
        rows, columns = np.divmod(np.arange(4 ** len(wires)), 2 ** len(wires))
        self._add_entries(SUPPLIED, wires, rows, columns, np.zeros(len(rows)), column)

    def add_diagonal(self, wires: Sequence[Any], diagonal: np.ndarray) -> None:
        places = np.flatnonzero(diagonal != 1)
        self._add_entries(DIAGONAL, wires, places, places, diagonal[places], 0)

    def _add_entries(
        self, kind: int, wires: Sequence[Any], rows: Any, columns: Any, values: Any, observable: int
    ) -> None:
        offsets = positions([self.flips[wire] for wire in wires])
        others = [flip for wire, flip in enumerate(self.flips) if wire not in wires]
        span, n_bases = (len(self.entries), len(self.entries) + len(values)), 2 ** len(others)
        self.steps.append((kind, 0, 0, *span, observable, len(self.spectators), n_bases, 0))
        self.entries += zip(offsets[rows], offsets[columns], values, strict=True)
        self.spectators += [*reversed(others), 0]  # the Gray code looks one step past its end

    def tables(self) -> Tables:
        return Tables(
            np.array(self.steps, dtype=STEP),
            np.array(self.axes, dtype=AXIS),
            np.array(self.entries, dtype=ENTRY),
            np.array(self.spectators, dtype=np.int64),
        )


def positions(flips: Sequence[int]) -> np.ndarray:
    """Where each basis state of some wires is stored, given those wires' flip masks."""
    places = np.zeros(1, dtype=np.int64)
    for flip in reversed(flips):
        places = np.concatenate([places, places ^ flip])
    return places


class Gates:
    """A circuit as tables. Its angles are numbered: by sample, then shared, then fixed.

    The kernels leave out the global phase ``fixed_phase + phases @ angles``.
    """

    def __init__(self, operations: Sequence[Any], roles: Sequence[Role], n_wires: int) -> None:
        self.n_sample, self.n_shared = (
            sum(count_columns(op) for op, r in zip(operations, roles, strict=True) if r == role)
            for role in ("sample", "shared")
        )
        self.is_angle = np.ones(self.n_sample + self.n_shared, dtype=bool)
        self.supplied: list[tuple[int, int]] = []  # each such matrix's first column and size
        self.phases = np.zeros(self.n_sample + self.n_shared)
        self.fixed_phase = 0.0
        self.unitary = True  # so that the gates can be undone
        self._fixed_angles: list[float] = []
        self._builder = _TableBuilder(n_wires)
        self._waiting: dict[int, list[_Axis]] = defaultdict(list)  # rotations yet to be fused

        # Start from the order of amplitudes that the CNOTs will turn into PennyLane's.
        for op in reversed(operations):
            if op.name in ("CNOT", "SWAP"):
                self._builder.relabel(op)
        self.initial_flips = list(self._builder.flips)
        self.barriers = [0]  # in steps: the start, each Barrier and the end
        columns = {"sample": 0, "shared": self.n_sample}
        for op, role in zip(operations, roles, strict=True):
            if role == "fixed":
                self._add_fixed(op)
                continue
            column = columns[role]
            columns[role] += count_columns(op)
            if op.name == "QubitUnitary":
                self._flush(op.wires)
                self._builder.add_supplied(op.wires, column)
                self.is_angle[column : columns[role]] = False
                self.supplied.append((column, 2 ** len(op.wires)))
            else:
                self.phases[column] = self._add_rotation(op, column)
        self._flush(range(n_wires))
        self.barriers.append(len(self._builder.steps))
        self.tables = self._builder.tables()
        self.fixed_turns = np.exp(0.5j * np.array(self._fixed_angles))
        self.shifts = self._locate_angles()

    def find_first_shared_step(self) -> int:
        """The first step that reads a shared number, or the number of steps if none does."""
        steps = self.tables.steps
        rotations = self.shifts[self.shifts[:, 1] >= self.n_sample, 0]
        matrices = np.flatnonzero((steps["kind"] == SUPPLIED) & (steps["column"] >= self.n_sample))
        return int(min([len(steps), *rotations, *matrices]))

    def count_parallel(self, first_step: int) -> int:
        """How many steps in a row, from ``first_step`` on, are one-wire gates that commute."""
        masks: list[tuple[int, int]] = []
        for kind, flip, sign, *_ in self.tables.steps[first_step:].tolist():
            crossings = (bits for f, s in masks for bits in (flip & s, sign & f))
            if kind != ONE_WIRE or any(bits.bit_count() % 2 for bits in crossings):
                break
            masks.append((flip, sign))
        return len(masks)

    def _add_fixed(self, op: Any) -> None:
        if op.name in _ROTATIONS:
            angle = float(op.data[0])
            self.fixed_phase += angle * self._add_rotation(op, self._fix(angle))
        elif op.name in ("CNOT", "SWAP"):
            self._flush(op.wires)
            self._builder.relabel(op)
        elif op.name == "Barrier":
            self._flush(list(self._waiting))
            self.barriers.append(len(self._builder.steps))
        elif op.name in _IDLE:
            pass
        elif len(op.wires) == 1 and (rotation := _as_rotation(op.matrix())):
            phase, angle, (x, y, z) = rotation
            self.fixed_phase += phase
            self._waiting[op.wires[0]].append((self._fix(angle), x, y, z))
        else:
            self._flush(op.wires)
            matrix = op.matrix()
            if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
                self._builder.add_diagonal(op.wires, matrix.diagonal())
            else:
                self._builder.add_matrix(op.wires, matrix)
            self.unitary &= is_unitary(matrix)

    def _add_rotation(self, op: Any, column: int) -> float:
        """Add the gate, and return its global phase for each unit of its angle."""
        letter, phase = _ROTATIONS[op.name]
        letters = letter * len(op.wires) if letter else op.hyperparameters["pauli_word"]
        word = {wire: p for wire, p in zip(op.wires, letters, strict=True) if p != "I"}
        if len(word) == 1:
            [(wire, letter)] = word.items()
            self._waiting[wire].append((column, *_UNIT_AXES[letter]))
        elif word:
            self._flush(word)
            self._builder.add_pauli(word, column)
        elif op.name == "PauliRot":
            return -0.5
        return phase

    def _fix(self, angle: float) -> int:
        self._fixed_angles.append(angle)
        return len(self.phases) + len(self._fixed_angles) - 1

    def _flush(self, wires: Iterable[int]) -> None:
        for wire in wires:
            if wire in self._waiting:
                self._builder.add_one_wire(wire, self._waiting.pop(wire))

    def _locate_angles(self) -> np.ndarray:
        """The step and the column of each variable angle, in the order of the steps."""
        found = []
        for index, (kind, _, _, start, stop, column, *_) in enumerate(self._builder.steps):
            columns = [column] if kind == PAULI else []
            if kind == ONE_WIRE:
                columns = [axis[0] for axis in self._builder.axes[start:stop]]
            found += [(index, column) for column in columns if column < len(self.phases)]
        return np.array(found, dtype=np.int64).reshape(-1, 2)


def _bloch(matrix: np.ndarray) -> np.ndarray:
    """The coefficients of I, X, Y and Z."""
    return np.array([np.vdot(pauli, matrix) for pauli in (np.eye(2), *PAULIS.values())]) / 2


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
    """Tables for the terms. All those on one and the same wire share a step."""
    builder = _TableBuilder(n_wires)
    by_wire: dict[int, list[_Axis]] = defaultdict(list)
    for column, coefficient, factors in terms:
        wires = [wire for factor in factors for wire in factor.wires]
        if len(wires) == 1:
            identity, x, y, z = coefficient * _bloch(factors[0].matrix).real
            by_wire[wires[0]].append((column, x, y, z))
            if identity:
                builder.add_pauli({}, column, identity)
        elif all(factor.letter for factor in factors):
            word = {factor.wires[0]: factor.letter for factor in factors}
            builder.add_pauli(word, column, coefficient)
        else:
            matrices = [sparse.coo_array(factor.matrix) for factor in factors]
            matrix = reduce(lambda a, b: sparse.kron(a, b, format="coo"), matrices)
            builder.add_matrix(wires, coefficient * matrix, column)
    for wire, axes in by_wire.items():
        builder.add_one_wire(wire, axes)
    return builder.tables()
