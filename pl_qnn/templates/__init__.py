"""The papers' building blocks as PennyLane operations, for use in your own QNodes."""

from pl_qnn.templates._data_reuploading import DataReuploading
from pl_qnn.templates._dissipative_layer import DissipativeLayer
from pl_qnn.templates._perceptron import Perceptron
from pl_qnn.templates._qdnn_ansatz import QDNNAnsatz
from pl_qnn.templates._qdnn_encoder import QDNNEncoder
from pl_qnn.templates._shallow_perceptron import ShallowPerceptron, gate_positions

__all__ = [
    "DataReuploading",
    "DissipativeLayer",
    "Perceptron",
    "QDNNAnsatz",
    "QDNNEncoder",
    "ShallowPerceptron",
]
