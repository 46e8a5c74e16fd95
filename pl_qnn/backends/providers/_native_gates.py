"""Writing a circuit in the gates that a Braket chip really does, up to a global phase.

All one-qubit gates between two entangling gates are multiplied together first. Neither Braket nor
PennyLane has rules that end in these gates.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import pi
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits import euler_angles

_NEGLIGIBLE = 1e-12  # an angle
_H, _X, _Z = (gate.compute_matrix() for gate in (qml.H, qml.X, qml.Z))
_QUARTER_X, _BACK_X = (qml.RX.compute_matrix(angle) for angle in (pi / 2, -pi / 2))
_BACK_Z = qml.RZ.compute_matrix(-pi / 2)
_I = np.eye(2)


class Pulse(NamedTuple):
    """One native gate, under Braket's name for it."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()


class _Entangler(NamedTuple):
    """CZ as ``rounds`` of one-qubit gates on the two qubits, with the native gate between them."""

    angles: tuple[float, ...]
    rounds: Sequence[tuple[np.ndarray, np.ndarray]]
    flip: np.ndarray | None = None  # on the first qubit before and after, it inverts the gate


_AROUND_XX = [(_H, _H), (_BACK_Z @ _H, _BACK_Z @ _H)]
_ENTANGLERS = {  # the best first
    "cz": _Entangler((), [(_I, _I), (_I, _I)]),
    "zz": _Entangler((pi / 2,), [(_I, _I), (_BACK_Z, _BACK_Z)], _X),
    "xx": _Entangler((pi / 2,), _AROUND_XX, _Z),
    "ms": _Entangler((0.0, 0.0, pi / 2), _AROUND_XX, _Z),
    "iswap": _Entangler(
        (), [(_I, _BACK_X), (_Z @ _BACK_X, _I), (_BACK_Z @ _Z, _BACK_Z @ _QUARTER_X)], _Z
    ),
}
_ROTATIONS = (("prx",), ("gpi", "gpi2"), ("rx", "rz"))


class NativeGates:
    """The gates that a chip lists for a verbatim box. ``order`` turns a pair as the chip has it."""

    def __init__(self, names: Iterable[str], order: Callable[[int, int], tuple[int, int]]) -> None:
        self._names, self._order = {name.lower() for name in names}, order
        self._entangler = next((name for name in _ENTANGLERS if name in self._names), "")
        if not (self._entangler and any(map(self._names.issuperset, _ROTATIONS))):
            raise ValueError(
                f"verbatim=True needs one of {', '.join(_ENTANGLERS)}, with prx, gpi and gpi2, or "
                f"rx and rz. This chip has {', '.join(sorted(self._names))}. Make the device "
                "without verbatim=True."
            )

    def translate(self, gates: Iterable[Operator], measured: Sequence[int]) -> list[Pulse]:
        """The pulses for one-qubit gates and CNOTs. Each measured qubit gets at least one."""
        entangler, pulses = _ENTANGLERS[self._entangler], []
        waiting: dict[int, np.ndarray] = defaultdict(lambda: _I)
        for qubits, matrix in _around_cz(gates):
            if matrix is not None:
                waiting[qubits[0]] = matrix @ waiting[qubits[0]]
                continue
            pair = self._order(*qubits)
            for number, turns in enumerate(entangler.rounds):
                if number:
                    pulses += [p for q in pair for p in self._one_qubit(waiting.pop(q), q)]
                    pulses.append(Pulse(self._entangler, pair, entangler.angles))
                for qubit, turn in zip(pair, turns, strict=True):
                    waiting[qubit] = turn @ waiting[qubit]
        pulses += [p for qubit, matrix in waiting.items() for p in self._one_qubit(matrix, qubit)]
        used = {qubit for pulse in pulses for qubit in pulse.qubits}
        return pulses + [p for qubit in measured if qubit not in used for p in self._idle(qubit)]

    def folded(self, pulses: Iterable[Pulse], scale: int) -> list[Pulse]:
        """Each pulse ``G`` replaced by ``G (G^-1 G) ...``, with ``scale`` pulses in all."""
        folded = []
        for pulse in pulses:
            folded.append(pulse)
            if pulse.name != "rz":  # which is done in software, and has no noise
                folded += [*self._inverse(pulse), pulse] * (scale // 2)
        return folded

    def _inverse(self, pulse: Pulse) -> list[Pulse]:
        """Chips take few angles, so an entangling gate is not inverted by a negative one."""
        name, qubits, angles = pulse
        if name == "rx":
            return [Pulse(name, qubits, (-angles[0],))]
        if name in ("prx", "gpi2"):
            return [Pulse(name, qubits, (*angles[:-1], _wrapped(angles[-1] + pi)))]
        flip = _ENTANGLERS[name].flip if name in _ENTANGLERS else None
        around = [] if flip is None else self._one_qubit(flip, qubits[0])
        return [*around, pulse, *around]

    def _one_qubit(self, matrix: np.ndarray, qubit: int) -> list[Pulse]:
        """From the angles of ``RZ(last) RY(tilt) RZ(first)``, where ``0 <= tilt <= pi``."""
        first, tilt, last = euler_angles(matrix)
        turn, axis = _wrapped(first + last), pi / 2 - first
        half_turn_axis = _wrapped(axis + (first + last) / 2)
        steps: list[tuple[str, tuple[float, ...]]]
        if tilt < _NEGLIGIBLE and abs(turn) < _NEGLIGIBLE:
            steps = []
        elif tilt < _NEGLIGIBLE and "rz" in self._names:
            steps = [("rz", (turn,))]
        elif "prx" in self._names:
            steps = [("prx", (pi - tilt, _wrapped(axis + pi))), ("prx", (pi, half_turn_axis))]
            steps = steps[1:] if pi - tilt < _NEGLIGIBLE else steps
        elif "gpi2" in self._names and pi - tilt < _NEGLIGIBLE:
            steps = [("gpi", (half_turn_axis,))]
        elif "gpi2" in self._names:
            phases = map(_wrapped, (-first, (last - first - tilt) / 2, last))
            steps = [(name, (p,)) for name, p in zip(("gpi2", "gpi", "gpi2"), phases, strict=True)]
        else:  # rx takes only multiples of a quarter turn
            angles = (_wrapped(first), pi / 2, tilt, -pi / 2, _wrapped(last))
            steps = [("rx" if i % 2 else "rz", (angle,)) for i, angle in enumerate(angles)]
        return [Pulse(name, (qubit,), angles) for name, angles in steps]

    def _idle(self, qubit: int) -> list[Pulse]:
        if "rz" in self._names:
            return [Pulse("rz", (qubit,), (0.0,))]
        if "prx" in self._names:
            return [Pulse("prx", (qubit,), (0.0, 0.0))]
        return [Pulse("gpi", (qubit,), (0.0,))] * 2


def _around_cz(gates: Iterable[Operator]) -> Iterator[tuple[list[int], np.ndarray | None]]:
    """Qubits with the matrix of a one-qubit gate, or with ``None`` for CZ."""
    for gate in gates:
        qubits = gate.wires.tolist()
        if gate.name == "CNOT":
            yield from [(qubits[1:], _H), (qubits, None), (qubits[1:], _H)]
        elif len(qubits) == 1 and gate.has_matrix:
            yield qubits, gate.matrix()
        else:
            raise ValueError(f"{gate.name} cannot be written in the chip's native gates.")


def _wrapped(angle: float) -> float:
    return (angle + pi) % (2 * pi) - pi
