"""The PennyLane device: what it accepts, how a tape becomes a simulator, and how it is measured."""

from pl_qnn.simulators._batch_device._device import BatchDevice
