"""Exact simulation of dissipative networks layer by layer, with no matrix on two whole layers."""

from pl_qnn.simulators._isometry._isometry_plan import IsometryPlan
from pl_qnn.simulators._isometry._layer_isometry import Isometry, LayerPlan
from pl_qnn.simulators._isometry._network_channel import ket_cotangent
