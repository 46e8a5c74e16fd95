"""What the rest of the family needs to know of a type of perceptron."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._checks import check_array
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits import Circuit, Gate, Parameter
from pl_qnn.dissipative._architecture import Architecture, Site
from pl_qnn.tracing import Grouping, as_grouping
from pl_qnn.training import Arrays

Swaps: TypeAlias = list[tuple[int, int]]  # pairs of an input's and an output's position in a site
# From the anti-Hermitian gradients of the gates to the gradients of the parameters.
GatesPullBack: TypeAlias = Callable[[Arrays], Arrays]


class Form(NamedTuple):
    """What a perceptron's circuit is for, which decides the gates that it is written in."""

    noisy: bool  # a noise model will see it, and may name its template
    whole: bool  # finite differences will move its weights, and not its gates' angles


class Perceptrons(ABC):
    """The perceptrons of one network. Each reads one parameter array, and is one or more gates.

    The defaults suit parameters that are angles.
    """

    name: str
    is_dense = False  # whether a parameter is the perceptron's own unitary
    can_start_near_identity = True

    def __init__(self, architecture: Architecture) -> None:
        self.architecture = architecture
        self.sites, self.levels = architecture.sites, architecture.levels

    @property
    def argument(self) -> Any:
        """What the user gave as ``perceptron``."""
        return self.name

    def __str__(self) -> str:
        return repr(self.name)

    def probe(self) -> dict[str, Any]:
        """What a user's function does, by which files and checkpoints know it."""
        return {}

    @abstractmethod
    def shape(self, site: Site) -> tuple[int, ...]:
        """The shape of a perceptron's parameter."""

    def n_bytes(self) -> int:
        """The memory that making the parameters takes."""
        return 8 * sum(prod(self.shape(site)) for site in self.architecture.leaders)

    def draw(self, rng: np.random.Generator) -> Arrays:
        """Random parameters."""
        return [rng.uniform(-np.pi, np.pi, self.shape(site)) for site in self.architecture.leaders]

    def near_swaps(self, site: Site, swaps: Swaps, spread: float, rng: np.random.Generator) -> Any:
        """A parameter that is about ``spread`` away from doing these swaps and nothing else."""
        raise ValueError(
            "init='identity' is for dense and shallow perceptrons. To choose the weights that your "
            "own perceptron starts from, use net.with_parameters."
        )

    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        """One perceptron's parameter, from the user."""
        angles = check_array(name, value, real=True)
        if angles.shape != self.shape(site):
            raise ValueError(f"{name} must have shape {self.shape(site)}; got {angles.shape}.")
        return angles

    @abstractmethod
    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        """The perceptron as one PennyLane operation."""

    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        """The perceptron as one matrix."""
        n_bytes = COMPLEX_BYTES * 4**site.n_qubits * (len(self.sites) + 2)
        require_memory(n_bytes, f"The matrices of perceptrons on {site.n_qubits} qubits")
        wires = range(site.n_qubits)
        with qml.QueuingManager.stop_recording():
            circuit = QuantumScript(self.template(parameter, site, wires).decomposition())
        return qml.matrix(circuit, wire_order=wires).astype(complex)

    # For the simulator.

    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        """For each of the perceptron's :meth:`gates`, its positions among the site's qubits."""
        return [tuple(range(site.n_qubits))]

    def sure_positions(self, site: Site) -> set[int]:
        """The positions among the site's qubits that get a gate, whatever the parameter is."""
        return {position for gate in self.gate_positions(site) for position in gate}

    @abstractmethod
    def gates(self, parameters: Arrays) -> tuple[Arrays, GatesPullBack]:
        """The matrices of all gates, from one value per perceptron, and the way back."""

    # For circuits, in which a perceptron reads the real numbers of its parameter.

    def grouping(self, site: Site, wires: Sequence[int], form: Form) -> Grouping:
        """The perceptron on these wires, as a piece of a chain."""
        with qml.QueuingManager.stop_recording():
            op = self._open_operation(site, wires, form)
        gate = Gate(op, (Parameter(self.shape(site), self.is_dense, by_row=False, trained=True),))
        return as_grouping(Circuit([gate], max(wires) + 1))

    def from_circuit(self, circuit: Circuit, numbers: np.ndarray) -> Any:
        """What :meth:`gates` takes for a perceptron's circuit, whose numbers may be shifted."""
        return circuit.values(0, numbers[:0], numbers)[0]

    def gradient_of(self, parameter: np.ndarray, d_numbers: np.ndarray) -> np.ndarray:
        """A parameter's gradient, from that by its real numbers."""
        return d_numbers.reshape(parameter.shape)

    def _open_operation(self, site: Site, wires: Sequence[int], form: Form) -> Operator:
        return self.template(np.zeros(self.shape(site)), site, wires)
