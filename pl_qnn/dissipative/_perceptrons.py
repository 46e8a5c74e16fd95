"""What the rest of the family needs to know of a type of perceptron."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pl_qnn.dissipative._architecture import Architecture, Site
from pl_qnn.training._objective import Arrays

Swaps: TypeAlias = list[tuple[int, int]]  # pairs of an input's and an output's position in a site


class ShiftRule(NamedTuple):
    """How one perceptron's gradient follows from measuring shifted versions of it."""

    n_shifts: int
    shifted: Callable[[], Iterator[Any]]  # each takes the place of the perceptron's parameter
    gradient: Callable[[np.ndarray], np.ndarray]  # from the change in cost that each one makes


class Perceptrons(ABC):
    """The perceptrons of one network. Each has one parameter array, and is one or more gates."""

    name: str
    # For the cost f(t) along a direction of _moved(), f'(0) = _factor * (f(_shift) - f(-_shift)).
    _shift, _factor = np.pi / 2, 0.5

    def __init__(self, architecture: Architecture) -> None:
        self.sites, self.levels = architecture.sites, architecture.levels

    @abstractmethod
    def n_bytes(self) -> int:
        """The memory that making the parameters takes."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Arrays:
        """Random parameters."""

    @abstractmethod
    def near_swaps(self, site: Site, swaps: Swaps, spread: float, rng: np.random.Generator) -> Any:
        """A parameter that is about ``spread`` away from doing these swaps and nothing else."""

    @abstractmethod
    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        """One perceptron's parameter, from the user."""

    @abstractmethod
    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        """The perceptron as a PennyLane operation."""

    @abstractmethod
    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        """The perceptron as one matrix."""

    # For the simulator.

    @abstractmethod
    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        """For each of the perceptron's gates, the positions among its qubits that it acts on."""

    @abstractmethod
    def gates(self, parameters: Arrays) -> Arrays:
        """The matrices of all gates of all perceptrons."""

    @abstractmethod
    def gradients(self, parameters: Arrays, gate_gradients: Arrays) -> Arrays:
        """The parameters' gradients, from the anti-Hermitian gradients of the gates."""

    # For gradients from measurements. The defaults suit angles of Pauli rotations.

    def shift_rule(self, parameter: np.ndarray, step: float | None) -> ShiftRule:
        """The exact rule, or forward differences if a ``step`` is given."""
        amounts = [step] if step else [self._shift, -self._shift]
        factors = [1 / step] if step else [self._factor, -self._factor]
        return ShiftRule(
            len(amounts) * self._count_directions(parameter),
            lambda: self._moved(parameter, amounts),
            lambda changes: self._from_slopes(changes.reshape(-1, len(amounts)) @ factors),
        )

    def _count_directions(self, parameter: np.ndarray) -> int:
        return parameter.size

    def _moved(self, parameter: np.ndarray, amounts: Sequence[float]) -> Iterator[np.ndarray]:
        """The parameter moved along each direction in turn, by each of the amounts."""
        return (parameter + amount * unit for unit in np.eye(len(parameter)) for amount in amounts)

    def _from_slopes(self, slopes: np.ndarray) -> np.ndarray:
        """The parameter's gradient, from the derivative along each direction."""
        return slopes
