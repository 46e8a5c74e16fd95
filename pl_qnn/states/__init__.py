"""Making, checking and comparing quantum states.

Inside the package a batch of states is a complex array: kets ``(n, d)`` or density matrices
``(n, d, d)``.
"""

from pl_qnn.states._algebra import (
    as_density,
    count_qudits,
    dagger,
    factor,
    name_qudits,
    overlap,
    rotations,
    spectrum,
    unitary_with_columns,
)
from pl_qnn.states._bases import duals, from_traces, reflections, to_traces, tomography_kets, words
from pl_qnn.states._fidelity import fidelities, fidelity, fidelity_and_gradient
from pl_qnn.states._random import random_states, random_unitary
from pl_qnn.states._validation import (
    TOLERANCE,
    CheckedStates,
    check_same_length,
    check_states,
    check_unitary,
)

__all__ = ["fidelity", "random_states", "random_unitary"]
