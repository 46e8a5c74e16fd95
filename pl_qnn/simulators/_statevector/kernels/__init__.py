"""The compiled code. Numba is imported here and nowhere else, on first use.

``single_kernels`` loads these same files a second time, with its own ``BLOCKS``. So they import
each other by relative names.
"""

from pl_qnn.simulators._statevector._blocks import DOUBLE

BLOCKS = DOUBLE
