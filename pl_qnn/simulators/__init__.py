"""The fast numerics, and the ``qnn.batch`` device."""

from pl_qnn.simulators._batch_device import BatchDevice
from pl_qnn.simulators._choice import cheapest, simulators
from pl_qnn.simulators._executor import (
    Cost,
    Demand,
    Executor,
    Outcome,
    Run,
    Simulator,
    Task,
    one_by_one,
)
from pl_qnn.simulators._isometry import Isometry, IsometryPlan, LayerPlan, ket_cotangent
from pl_qnn.simulators._network_choice import cheapest_plan
from pl_qnn.simulators._networks import Channel, NetworkPlan, Pass, Shortcut, Wiring, ways_into
from pl_qnn.simulators._statevector import checked_finite

__all__ = ["BatchDevice"]
