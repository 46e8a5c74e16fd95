"""A runner that makes a call's circuits and sends none."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.backends._runner import Runner


class Counter(Runner):
    """A runner that counts circuits, and answers each with a blank of the right shape."""

    dry = True

    def __init__(self, device: Any, shots: int | None) -> None:
        super().__init__(device, shots, random_state=0)
        self.wires = 0
        self.totals = [0, 0, 0]  # gates, circuits, shots

    def require_shots(self, n_shots: int) -> None:
        """Counting spends nothing."""

    def _send(self, tapes: list[Any]) -> Sequence[Any]:
        device = self._device_with(self._n_wires, seed=0)
        config = qml.devices.ExecutionConfig(mcm_config=qml.devices.MCMConfig(**self.options))
        config = device.setup_execution_config(config, tapes[0])
        for tape in device.preprocess_transforms(config)(tapes)[0]:
            self.wires = max(self.wires, len(tape.wires))
            counts = (len(tape.operations), 1, tape.shots.total_shots or 0)
            self.totals = [total + count for total, count in zip(self.totals, counts, strict=True)]
        return [_blank(tape) for tape in tapes]


def _blank(tape: Any) -> Any:
    """Zeros, in the shapes of the tape's results."""
    shapes = [each.shape(tape.shots.total_shots, len(tape.wires)) for each in tape.measurements]
    kinds = [each.numeric_type for each in tape.measurements]
    results = tuple(map(np.zeros, shapes, kinds))
    return results[0] if len(results) == 1 else results


class NoiseRecorder(Counter):
    """Notes where a noise model puts which channel in the circuits."""

    def __init__(self, device: Any, shots: int | None) -> None:
        super().__init__(device, shots)
        self.channels: list[Any] = []

    def _send(self, tapes: list[Any]) -> Sequence[Any]:
        for op in (op for tape in tapes for op in tape.operations):
            if isinstance(op, qml.operation.Channel):
                action = sum(np.kron(k, np.conj(k)) for k in op.kraus_matrices())
                self.channels.append([str(op.wires.tolist()), np.asarray(action, complex)])
        return [_blank(tape) for tape in tapes]
