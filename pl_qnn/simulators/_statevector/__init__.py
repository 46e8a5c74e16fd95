"""A state-vector simulator for many samples of one small circuit, and its PennyLane device.

``_program`` is the way in. It lowers gates and observables to tables (``_lowering``), which the
compiled ``kernels`` read, so a new circuit is new data and never new code.
"""

from pl_qnn.circuits import measurement_settings
from pl_qnn.simulators._statevector._gate_tables import is_native
from pl_qnn.simulators._statevector._limits import beats_lightning, require_kets
from pl_qnn.simulators._statevector._program import Program
from pl_qnn.simulators._statevector._simulator import BatchInputs, BatchSimulator, Evolved, Gradient
from pl_qnn.simulators._statevector._tables import from_blocks, to_blocks

__all__ = ["Program", "beats_lightning", "is_native", "measurement_settings", "require_kets"]
