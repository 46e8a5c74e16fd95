r"""Exact simulation of noisy circuits, in the Pauli basis.

A state of :math:`n` qubits is the real vector of its :math:`4^n` expectations
:math:`v_P = \operatorname{tr}(P \rho)`, in the order II, IX, ... ZZ. Every gate and channel is then
a real matrix, its *transfer matrix*. Vectors are rows, so a step is ``vector @ matrix``.

``_steps`` says what a circuit is made of, ``_schedule`` fuses the steps into the ``_blocks`` that
act on the state, and ``_pauli_program`` runs and differentiates them. It is all NumPy, since
compiling would take longer than most noisy fits.
"""

from pl_qnn.simulators._pauli_transfer._pauli_transfer import PauliTransfer
