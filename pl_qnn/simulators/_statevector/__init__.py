"""A state-vector simulator for many samples of one small circuit.

``_state_vector`` is the way in. It makes a ``Program`` of tables (``_gate_tables``), which the
compiled ``kernels`` read, so a new circuit is new data and never new code.
"""

from pl_qnn.simulators._statevector._limits import bytes_per_thread
from pl_qnn.simulators._statevector._state_vector import StateVector
from pl_qnn.simulators._statevector._xla_targets import checked_finite
