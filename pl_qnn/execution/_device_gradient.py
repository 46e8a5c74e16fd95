"""Running a circuit on an exact simulator of PennyLane's, which differentiates it itself."""

from collections.abc import Sequence
from functools import partial
from itertools import compress, product
from typing import Any

import numpy as np
import pennylane as qml
from autograd import make_vjp
from joblib import cpu_count
from pennylane.measurements import MeasurementProcess
from scipy.linalg import hadamard

from pl_qnn._errors import on_rows
from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.backends import Runner, lock_of
from pl_qnn.circuits import ROTATIONS, Circuit, Lowering, ket_gradient, lower
from pl_qnn.execution._on_device import OnDevice
from pl_qnn.simulators import Cost, Demand, Executor, Run, Task, one_by_one
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import ALL_ROWS

# The most that Lightning was seen to hold for one sample. The other simulators need no less.
_KETS_TO_MEASURE, _KETS_TO_DIFFERENTIATE = 5, 8
_KETS_PER_THREAD = 3  # in which each of its threads sums some of several observables
_MAX_ADJOINT_WIRES = 6  # for the probabilities of more, the shift rule takes fewer sweeps


class DeviceGradient(Executor):
    """A broadcast QNode, with the device's adjoint method or backpropagation."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._measured = runner, OnDevice(runner)

    def cost(self, circuit: Circuit, demand: Demand) -> Cost:
        cost, ket = self._measured.cost(circuit, demand), COMPLEX_BYTES * 2**circuit.n_wires
        has_several = len(circuit.readout) > 1 or circuit.probability_wires
        for_sums = _KETS_PER_THREAD * cpu_count() if has_several and ket > 2**20 else 0
        return cost._replace(
            what=f"Simulating {circuit.n_wires} qubits",
            n_bytes=max(cost.n_bytes, _KETS_TO_MEASURE * ket),
            n_bytes_with_gradients=max(cost.n_bytes, (_KETS_TO_DIFFERENTIATE + for_sums) * ket),
        )

    def run(self, tasks: Sequence[Task]) -> Run:
        return one_by_one(
            [on_rows(task.rows, self._run, task._replace(rows=ALL_ROWS)) for task in tasks]
        )

    def _run(self, task: Task) -> Run:
        lowering, cost = lower(task.circuit), self.cost(task.circuit, Demand(1))
        if any(gate.open and gate.op.name not in ROTATIONS for gate in lowering.circuit.gates):
            return self._measured.run([task])  # only angles broadcast on all devices
        is_free = self._runner.backend.gradient != "adjoint"
        if is_free and len(task.circuit.probability_wires) > _MAX_ADJOINT_WIRES:
            return self._measured.run([task])
        cost.require(gradients=False)
        qnode = _BroadcastQNode(lowering, task.numbers, self._runner)

        def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
            cost.require(gradients=True)
            (cotangent,), d_kets = cotangents, None
            d_angles = qnode.gradient(cotangent, with_inputs or lowering.trains_rows)
            if np.isfinite(cotangent).all() and any(np.isnan(each).any() for each in d_angles):
                # default.mixed gives NaN where an outcome has no chance at all.
                return self._measured.run([task]).pull_back(cotangents, with_inputs)
            if qnode.kets is not None and lowering.wants_ket(with_inputs):
                d_kets = ket_gradient(qnode.results, qnode.kets, cotangent)
            return [lowering.pull_back(task.numbers, d_angles, d_kets, with_inputs)]

        return Run([qnode.results(qnode.kets)], pull_back)


class _BroadcastQNode:
    """Each pass makes a QNode of its own, so that no simulator holds on to its kets in between."""

    def __init__(self, lowering: Lowering, numbers: Numbers, runner: Runner) -> None:
        self._lowering, self._runner = lowering, runner
        self._angles, self.kets = lowering.angles(numbers), lowering.kets(numbers)
        self._ket_bytes = COMPLEX_BYTES * 2**lowering.circuit.n_wires
        self._lock = lock_of(runner.backend.device or runner.name)

    def results(self, kets: np.ndarray | None) -> np.ndarray:
        """The results if the rows start in these kets."""
        by_row, shared = self._angles
        qnode = self._qnode(self._lowering.circuit.readout, diff_method=None)
        parts = chunks(len(by_row), _KETS_TO_MEASURE * self._ket_bytes)
        with self._lock:
            return np.concatenate(
                [_call(by_row[rows], shared, kets, rows, qnode) for rows in parts]
            )

    def gradient(self, cotangent: np.ndarray, with_rows: bool) -> Numbers:
        """The gradient by the angles."""
        method = "adjoint" if self._runner.backend.gradient == "adjoint" else "best"
        (by_row, shared), readout = self._angles, self._lowering.circuit.readout
        if wires := self._lowering.circuit.probability_wires:  # the adjoint method takes none
            readout, cotangent = _parities(wires), cotangent @ _from_parities(len(wires)).T
        qnode = self._qnode(readout, diff_method=method, device_vjp=None)
        differentiate, total = make_vjp(_call, (0, 1) if with_rows else (1,)), self._angles.zeros()
        for rows in chunks(len(by_row), self._ket_bytes * len(self._lowering.circuit.gates) // 8):
            with self._lock, np.errstate(all="ignore"):
                back, _ = differentiate(by_row[rows], shared, self.kets, rows, qnode)
                gradients = back(cotangent[rows])
            total.shared[:] += gradients[-1]
            if with_rows:
                total.by_row[rows] = gradients[0]
        return total

    def _qnode(self, readout: Sequence[MeasurementProcess], **options: str | None) -> qml.QNode:
        apply = partial(self._apply, readout)
        return self._runner.qnode(apply, self._lowering.circuit.n_wires, **options)

    def _apply(
        self,
        readout: Sequence[MeasurementProcess],
        by_row: Any,
        shared: Any,
        kets: np.ndarray | None,
    ) -> MeasurementProcess | list[MeasurementProcess]:
        circuit = self._lowering.circuit
        if kets is not None:
            qml.StatePrep(kets if len(kets) > 1 else kets[0], self._lowering.ket_wires)
        for gate, slots in zip(circuit.gates, circuit.slots, strict=True):
            if isinstance(gate.op, qml.ControlledQubitUnitary):  # Lightning's adjoint fails on it
                qml.QubitUnitary(gate.op.matrix(), gate.op.wires)
                continue
            qml.apply(gate.bind((by_row if p.by_row else shared)[..., s.start] for p, s in slots))
        applied = [qml.apply(measurement) for measurement in readout]
        return applied[0] if readout[0].obs is None else applied


@qml.QueuingManager.stop_recording()
def _parities(wires: Sequence[int]) -> list[MeasurementProcess]:
    """The expectation of each product of Z on these wires, but for the empty one."""
    subsets = list(product((False, True), repeat=len(wires)))[1:]
    return [qml.expval(qml.prod(*map(qml.Z, compress(wires, subset)))) for subset in subsets]


def _from_parities(n_wires: int) -> np.ndarray:
    """The probabilities are the :func:`_parities` times this matrix, plus a constant."""
    return hadamard(2**n_wires)[1:] / 2**n_wires


def _call(by_row: Any, shared: Any, kets: np.ndarray | None, rows: slice, qnode: qml.QNode) -> Any:
    results = qnode(by_row, shared, kets if kets is None or len(kets) == 1 else kets[rows])
    # Adding zeros gives each result a sample axis, even if no gate has one.
    if not isinstance(results, list | tuple):  # probabilities
        return results + np.zeros((len(by_row), 1))
    return qml.math.stack([result + np.zeros(len(by_row)) for result in results], axis=1)
