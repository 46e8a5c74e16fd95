"""Zhao and Gao's networks: quantum and classical layers on real vectors."""

from pl_qnn.qdnn._dense import Dense
from pl_qnn.qdnn._drawing import circuits_to_draw
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.qdnn._from_qiskit import QiskitCircuit, as_function
from pl_qnn.qdnn._function_layer import FunctionLayer
from pl_qnn.qdnn._gate_list import GateList
from pl_qnn.qdnn._layer_functions import (
    describe_function,
    needs_probe,
    probe_role,
    restore_function,
)
from pl_qnn.qdnn._observables import check_observables, describe_observables, restore_observables
from pl_qnn.qdnn._quantum_layer import QuantumLayer
from pl_qnn.qdnn._stack import QDNN

__all__ = ["QDNN", "Dense", "FunctionLayer", "QuantumLayer"]
