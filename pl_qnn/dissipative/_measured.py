"""Losses and gradients from measurements alone."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pl_qnn._errors import require_finite
from pl_qnn.backends._runner import Runner
from pl_qnn.dissipative._circuits import Readout
from pl_qnn.dissipative._meters import Meter
from pl_qnn.states._algebra import as_density, overlap
from pl_qnn.training._losses import HILBERT_SCHMIDT, INFIDELITY, Loss
from pl_qnn.training._objective import Arrays, Evaluation, Objective, Samples


class MeasuredObjective(Objective):
    """A loss that is a function of readings, each of them linear in the output state.

    The shift rule is exact for a linear function. So it is applied to the readings, weighted by the
    loss's gradient with respect to them. For the purity, one of the two copies is shifted.
    """

    def __init__(self, model: Any, samples: Samples, loss: Loss, runner: Runner) -> None:
        super().__init__(model, samples, loss, runner)
        self._meter = meter = Meter.on(model._simulator, runner)
        self._kind = kind = model._kind
        parameters = model.parameters
        if runner.backend.gradient == "adjoint":
            raise ValueError(
                f"gradient='adjoint' cannot pass the discarded qubits of a dissipative network on "
                f"{runner.name}. Use 'parameter-shift', or device=None for the exact fast route."
            )
        self._readouts = self._choose_readouts()
        for readout in self._readouts:
            meter.prepare(readout, samples.inputs, samples.targets)
        forward = runner.backend.gradient == "finite-diff"
        self._amounts = [runner.finite_step] if forward else [kind.shift, -kind.shift]
        self._n_directions = [kind.n_directions(parameter) for parameter in parameters]
        self.probes_per_gradient: int = len(self._amounts) * sum(self._n_directions)

    def _evaluate(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        inputs, targets, weights = samples
        runner = self._meter.runner
        n_shots = len(inputs) * len(self._readouts) * (runner.shots or 0)
        runner.require_shots(n_shots)
        readings = [self._meter.read_one(r, parameters, inputs, targets) for r in self._readouts]
        values, slopes = self._from_readings(readings, targets)
        require_finite(values, "The loss")

        def linear(of_each_readout: Iterable[np.ndarray]) -> float:
            pairs = zip(slopes, of_each_readout, strict=True)
            return sum(
                weights @ (s.conj() * r).real.reshape(len(r), -1).sum(axis=1) for s, r in pairs
            )

        def gradients() -> Arrays:
            runner.require_shots(self.probes_per_gradient * n_shots)  # half a gradient is no use
            streams = [
                self._meter.read(readout, self._shifted(parameters), inputs, targets, parameters)
                for readout in self._readouts
            ]
            costs = np.array([linear(shifted) for shifted in zip(*streams, strict=True)])
            return self._assemble(costs, linear(readings))

        return float(weights @ values), gradients

    def _choose_readouts(self) -> list[Readout]:
        targets = self.samples.targets
        if self.loss is HILBERT_SCHMIDT:
            return ["two copies", self._meter.overlap_readout(targets)]
        if self.loss is INFIDELITY and targets.ndim == 2:
            return [self._meter.overlap_readout(targets)]
        if self.loss.reads == "vectors":
            return ["probabilities"]
        mixed = self.loss is INFIDELITY
        self._meter.require_exact("The fidelity with mixed targets" if mixed else "Your own loss")
        return ["state"]

    def _from_readings(self, readings: Arrays, targets: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """Each sample's loss, and the factor on each reading in the function that is shifted."""
        if self._readouts[0] == "two copies":
            purity, overlaps = readings
            densities = as_density(targets)
            values = purity - 2 * overlaps + overlap(densities, densities)
            return values, [np.array(2.0), np.array(-2.0)]
        if self._readouts[0] in ("undo", "swap-test"):
            return 1 - readings[0], [np.array(-1.0)]
        values, gradients = self.loss.evaluate(readings[0], targets)
        return values, [gradients]

    def _shifted(self, parameters: Arrays) -> Iterator[Arrays]:
        for index, parameter in enumerate(parameters):
            for moved in self._kind.shifted(parameter, self._amounts):
                yield [*parameters[:index], moved, *parameters[index + 1 :]]

    def _assemble(self, costs: np.ndarray, unshifted: float) -> Arrays:
        if len(self._amounts) == 1:
            slopes = (costs - unshifted) / self._amounts[0]
        else:
            slopes = self._kind.factor * (costs[0::2] - costs[1::2])
        parts = np.split(slopes, np.cumsum(self._n_directions)[:-1])
        return [self._kind.from_slopes(part) for part in parts]
