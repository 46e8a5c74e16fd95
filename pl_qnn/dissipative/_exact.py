"""Exact outputs and gradients of a network, with no circuits."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pl_qnn._memory import CHUNK_BYTES, COMPLEX_BYTES, chunks, require_memory
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.simulators import (
    Channel,
    Cost,
    IsometryPlan,
    NetworkPlan,
    Pass,
    Wiring,
    cheapest_plan,
    ket_cotangent,
)
from pl_qnn.states import as_density, dagger
from pl_qnn.training import Arrays, PullBack, Reads

# From the output density matrices of a chunk, and its rows, to what is wanted of them.
Reading: TypeAlias = Callable[[np.ndarray, slice], np.ndarray]

_EIGH_COPIES = 5  # of a matrix, while its eigenvectors are found


class NetworkSimulator:
    """Simulates networks of one architecture and type of perceptron, in the cheapest way."""

    def __init__(self, architecture: Architecture, perceptrons: Perceptrons) -> None:
        self.architecture, self.perceptrons = architecture, perceptrons
        self._plans: dict[tuple[bool, bool], NetworkPlan] = {}

    def cost(self, kets: bool) -> Cost:
        """What simulating one sample takes."""
        return self._plan(kets).cost

    def require_memory(self, kets: bool) -> None:
        """Refuse a network that is too wide to simulate."""
        self.cost(kets).require(gradients=True)

    def channel(
        self, parameters: Arrays, inputs: np.ndarray, units: bool = False, diagonal: bool = False
    ) -> tuple[Channel, Callable[[], Arrays]]:
        """The network made ready for this batch, and its gradients after ``backward``."""
        gates, pull_back = self.perceptrons.gates(self.architecture.spread(parameters))
        channel = self._plan(inputs.ndim == 2).channel(gates, len(inputs), units, diagonal)
        return channel, lambda: self.architecture.gather(pull_back(channel.gradients()))

    def chunks(self, inputs: np.ndarray) -> Iterator[slice]:
        """Slices of the batch that are small enough to work on at once."""
        return chunks(len(inputs), self._plan(inputs.ndim == 2).bytes_per_sample)

    def read(self, parameters: Arrays, inputs: np.ndarray) -> np.ndarray:
        """The output density matrices."""
        by_site = self.architecture.spread(parameters)
        return self.read_by_site(by_site, inputs, lambda outputs, chunk: outputs)

    def read_by_site(
        self, values: Sequence[Any], inputs: np.ndarray, reading: Reading
    ) -> np.ndarray:
        """``reading`` of each chunk's outputs, joined, where each perceptron has its own value."""
        self.require_memory(inputs.ndim == 2)
        gates, _ = self.perceptrons.gates(list(values))
        channel = self._plan(inputs.ndim == 2).channel(gates, len(inputs))
        parts = [reading(channel.forward(inputs[c]).states[-1], c) for c in self.chunks(inputs)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def layer_states(self, parameters: Arrays, inputs: np.ndarray) -> Arrays:
        """The density matrices of every layer."""
        entries = sum(self.architecture.levels ** (2 * width) for width in self.architecture.widths)
        what = f"The states of all layers for {len(inputs)} inputs"
        plan = self._plan(inputs.ndim == 2, every_layer=True)
        plan.cost.require(gradients=False)
        require_memory(2 * COMPLEX_BYTES * len(inputs) * entries, what)
        channel = plan.channel(self._gates(parameters), len(inputs))
        parts = [
            channel.forward(inputs[chunk]).states
            for chunk in chunks(len(inputs), plan.bytes_per_sample)
        ]
        return [as_density(np.concatenate(layer)) for layer in zip(*parts, strict=True)]

    def vjp(
        self, inputs: np.ndarray, parameters: Arrays, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        """The output states of a chunk, or their diagonals, and backpropagation."""
        sweep = Sweep(self, parameters, inputs, reads)
        outputs, done = sweep.forward(inputs)

        def pull_back(slopes: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            # The outputs are Hermitian, so only that part of the slopes moves the parameters.
            hermitian = (slopes + dagger(slopes)) / 2 if reads == "states" else slopes
            sweep.reset()
            back = sweep.backward(done, hermitian, with_inputs)
            gradients = sweep.gradients()
            if not with_inputs:
                return None, gradients
            if inputs.ndim == 2:
                return ket_cotangent(back, inputs).conj(), gradients
            if (rest := slopes - hermitian).any():
                back = back + sweep.backward(done, rest, True)
            return back.conj(), gradients

        return outputs, pull_back

    def choi(self, parameters: Arrays) -> np.ndarray:
        """``sum |i><j| (x) network(|i><j|) / d``.

        The matrix units of the narrower end go through the network: forwards from the input, or
        backwards from the output. So no array is much larger than the result.
        """
        d, b = self.architecture.size(0), self.architecture.size(-1)
        what, n_bytes = f"A Choi matrix of size {d * b}", COMPLEX_BYTES * (d * b) ** 2
        require_memory(n_bytes, what)
        plan, side = self._plan(kets=False), min(d, b)
        plan.cost.require(gradients=False)
        require_memory(n_bytes + plan.cost.n_bytes, what)
        channel, choi = (
            plan.channel(self._gates(parameters), side**2),
            np.empty((d, b, d, b), complex),
        )
        for chunk in chunks(side**2, plan.bytes_per_sample + 2 * COMPLEX_BYTES * d * d):
            units = matrix_units(side, chunk)
            rows, columns = np.divmod(range(chunk.start, chunk.stop), side)
            if d <= b:
                choi[rows, :, columns, :] = channel.forward(units).states[-1]
            else:
                anything = channel.forward(np.zeros((len(units), d, d), complex))
                choi[:, rows, :, columns] = channel.backward(anything, units, True)
        choi /= d
        return choi.reshape(d * b, d * b)

    def kraus(self, parameters: Arrays) -> np.ndarray | None:
        """Some Kraus operators ``(k, output, input)``, or ``None`` if the Choi matrix will do.

        That matrix is far larger than they are if the ends are wide and the hidden layers narrow.
        """
        size = self.architecture.size(0) * self.architecture.size(-1)
        plan = IsometryPlan(self._wiring, kets=True)
        n_bytes = plan.bytes_of_kraus()
        needed = _EIGH_COPIES * COMPLEX_BYTES * size**2
        if needed <= max(4 * CHUNK_BYTES, n_bytes):
            require_memory(needed, f"Kraus operators from a Choi matrix of size {size}")
            return None
        require_memory(n_bytes, "Multiplying out the Kraus operators of all layers")
        return plan.kraus(self._gates(parameters))

    def _gates(self, parameters: Arrays) -> Arrays:
        return self.perceptrons.gates(self.architecture.spread(parameters))[0]

    def _plan(self, kets: bool, every_layer: bool = False) -> NetworkPlan:
        if (plan := self._plans.get((kets, every_layer))) is None:
            sparse = not self.architecture.is_fully_connected
            plan = cheapest_plan(self._wiring, kets, sparse, every_layer)
            plan = self._plans.setdefault((kets, every_layer), plan)  # another thread may be first
        return plan

    @cached_property
    def _wiring(self) -> Wiring:
        architecture, gates = self.architecture, []
        for site in architecture.sites:
            n_inputs = architecture.widths[site.layer - 1]
            qubits = [*site.inputs, *(n_inputs + qubit for qubit in site.outputs)]
            positions = self.perceptrons.gate_positions(site)
            gates.append([[qubits[position] for position in gate] for gate in positions])
        by_layer, shortcuts = architecture.by_layer(gates), architecture.shortcut_into
        return Wiring(architecture.widths, by_layer, shortcuts, architecture.levels)


class Sweep:
    """A network at fixed parameters, through which the chunks of a batch go forwards and back."""

    def __init__(
        self, simulator: NetworkSimulator, parameters: Arrays, inputs: np.ndarray, reads: Reads
    ) -> None:
        self._reads, diagonal = reads, reads == "vectors"
        self._channel, self.gradients = simulator.channel(parameters, inputs, False, diagonal)
        self.reset = self._channel.reset

    def forward(self, inputs: np.ndarray) -> tuple[np.ndarray, Pass]:
        """The output states or their probabilities, and what ``backward`` needs."""
        done = self._channel.forward(inputs)
        outputs = done.states[-1]
        if self._reads == "states":
            return outputs, done
        return outputs.clip(0.0, 1.0) if self._channel.diagonal else diagonals(outputs), done

    def backward(self, done: Pass, slopes: np.ndarray, to_inputs: bool = False) -> Any:
        """Add to the gradients, for real slopes by probabilities or Hermitian ones by states."""
        if self._reads == "vectors" and not self._channel.diagonal:
            slopes = slopes[:, :, None] * np.eye(slopes.shape[1], dtype=complex)
        return self._channel.backward(done, slopes.conj(), to_inputs)


def diagonals(states: np.ndarray) -> np.ndarray:
    """The probabilities of the basis states."""
    return np.einsum("nii->ni", states).real.clip(0.0, 1.0)


def matrix_units(d: int, chunk: slice = slice(None)) -> np.ndarray:
    """The matrices ``|i><j|``, or a chunk of them."""
    numbers = range(d**2)[chunk]
    return np.eye(len(numbers), d**2, numbers.start, dtype=complex).reshape(-1, d, d)
