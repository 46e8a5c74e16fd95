"""The compiled code. Numba is imported here and nowhere else, on first use.

For each other layout of blocks, ``_loader`` loads these files once more, as a package with its own
``BLOCKS``. So they import each other by relative names.
"""

from pl_qnn.simulators._statevector._blocks import BASIC

BLOCKS = BASIC
