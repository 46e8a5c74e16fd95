"""Matrices of gates that hold ``qml.evolve`` or ``qml.exp``, as autograd can differentiate them.

Under autograd PennyLane builds such a matrix from eigenvalues and eigenvectors. For a generator of
several terms the two do not match, and the result is silently wrong.
"""

from copy import copy
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import getval
from pennylane.operation import Operator

_TERMS = 14  # of the Taylor series, which reach rounding error for a norm below 1/4


def with_exact_exponentials(op: Operator) -> Operator:
    """The gate itself, or its matrix if it holds an exponential whose numbers are autograd's."""
    changed = _with_matrices(op)
    return op if changed is op else qml.QubitUnitary(qml.matrix(changed, op.wires), op.wires)


def _with_matrices(op: Operator) -> Operator:
    if isinstance(op, qml.ops.Exp):
        if qml.math.get_interface(op.coeff, *op.base.data) != "autograd":
            return op
        factor = qml.math.reshape(op.coeff, (*qml.math.shape(op.coeff), 1, 1))
        return qml.QubitUnitary(_expm(factor * qml.matrix(op.base)), op.wires)
    if isinstance(op, qml.ops.CompositeOp):
        operands = [_with_matrices(each) for each in op.operands]
        is_same = all(new is old for new, old in zip(operands, op.operands, strict=True))
        return op if is_same else type(op)(*operands)
    if isinstance(op, qml.ops.SymbolicOp) and (base := _with_matrices(op.base)) is not op.base:
        if isinstance(op, qml.ops.Pow) and isinstance(op.z, int) and op.z > 1:
            return qml.prod(*[base] * op.z)  # autograd cannot differentiate a matrix power
        op = copy(op)
        op.hyperparameters["base"] = base
    return op


def _expm(matrix: Any) -> Any:
    """The matrix exponential, by scaling and squaring."""
    norm = np.abs(getval(matrix)).sum(axis=-1).max()
    n_squarings = max(0, int(np.frexp(norm)[1]) + 2)
    small, identity = matrix / 2**n_squarings, np.eye(matrix.shape[-1])
    result = identity + small / _TERMS
    for power in range(_TERMS - 1, 0, -1):
        result = identity + small @ result / power
    for _ in range(n_squarings):
        result = result @ result
    return result
