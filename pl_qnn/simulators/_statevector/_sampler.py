"""Estimates from shots, for one chunk of a batch."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._memory import chunks
from pl_qnn.circuits import Setting, measurement_settings
from pl_qnn.simulators._executor import draw_frequencies
from pl_qnn.simulators._statevector._gate_tables import GateTables
from pl_qnn.simulators._statevector._loader import call_kernel
from pl_qnn.simulators._statevector._simulator import (
    BatchInputs,
    BatchSimulator,
    Evolved,
    need_matrices,
)
from pl_qnn.simulators._statevector._threads import launch

# From this many shots on, a derivative is drawn from the normal distribution with its exact mean
# and variance. Below, every shot is drawn.
MANY_SHOTS = 50


class Sampler:
    """Measures a simulator's observables, setting by setting.

    Random numbers are drawn sample after sample on the calling thread, so that neither chunks nor
    threads change a result.
    """

    def __init__(self, simulator: BatchSimulator, observables: Sequence[Operator]) -> None:
        self._simulator, self._blocks = simulator, simulator.blocks
        self._settings = measurement_settings(observables)
        self.n_settings = len(self._settings)
        n_wires = simulator.n_wires
        self._rotators = [
            BatchSimulator(
                setting.gates,
                ["fixed"] * len(setting.gates),
                [],
                0,
                n_wires,
                single=simulator.single,
            )
            for setting in self._settings
        ]
        with qml.QueuingManager.stop_recording():
            gates = [op for setting in self._settings for op in [*setting.gates, qml.Barrier()]]
        self._rotations = GateTables(gates, ["fixed"] * len(gates), n_wires)
        self._matrices = need_matrices(simulator.gates.tables, self._rotations.tables)

    def expectations(self, evolved: Evolved, shots: int, rng: np.random.Generator) -> np.ndarray:
        """The mean of ``shots`` outcomes in each setting: ``(n, n_observables)``."""
        n_samples = len(evolved.expectations)
        final = BatchInputs(
            np.empty((n_samples, 0)), np.empty(0), self._blocks.unpack(evolved.kets, n_samples)
        )
        probabilities = np.empty((n_samples, self.n_settings, self._simulator.size))
        for index, rotator in enumerate(self._rotators):
            kets = self._blocks.unpack(rotator.forward(final).kets, n_samples)
            probabilities[:, index] = abs(kets) ** 2
        shares = draw_frequencies(probabilities, shots, rng)
        totals = np.zeros_like(evolved.expectations)
        for index, setting in enumerate(self._settings):
            for outcomes, values in self._outcome_values(setting):
                totals += np.einsum("nx,xj->nj", shares[:, index, outcomes], values)
        return totals

    def bytes_of_draws(self, shots: int) -> int:
        """The memory that one sample's random numbers take in :meth:`gradients`."""
        return 8 * self._simulator.n_angles * (4 * self.n_settings * _drawn(shots) + 3)

    def gradients(
        self,
        evolved: Evolved,
        cotangent: np.ndarray,
        first_column: int,
        shots: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Each sample's parameter-shift derivatives ``(n, k + m)``, from ``first_column`` on."""
        simulator, n_blocks = self._simulator, len(evolved.kets)
        shifts = simulator.gates.shifts[simulator.gates.shifts[:, 1] >= first_column]
        means, variances = np.empty((2, len(cotangent), simulator.n_angles))
        launch(
            partial(call_kernel, self._blocks, "shifts.shift"),
            self._matrices,
            simulator.gates.tables,
            self._rotations.tables,
            np.array(self._rotations.barriers[:-1], dtype=np.int64),
            self._rotations.fixed_turns,
            shifts,
            evolved.row_turns,
            evolved.common_turns,
            evolved.initial,
            evolved.kets,
            self._scores(cotangent),
            self._uniforms(len(cotangent), len(shifts), shots, rng),
            means,
            variances,
            n_blocks=n_blocks,
            flops=len(cotangent) * len(shifts) * simulator.forward_flops,
            work=(4 + self.n_settings, simulator.size),
            row=2 * simulator.n_angles,
            blocks=self._blocks,
        )
        if _drawn(shots):
            return means
        return means + np.sqrt(variances.clip(0) / shots) * rng.standard_normal(means.shape)

    def _uniforms(
        self, n_samples: int, n_shifts: int, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """A random number for each shot that is drawn, in blocks. Idle lanes draw none."""
        n_blocks, lanes = self._blocks.needed_for(n_samples), self._blocks.lanes
        per_sample = n_shifts, self.n_settings, 2, _drawn(shots)
        uniforms = np.zeros((n_blocks * lanes, *per_sample))
        rng.random(out=uniforms[:n_samples])
        return np.moveaxis(uniforms.reshape(n_blocks, lanes, *per_sample), 1, -2).copy()

    def _scores(self, cotangent: np.ndarray) -> np.ndarray:
        """What each outcome of each setting adds to ``cotangent . observables``, in blocks."""
        scores = np.empty((len(cotangent), self.n_settings, self._simulator.size))
        for index, setting in enumerate(self._settings):
            for outcomes, values in self._outcome_values(setting):
                scores[:, index, outcomes] = np.einsum("nj,xj->nx", cotangent, values)
        return self._blocks.pack(scores.reshape(len(cotangent), -1))

    def _outcome_values(self, setting: Setting) -> Iterator[tuple[slice, np.ndarray]]:
        """Slices of the basis states, each with its values ``(outcomes, n_observables)``."""
        places = self._simulator.n_wires - 1 - np.array(setting.wires)
        for outcomes in chunks(self._simulator.size, 8 * (len(places) + setting.n_observables)):
            bits = np.arange(outcomes.start, outcomes.stop)[:, None] >> places & 1
            yield outcomes, setting.values(bits)


def _drawn(shots: int) -> int:
    return shots if shots < MANY_SHOTS else 0
