"""What the rest of the family needs to know of a type of perceptron."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn._checks import check_array
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.dissipative._architecture import Architecture, Site
from pl_qnn.training import Arrays

Swaps: TypeAlias = list[tuple[int, int]]  # pairs of an input's and an output's position in a site
# From the anti-Hermitian gradients of the gates to the gradients of the parameters.
GatesPullBack: TypeAlias = Callable[[Arrays], Arrays]


class ShiftRule(NamedTuple):
    """How one perceptron's gradient follows from measuring shifted versions of it."""

    n_shifts: int
    shifted: Callable[[], Iterator[Any]]  # each takes the place of the perceptron's parameter
    gradient: Callable[[np.ndarray], np.ndarray]  # from the change in cost that each one makes


class Perceptrons(ABC):
    """The perceptrons of one network. Each has one parameter array, and is one or more gates.

    The defaults suit parameters that are angles.
    """

    name: str
    # For the cost f(t) along a direction of _moved(), f'(0) = _factor * (f(_shift) - f(-_shift)).
    _shift, _factor = np.pi / 2, 0.5

    def __init__(self, architecture: Architecture) -> None:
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
        return 8 * sum(prod(self.shape(site)) for site in self.sites)

    def draw(self, rng: np.random.Generator) -> Arrays:
        """Random parameters."""
        return [rng.uniform(-np.pi, np.pi, self.shape(site)) for site in self.sites]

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

    def operations(self, parameter: Any, site: Site, wires: Sequence[int]) -> list[Any]:
        """The perceptron's own gates, also for a parameter from :meth:`shift_rule`."""
        with qml.QueuingManager.stop_recording():
            return self.template(parameter, site, wires).decomposition()

    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        """The perceptron as one matrix."""
        n_bytes = COMPLEX_BYTES * 4**site.n_qubits * (len(self.sites) + 2)
        require_memory(n_bytes, f"The matrices of perceptrons on {site.n_qubits} qubits")
        wires = range(site.n_qubits)
        circuit = qml.tape.QuantumScript(self.operations(parameter, site, wires))
        return qml.matrix(circuit, wire_order=wires).astype(complex)

    # For the simulator.

    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        """For each of the perceptron's :meth:`gates`, its positions among the site's qubits."""
        return [tuple(range(site.n_qubits))]

    @abstractmethod
    def gates(self, parameters: Arrays) -> tuple[Arrays, GatesPullBack]:
        """The matrices of all gates of all perceptrons, and the way back."""

    # For gradients from measurements.

    def shift_rule(self, parameter: np.ndarray, site: Site, step: float | None) -> ShiftRule:
        """The exact rule, or forward differences if a ``step`` is given."""
        amounts = [step] if step else [self._shift, -self._shift]
        factors = [1 / step] if step else [self._factor, -self._factor]
        # A unitary has as many directions as entries, and one of them only turns its phase.
        n_directions = parameter.size - (parameter.dtype == complex)
        return ShiftRule(
            len(amounts) * n_directions,
            lambda: self._moved(parameter, site, amounts),
            lambda changes: self._from_slopes(changes.reshape(-1, len(amounts)) @ factors, site),
        )

    def _moved(self, parameter: np.ndarray, site: Site, amounts: Sequence[float]) -> Iterator[Any]:
        """The parameter moved along each direction in turn, by each of the amounts."""
        units = np.eye(parameter.size).reshape(parameter.size, *parameter.shape)
        return (parameter + amount * unit for unit in units for amount in amounts)

    def _from_slopes(self, slopes: np.ndarray, site: Site) -> np.ndarray:
        """The parameter's gradient, from the derivative along each direction."""
        return slopes.reshape(self.shape(site))
