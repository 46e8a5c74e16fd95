"""Dissipative networks (Beer et al.; Heilman), and their shortcuts (Liang et al.)."""

from pl_qnn.dissipative._as_channel import PlainCircuit
from pl_qnn.dissipative._kraus import dilation_bytes, fewest, perceptron_size
from pl_qnn.dissipative._network import DissipativeNetwork
from pl_qnn.dissipative._path import Path

__all__ = ["DissipativeNetwork", "Path"]
