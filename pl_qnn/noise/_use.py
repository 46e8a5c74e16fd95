"""One call's use of a noise model: what is kept from earlier calls, and the one warning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._checks import warn
from pl_qnn.circuits import recent_circuits
from pl_qnn.noise._placement import NoisePlacement, NoisyGate, ReadoutGroup

_BYTES_OF_A_PLACEMENT = 2**20  # as a chip's model may take


class NotedPlacement:
    """A placement that notes whether the noise model has met anything that it was shown."""

    def __init__(self, placement: NoisePlacement) -> None:
        self.placement, self.matched = placement, False

    def on_gates(self, operations: Iterable[Operator]) -> list[NoisyGate]:
        """See :meth:`NoisePlacement.on_gates`."""
        placed = self.placement.on_gates(operations)
        self.matched |= any(gate.is_met for gate in placed)
        return placed

    def noisy(self, operations: Iterable[Operator]) -> list[Operator]:
        """The gates and their noise as one list."""
        return [op for placed in self.on_gates(operations) for op in placed.operations]

    def on_measurements(self, measurements: Sequence[MeasurementProcess]) -> list[ReadoutGroup]:
        """See :meth:`NoisePlacement.on_measurements`."""
        self.matched |= any(map(self.placement.readout_conditions, measurements))
        return self.placement.on_measurements(measurements)


class _LatestPlacement:
    """A noise model's entry in the cache. It holds the model, whose id thus stays its own."""

    n_bytes = _BYTES_OF_A_PLACEMENT

    def __init__(self, noise_model: qml.NoiseModel) -> None:
        self.placement = NoisePlacement(noise_model)


class CircuitNoise(NotedPlacement):
    """A noise model as one public call applies it."""

    def __init__(self, noise_model: qml.NoiseModel) -> None:
        latest = recent_circuits.get(id(noise_model), partial(_LatestPlacement, noise_model))
        if not latest.placement.is_current():
            latest.placement = NoisePlacement(noise_model)
        super().__init__(latest.placement)
        self._open_passes = 0

    @contextmanager
    def one_pass(self) -> Iterator[None]:
        """Warn, once, if no circuit has met the noise model when the outermost such block ends."""
        self._open_passes += 1
        try:
            yield
        finally:
            self._open_passes -= 1
        if not self._open_passes and not self.matched:
            self.matched = True
            warn(
                "The noise_model matches no gate and no measurement of these circuits, so they run "
                "without noise. Check the gates and wires that its conditions name. The wires "
                "count from 0, a layer measures qml.expval, and a dissipative network qml.probs."
            )


def with_noise(
    tape: QuantumScript, noise_model: qml.NoiseModel
) -> tuple[Sequence[QuantumScript], Callable[[Any], Any]]:
    """A QNode transform like ``qml.add_noise`` with the rules of :class:`NoisePlacement`."""
    noise = CircuitNoise(noise_model)
    tapes, stack = [tape], lambda results: results[0]
    if noise.placement.reads_numbers:  # a condition takes one angle, and not a batch of them
        tapes, stack = qml.transforms.broadcast_expand(tape)
    with noise.one_pass():
        placed = [noise.on_gates(each.operations) for each in tapes]
        noise.matched |= any(meets(m) for meets in noise_model.meas_map for m in tape.measurements)
    tapes = [
        each.copy(operations=[op for gate in gates for op in gate.operations])
        for each, gates in zip(tapes, placed, strict=True)
    ]
    readout = qml.NoiseModel({}, meas_map=noise_model.meas_map, **noise_model.metadata)
    tapes, join = qml.noise.add_noise(tapes, readout, level="top")
    return tapes, lambda results: stack(join(results))
