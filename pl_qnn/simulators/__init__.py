"""The fast numerics, and the ``qnn.batch`` device."""

from pl_qnn.simulators._batch_device import BatchDevice
from pl_qnn.simulators._isometry import (
    Isometry,
    LayerPlan,
    NetworkChannel,
    Shortcut,
    ket_cotangent,
    working_bytes,
)
from pl_qnn.simulators._pauli_transfer import (
    Discard,
    MatrixPerRow,
    NoisyStep,
    PauliProgram,
    as_matrices,
    as_numbers,
    fixed_steps,
    read_expectations,
    read_probabilities,
    read_zeros,
    require_paulis,
    steps_of,
    to_matrices,
    to_paulis,
)
from pl_qnn.simulators._statevector import Program, beats_lightning, is_native, require_kets

__all__ = ["BatchDevice"]
