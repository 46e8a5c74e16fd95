"""Running a layer's circuit on an exact simulator of PennyLane's, which differentiates it."""

from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from autograd import make_vjp
from joblib import cpu_count

from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.backends import Method, Runner, choose_method, lock_of
from pl_qnn.circuits import Circuit, ket_gradient, lower
from pl_qnn.qdnn._measured import run_measured
from pl_qnn.qdnn._simulated import Outcome
from pl_qnn.simulators import require_kets
from pl_qnn.symbolic import Numbers

# The most that Lightning was seen to hold for one sample. The other simulators need no less.
_KETS_TO_MEASURE, _KETS_TO_DIFFERENTIATE = 5, 8


def require_room_for_gradients(runner: Runner, n_wires: int) -> None:
    """Refuse before the forward pass what a simulator could not differentiate after it."""
    if choose_method(runner, unitary=True, ours_is_fastest=False) is Method.DEVICE_GRADIENT:
        require_kets(n_wires, _KETS_TO_DIFFERENTIATE)


def run_differentiable(circuit: Circuit, numbers: Numbers, runner: Runner) -> Outcome:
    """A broadcast QNode, with the device's adjoint method or backpropagation."""
    lowering = lower(circuit)
    simple, n_wires = lowering.circuit, circuit.n_wires
    if runner.backend.noise_model is not None or any(
        gate.open and not (gate.op.has_matrix and gate.op.ndim_params == (0,))
        for gate in simple.gates
    ):
        return run_measured(circuit, numbers, runner)  # only angles broadcast on all devices
    (sample, shared), first_kets = lowering.angles(numbers), lowering.kets(numbers)
    state_bytes = COMPLEX_BYTES * 2**n_wires

    def function(sample: Any, shared: Any, kets: np.ndarray | None) -> list[Any]:
        if kets is not None:
            qml.StatePrep(kets if len(kets) > 1 else kets[0], lowering.ket_wires)
        for gate, slots in zip(simple.gates, simple.slots, strict=True):
            qml.apply(gate.bind((sample if p.by_row else shared)[..., s.start] for p, s in slots))
        return [qml.expval(observable) for observable in circuit.observables]

    # Each pass makes a QNode of its own, so that no simulator holds on to its kets in between.
    def expectations(sample: Any, shared: Any, kets: Any, rows: slice, qnode: Any) -> Any:
        results = qnode(sample, shared, kets if kets is None or len(kets) == 1 else kets[rows])
        # Adding zeros gives each result a sample axis, even if no gate has one.
        return qml.math.stack([result + np.zeros(len(sample)) for result in results], axis=1)

    def measure(kets: np.ndarray | None) -> np.ndarray:
        require_kets(n_wires, _KETS_TO_MEASURE)
        run = partial(expectations, qnode=runner.qnode(function, n_wires, diff_method=None))
        parts = chunks(len(sample), _KETS_TO_MEASURE * state_bytes)
        with lock_of(runner.backend.device or ""):
            return np.concatenate([run(sample[rows], shared, kets, rows) for rows in parts])

    def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        if len(circuit.observables) > 1:  # each of Lightning's threads sums some in kets of its own
            require_kets(n_wires, _KETS_TO_DIFFERENTIATE + 3 * cpu_count())
        method = "adjoint" if runner.backend.gradient == "adjoint" else "best"
        qnode = runner.qnode(function, n_wires, diff_method=method, device_vjp=None)
        with_rows = with_inputs or lowering.trains_rows
        differentiate = make_vjp(expectations, (0, 1) if with_rows else (1,))
        d_by_row, d_shared, d_kets = np.zeros(sample.shape), np.zeros(len(shared)), None
        for rows in chunks(len(sample), state_bytes * len(simple.gates) // 8):
            with lock_of(runner.backend.device or ""):
                back, _ = differentiate(sample[rows], shared, first_kets, rows, qnode)
                gradients = back(cotangent[rows])
            d_shared += gradients[-1]
            if with_rows:
                d_by_row[rows] = gradients[0]
        if first_kets is not None and lowering.wants_ket(with_inputs):
            d_kets = ket_gradient(measure, first_kets, cotangent)
        return lowering.pull_back(numbers, Numbers(d_by_row, d_shared), d_kets, with_inputs)

    return measure(first_kets), pull_back
