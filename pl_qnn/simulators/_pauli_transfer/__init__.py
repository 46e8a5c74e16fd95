r"""Exact simulation of noisy circuits, in the Pauli basis.

A state of :math:`n` qubits is the real vector of its :math:`4^n` expectations
:math:`v_P = \operatorname{tr}(P \rho)`, in the order II, IX, ... ZZ. Every gate and channel is then
a real matrix, its *transfer matrix*. Vectors are rows, so a step is ``vector @ matrix``.

``_steps`` says what a circuit is made of, ``_schedule`` fuses the steps into the ``_blocks`` that
act on the state, and ``_program`` runs and differentiates them. It is all NumPy, since compiling
would take longer than most noisy fits.
"""

from pl_qnn.simulators._pauli_transfer._basis import as_matrices, as_numbers, to_matrices, to_paulis
from pl_qnn.simulators._pauli_transfer._pauli_program import PauliProgram, require_paulis
from pl_qnn.simulators._pauli_transfer._steps import (
    Discard,
    MatrixPerRow,
    NoisyStep,
    fixed_steps,
    read_expectations,
    read_probabilities,
    read_zeros,
    steps_of,
)

__all__ = [
    "Discard",
    "MatrixPerRow",
    "NoisyStep",
    "PauliProgram",
    "as_matrices",
    "as_numbers",
    "fixed_steps",
    "read_expectations",
    "read_probabilities",
    "read_zeros",
    "require_paulis",
    "steps_of",
    "to_matrices",
    "to_paulis",
]
