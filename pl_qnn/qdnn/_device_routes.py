"""Running a circuit on a PennyLane device: by its own gradients, or from measurements alone."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qml
from autograd import make_vjp
from pennylane.operation import Operator

from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.backends._method import Method, choose_method
from pl_qnn.backends._runner import Runner
from pl_qnn.qdnn._circuit import Circuit, Outcome
from pl_qnn.qdnn._shift_rules import ket_gradient
from pl_qnn.qdnn._tracing._skeleton import with_angle
from pl_qnn.simulators._batch import require_kets

# The most that Lightning was seen to hold for one sample. The other simulators need no less.
_KETS_TO_MEASURE, _KETS_TO_DIFFERENTIATE = 5, 8
_MAX_TABLE_WIRES = 10  # up to here a setting asks for probabilities; past it, for the shots


def require_room_for_gradients(runner: Runner, n_wires: int) -> None:
    """Refuse before the forward pass what a simulator could not differentiate after it."""
    if choose_method(runner, unitary=True, ours_is_fastest=False) is Method.DEVICE_GRADIENT:
        require_kets(n_wires, _KETS_TO_DIFFERENTIATE)


def run_differentiable(
    circuit: Circuit, numbers: np.ndarray, shared: np.ndarray, runner: Runner
) -> Outcome:
    """A broadcast QNode on an exact simulator, with the device's adjoint method or backprop."""
    n_angles = len(circuit.encoder.slots)
    state_bytes = COMPLEX_BYTES * 2**circuit.n_wires
    n_gates = len(circuit.encoder.gates) + len(circuit.ansatz.gates)

    def function(angles: Any, shared: Any, kets: np.ndarray) -> list[Any]:
        if circuit.encoder.ket_wires:
            qml.StatePrep(kets, circuit.encoder.ket_wires)
        with qml.QueuingManager.stop_recording():
            gates = circuit.encoder.bound(angles) + circuit.ansatz.bound(shared)
        for gate in gates:
            qml.apply(gate)
        return [qml.expval(observable) for observable in circuit.observables]

    # Each pass makes a QNode of its own, so that no simulator holds on to its kets in between.
    def expectations(angles: Any, shared: Any, rows: np.ndarray, qnode: Any) -> Any:
        results = qnode(angles, shared, circuit.encoder.kets(rows))
        # Adding zeros gives each result a sample axis, even if no gate has one.
        return qml.math.stack([result + np.zeros(len(rows)) for result in results], axis=1)

    def measure(rows: np.ndarray) -> np.ndarray:
        require_kets(circuit.n_wires, _KETS_TO_MEASURE)
        qnode = runner.qnode(function, circuit.n_wires, diff_method=None)
        parts = (rows[chunk] for chunk in chunks(len(rows), _KETS_TO_MEASURE * state_bytes))
        return np.concatenate([expectations(p[:, :n_angles], shared, p, qnode) for p in parts])

    def pull_back(cotangent: np.ndarray, encoder: bool) -> tuple[Any, np.ndarray]:
        method = "adjoint" if runner.backend.gradient == "adjoint" else "best"
        qnode = runner.qnode(function, circuit.n_wires, diff_method=method, device_vjp=None)
        d_numbers, d_shared = np.zeros(numbers.shape), np.zeros(len(shared))
        for chunk in chunks(len(numbers), state_bytes * n_gates // 8):
            rows = numbers[chunk]
            differentiate = make_vjp(expectations, (0, 1) if encoder else (1,))
            gradients = differentiate(rows[:, :n_angles], shared, rows, qnode)[0](cotangent[chunk])
            d_shared += gradients[-1]
            if encoder:
                d_numbers[chunk, :n_angles] = gradients[0]
        if encoder:
            d_numbers[:, n_angles:] = ket_gradient(measure, numbers, n_angles, cotangent)
        return d_numbers, d_shared

    return measure(numbers), pull_back


def run_measured(
    circuit: Circuit, numbers: np.ndarray, shared: np.ndarray, runner: Runner
) -> Outcome:
    """One circuit a sample and setting, and two more for each angle that is differentiated."""
    encoder, ansatz = circuit.encoder, circuit.ansatz
    ansatz_gates, n_angles = ansatz.bound(shared), len(encoder.slots)
    shift, factor = np.pi / 2, 1 / 2
    if runner.backend.gradient == "finite-diff":
        shift, factor = runner.finite_step, 1 / (2 * runner.finite_step)

    def gates_for(row: np.ndarray) -> list[Operator]:
        first = [qml.StatePrep(encoder.kets(row), encoder.ket_wires)] if encoder.ket_wires else []
        return first + encoder.bound(row) + ansatz_gates

    def measure(rows: np.ndarray) -> np.ndarray:
        return np.array(list(_estimates(circuit, map(gates_for, rows), len(rows), runner)))

    def pull_back(cotangent: np.ndarray, with_encoder: bool) -> tuple[Any, np.ndarray]:
        slots = [*encoder.slots] if with_encoder else []
        slots += [len(encoder.gates) + slot for slot in ansatz.slots]
        slots = [slot + bool(encoder.ket_wires) for slot in slots]
        variants = (gates for row in numbers for gates in _shifted(gates_for(row), slots, shift))
        estimates = _estimates(circuit, variants, 2 * len(slots) * len(numbers), runner)
        values = np.reshape(  # (sample, angle, sign)
            [[next(estimates) @ row for _ in range(2 * len(slots))] for row in cotangent],
            (len(numbers), len(slots), 2),
        )
        gradients = factor * (values[:, :, 0] - values[:, :, 1])
        if not with_encoder:
            return None, gradients.sum(axis=0)
        d_kets = ket_gradient(measure, numbers, n_angles, cotangent)
        return np.hstack([gradients[:, :n_angles], d_kets]), gradients[:, n_angles:].sum(axis=0)

    return measure(numbers), pull_back


def _shifted(gates: list[Operator], slots: list[int], shift: float) -> Iterator[list[Operator]]:
    for slot in slots:
        for step in (shift, -shift):
            moved = with_angle(gates[slot], gates[slot].data[0] + step)
            yield [*gates[:slot], moved, *gates[slot + 1 :]]


def _estimates(
    circuit: Circuit, variants: Iterable[list[Operator]], count: int, runner: Runner
) -> Iterator[np.ndarray]:
    """The observables' estimates for ``count`` lists of gates, each run once in each setting."""
    readouts = [_Readout(setting, runner.shots) for setting in circuit.settings]
    runner.require_shots(count * len(readouts) * (runner.shots or 0))  # all of them, or none
    results = runner.stream(readout.tape(gates) for gates in variants for readout in readouts)
    for _ in range(count):
        yield np.sum([readout.estimate(next(results)) for readout in readouts], axis=0)


class _Readout:
    """How one setting is asked of a device, and how its result becomes estimates."""

    def __init__(self, setting: Any, shots: int | None) -> None:
        self._setting, self._shots = setting, shots
        self._n_wires = n_wires = len(setting.wires)
        self._table = None  # (outcome, observable)
        if shots is None or n_wires <= _MAX_TABLE_WIRES:
            bits = np.arange(2**n_wires)[:, None] >> np.arange(n_wires)[::-1] & 1
            self._table = setting.values(bits)
            self._measurement = qml.probs(wires=setting.wires)
        else:
            self._measurement = qml.sample(wires=setting.wires)

    def tape(self, gates: list[Operator]) -> Any:
        """The circuit that measures after ``gates``."""
        operations = [*gates, *self._setting.gates]
        return qml.tape.QuantumScript(operations, [self._measurement], shots=self._shots)

    def estimate(self, result: Any) -> np.ndarray:
        """This setting's share of each observable."""
        if self._table is not None:
            return np.asarray(result) @ self._table
        return self._setting.values(np.reshape(result, (-1, self._n_wires)).astype(int)).mean(0)
