"""The files of ``kernels`` once more, compiled for single precision."""

from pl_qnn.simulators._statevector import kernels
from pl_qnn.simulators._statevector._blocks import SINGLE

BLOCKS = SINGLE
__path__ = list(kernels.__path__)
