"""Exact simulation of dissipative networks, without a matrix on two whole layers.

Gradients travel backwards as *cotangents*: ``C`` is the cotangent of an array ``X`` if the loss
changes by ``Re sum(C * dX)``. For a state that is the complex conjugate of the papers' ``B``, and
keeping it so spares a conjugation at every product.
"""

from pl_qnn.simulators._isometry._layer_isometry import Isometry, LayerPlan
from pl_qnn.simulators._isometry._network_channel import (
    NetworkChannel,
    Shortcut,
    ket_cotangent,
    working_bytes,
)
