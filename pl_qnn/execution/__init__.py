"""Running a model's circuits: the one choice of a way, and shots, shifts and noise around it."""

from pl_qnn.execution._sampled import Sampled
from pl_qnn.execution._traced import TracedTask, run_traced
from pl_qnn.execution._way import (
    device_for_qnode,
    executor_for,
    require_room,
    runner_for_slopes,
    simulates,
    sweeps,
)

__all__: list[str] = []
