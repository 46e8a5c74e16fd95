"""Exact outputs and gradients of a network, with no circuits."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES, chunks, require_memory
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.simulators import Cost, LayerPlan, NetworkChannel, ket_cotangent, working_bytes
from pl_qnn.states import as_density, dagger
from pl_qnn.training import Arrays, PullBack, Reads


class NetworkSimulator:
    """Simulates networks of one architecture and type of perceptron."""

    def __init__(self, architecture: Architecture, perceptrons: Perceptrons) -> None:
        self.architecture, self.perceptrons = architecture, perceptrons
        self._bytes: dict[bool, tuple[int, int]] = {}

    def cost(self, kets: bool) -> Cost:
        """What simulating one sample takes."""
        n_bytes = sum(self._working_bytes(kets))
        what = f"Simulating a {'-'.join(map(str, self.architecture.widths))} network"
        return Cost(
            n_bytes, n_bytes, n_bytes, what, "It can still be exported, or run on a device."
        )

    def require_memory(self, kets: bool) -> None:
        """Refuse a network that is too wide to simulate."""
        self.cost(kets).require(gradients=True)

    def channel(
        self, parameters: Arrays, inputs: np.ndarray, units: bool = False, diagonal: bool = False
    ) -> tuple[NetworkChannel, Callable[[], Arrays]]:
        """The network made ready for this batch, and its gradients after ``backward``."""
        (gates, pull_back), kets = self.perceptrons.gates(parameters), inputs.ndim == 2
        shortcuts = self.architecture.shortcut_into
        channel = NetworkChannel(self._plans, gates, shortcuts, len(inputs), kets, units, diagonal)
        return channel, lambda: pull_back(channel.gradients())

    def chunks(self, inputs: np.ndarray) -> Iterator[slice]:
        """Slices of the batch that are small enough to work on at once."""
        return chunks(len(inputs), self._working_bytes(inputs.ndim == 2)[1])

    def read(
        self,
        parameters: Arrays,
        inputs: np.ndarray,
        reading: Callable[[np.ndarray, slice], np.ndarray] = lambda outputs, chunk: outputs,
    ) -> np.ndarray:
        """``reading`` of each chunk's output density matrices, joined. By default those."""
        self.require_memory(inputs.ndim == 2)
        channel, _ = self.channel(parameters, inputs)
        parts = [reading(channel.forward(inputs[c])[-1], c) for c in self.chunks(inputs)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def layer_states(self, parameters: Arrays, inputs: np.ndarray) -> Arrays:
        """The density matrices of every layer."""
        self.require_memory(inputs.ndim == 2)
        entries = sum(self.architecture.levels ** (2 * width) for width in self.architecture.widths)
        what = f"The states of all layers for {len(inputs)} inputs"
        require_memory(2 * COMPLEX_BYTES * len(inputs) * entries, what)
        channel, _ = self.channel(parameters, inputs)
        parts = [channel.forward(inputs[chunk]) for chunk in self.chunks(inputs)]
        return [as_density(np.concatenate(layer)) for layer in zip(*parts, strict=True)]

    def vjp(
        self, inputs: np.ndarray, parameters: Arrays, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        """The output states of a chunk, or their diagonals, and backpropagation."""
        sweep = Sweep(self, parameters, inputs, reads)
        outputs, states = sweep.forward(inputs)

        def pull_back(slopes: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            # The outputs are Hermitian, so only that part of the slopes moves the parameters.
            hermitian = (slopes + dagger(slopes)) / 2 if reads == "states" else slopes
            sweep.reset()
            back = sweep.backward(states, hermitian, with_inputs)
            gradients = sweep.gradients()
            if not with_inputs:
                return None, gradients
            if inputs.ndim == 2:
                return ket_cotangent(back, inputs).conj(), gradients
            if (rest := slopes - hermitian).any():
                back = back + sweep.backward(states, rest, True)
            return back.conj(), gradients

        return outputs, pull_back

    def choi(self, parameters: Arrays) -> np.ndarray:
        """``sum |i><j| (x) network(|i><j|) / d``."""
        d = self.architecture.size(0)
        size = d * self.architecture.size(-1)
        require_memory(COMPLEX_BYTES * (d**4 + 3 * size**2), f"A Choi matrix of size {size}")
        images = self.read(parameters, matrix_units(d)).reshape(d, d, size // d, size // d)
        return images.transpose(0, 2, 1, 3).reshape(size, size) / d

    @cached_property
    def _gate_qubits(self) -> list[list[list[int]]]:
        """For each layer and gate, its qubits: inputs count from 0, and outputs follow."""
        layers: list[list[list[int]]] = [[] for _ in self.architecture.connections]
        for site in self.architecture.sites:
            n_inputs = self.architecture.widths[site.layer - 1]
            qubits = [*site.inputs, *(n_inputs + qubit for qubit in site.outputs)]
            gates = self.perceptrons.gate_positions(site)
            layers[site.layer - 1] += [[qubits[position] for position in gate] for gate in gates]
        return layers

    @cached_property
    def _plans(self) -> list[LayerPlan]:
        widths = self.architecture.widths
        layers = zip(widths, widths[1:], self._gate_qubits, strict=False)
        return [LayerPlan(*layer, self.architecture.levels) for layer in layers]

    def _working_bytes(self, kets: bool) -> tuple[int, int]:
        if kets not in self._bytes:
            widths, levels = self.architecture.widths, self.architecture.levels
            self._bytes[kets] = working_bytes(widths, self._gate_qubits, levels, kets)
        return self._bytes[kets]


class Sweep:
    """A network at fixed parameters, through which the chunks of a batch go forwards and back."""

    def __init__(
        self, simulator: NetworkSimulator, parameters: Arrays, inputs: np.ndarray, reads: Reads
    ) -> None:
        architecture, self._reads = simulator.architecture, reads
        has_last_shortcut = len(architecture.connections) in architecture.shortcut_into
        self._diagonal = reads == "vectors" and not has_last_shortcut
        self._channel, self.gradients = simulator.channel(parameters, inputs, False, self._diagonal)
        self.reset = self._channel.reset

    def forward(self, inputs: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """The output states or their probabilities, and the states that ``backward`` needs."""
        states = self._channel.forward(inputs)
        if self._reads == "states":
            return states[-1], states
        return states[-1].clip(0.0, 1.0) if self._diagonal else diagonals(states[-1]), states

    def backward(self, states: Arrays, slopes: np.ndarray, to_inputs: bool = False) -> Any:
        """Add to the gradients, for real slopes by probabilities or Hermitian ones by states."""
        if self._reads == "vectors" and not self._diagonal:
            slopes = slopes[:, :, None] * np.eye(slopes.shape[1], dtype=complex)
        return self._channel.backward(states, slopes.conj(), to_inputs)


def diagonals(states: np.ndarray) -> np.ndarray:
    """The probabilities of the basis states."""
    return np.einsum("nii->ni", states).real.clip(0.0, 1.0)


def matrix_units(d: int) -> np.ndarray:
    """All matrices ``|i><j|``."""
    return np.eye(d**2, dtype=complex).reshape(d**2, d, d)
