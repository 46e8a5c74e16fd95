"""Zhao and Gao's networks: quantum and classical layers on real vectors."""

from pl_qnn.qdnn._dense import Dense
from pl_qnn.qdnn._function_layer import FunctionLayer
from pl_qnn.qdnn._network import QDNN
from pl_qnn.qdnn._quantum_layer import QuantumLayer

__all__ = ["QDNN", "Dense", "FunctionLayer", "QuantumLayer"]
