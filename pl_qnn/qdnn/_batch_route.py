"""Running a circuit on the batch simulator: the default, and by far the fastest."""

from typing import Any

import numpy as np

from pl_qnn.backends._runner import Runner
from pl_qnn.qdnn._circuit import Circuit, Outcome
from pl_qnn.qdnn._shift_rules import ket_gradient
from pl_qnn.simulators._batch import require_kets


def run_exact(circuit: Circuit, numbers: np.ndarray, shared: np.ndarray, runner: Runner) -> Outcome:
    """Exact expectations, and gradients from one adjoint sweep."""
    angles, initial = _split(circuit, numbers)
    run = circuit.program.run(angles, shared, initial)

    def pull_back(cotangent: np.ndarray, encoder: bool) -> tuple[Any, np.ndarray]:
        with_ket = encoder and initial is not None
        d_numbers, d_shared, d_initial = run.pull_back(cotangent, sample=encoder, initial=with_ket)
        if d_initial is not None and d_numbers is not None:
            d_kets = np.ascontiguousarray(d_initial[:, circuit.ket_positions])
            is_real = angles.shape[1] + d_kets.shape[1] == numbers.shape[1]
            d_numbers = np.hstack([d_numbers, d_kets.real if is_real else d_kets.view(float)])
        return d_numbers, d_shared

    return run.expectations, pull_back


def run_sampled(circuit: Circuit, numbers: np.ndarray, shared: np.ndarray, runner: Any) -> Outcome:
    """Estimates from shots, and gradients by parameter shift with fresh noise in each circuit."""
    program, n_angles = circuit.program, len(circuit.encoder.slots)
    shots_a_circuit = runner.shots * len(circuit.settings)
    noise = {"shots": runner.shots, "rng": runner.rng}

    def measure(rows: np.ndarray) -> np.ndarray:
        runner.charge(len(rows) * shots_a_circuit)
        angles, initial = _split(circuit, rows)
        return program.sampled_expectations(angles, shared, initial, **noise)

    def pull_back(cotangent: np.ndarray, encoder: bool) -> tuple[Any, np.ndarray]:
        runner.charge(len(numbers) * 2 * (len(shared) + encoder * n_angles) * shots_a_circuit)
        angles, initial = _split(circuit, numbers)
        d_numbers, d_shared = program.sampled_pull_back(
            angles, shared, initial, cotangent=cotangent, sample=encoder, **noise
        )
        if d_numbers is not None and initial is not None:
            d_numbers = np.hstack([d_numbers, ket_gradient(measure, numbers, n_angles, cotangent)])
        return d_numbers, d_shared

    return measure(numbers), pull_back


def _split(circuit: Circuit, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The encoder's angles, and the first states of all wires unless they are zeros."""
    if not circuit.encoder.ket_wires:
        return numbers, None
    require_kets(circuit.n_wires, len(numbers))
    initial = np.zeros((len(numbers), 2**circuit.n_wires), complex)
    initial[:, circuit.ket_positions] = circuit.encoder.kets(numbers)
    return numbers[:, : len(circuit.encoder.slots)], initial
