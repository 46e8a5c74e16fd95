"""Circuits whose numbers are left open, and all that follows from their gates alone.

A :class:`Circuit` holds the user's own gates. :func:`lower` turns it into the few kinds of gate
that simulators know, and :func:`shifts` lists the circuits from which a gradient can be measured.
"""

from pl_qnn.circuits._channel_shifts import channel_terms, parameters_in
from pl_qnn.circuits._circuit import (
    Circuit,
    detached,
    holds_same,
    nodes_in,
    recent_circuits,
    symbolic_gate,
)
from pl_qnn.circuits._deferral import defer, deferred, with_outcomes_as_wires
from pl_qnn.circuits._differences import corrected_by_differences, derivative
from pl_qnn.circuits._gate import (
    Gate,
    KetGates,
    Parameter,
    can_rebind,
    count_axes,
    is_tensor,
    rebind,
    reusable,
    structure_key,
    takes_complex,
)
from pl_qnn.circuits._gate_table import (
    GATES,
    IDLE,
    MAX_MATRIX_WIRES,
    PAULIS,
    PREPARATIONS,
    ROTATIONS,
    is_own_template,
    pauli_word,
)
from pl_qnn.circuits._lowering import Lowering, Role, is_wanted, keep_nothing, lower
from pl_qnn.circuits._measurement_settings import Setting, measurement_settings
from pl_qnn.circuits._openqasm import to_openqasm
from pl_qnn.circuits._preparation import prepare, undo
from pl_qnn.circuits._shift_rules import Shift, ShiftRule, has_real_numbers, has_rule, ket_gradient
from pl_qnn.circuits._synthesis import (
    COUPLINGS,
    cnots_in_a_matrix,
    count_cnots,
    decompose_once,
    elementary,
    euler_angles,
    merge_couplings,
)
from pl_qnn.circuits._terms import Factor, Term, expand

__all__: list[str] = []
