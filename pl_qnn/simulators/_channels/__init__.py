"""Exact simulation of dissipative networks, without a matrix on two whole layers.

Gradients travel backwards as *cotangents*: ``C`` is the cotangent of an array ``X`` if the loss
changes by ``Re sum(C * dX)``. For a state that is the complex conjugate of the papers' ``B``, and
keeping it so spares a conjugation at every product.
"""

from pl_qnn.simulators._channels._channel import Channel, Shortcut, ket_cotangent, working_bytes
from pl_qnn.simulators._channels._isometry import Isometry, LayerPlan

__all__ = ["Channel", "Isometry", "LayerPlan", "Shortcut", "ket_cotangent", "working_bytes"]
