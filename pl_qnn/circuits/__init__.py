"""Circuits whose numbers are left open, and how a quantum function becomes one.

A :class:`Circuit` holds the user's own gates. A :class:`Tracer` makes circuits from a function,
with their :class:`Numbers` for a whole batch. :func:`lower` turns a circuit into the few kinds of
gate that simulators know. All that follows from a circuit's structure is kept by :func:`cached`.
"""

from pl_qnn.circuits._circuit import Circuit, cached
from pl_qnn.circuits._expression import Numbers
from pl_qnn.circuits._function import QuantumFunction
from pl_qnn.circuits._lowering import Lowering, lower
from pl_qnn.circuits._tracer import Group, Tracer

__all__ = [
    "Circuit",
    "Group",
    "Lowering",
    "Numbers",
    "QuantumFunction",
    "Tracer",
    "cached",
    "lower",
]
