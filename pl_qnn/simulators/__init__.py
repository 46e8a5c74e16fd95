"""The fast numerics, and the ``qnn.batch`` device."""

from pl_qnn.simulators._batch_device import BatchDevice
from pl_qnn.simulators._choice import SIMULATORS, cheapest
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
from pl_qnn.simulators._isometry import (
    Isometry,
    LayerPlan,
    NetworkChannel,
    Shortcut,
    ket_cotangent,
    working_bytes,
)

__all__ = ["BatchDevice"]
