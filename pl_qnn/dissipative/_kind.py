"""What a kind of perceptron tells the rest of the family."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pl_qnn.dissipative._architecture import Site
from pl_qnn.training._objective import Arrays


class Kind(ABC):
    """The perceptrons of one network. Each has one parameter array, and is one or more gates."""

    name: str
    # For the cost f(t) along a direction of shifted(), f'(0) = factor * (f(shift) - f(-shift)).
    shift: float
    factor: float

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = sites

    @abstractmethod
    def n_bytes(self) -> int:
        """The memory that making the parameters takes."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Arrays:
        """Random parameters."""

    @abstractmethod
    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        """One perceptron's parameter, from the user."""

    @abstractmethod
    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        """The perceptron as a PennyLane operation."""

    @abstractmethod
    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        """The perceptron as one matrix."""

    @abstractmethod
    def step_scale(self, layer_inputs: int) -> float:
        """The factor on the gradient in the papers' update rule."""

    # For the fast route.

    @abstractmethod
    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        """For each of the perceptron's gates, the positions among its qubits that it acts on."""

    @abstractmethod
    def gates(self, parameters: Arrays) -> Arrays:
        """The matrices of all gates of all perceptrons."""

    @abstractmethod
    def gradients(self, parameters: Arrays, gate_gradients: Arrays) -> Arrays:
        """The parameters' gradients, from the anti-Hermitian gradients of the gates."""

    # For gradients from measurements.

    @abstractmethod
    def n_directions(self, parameter: np.ndarray) -> int:
        """How many independent directions the parameter can move in."""

    @abstractmethod
    def shifted(self, parameter: np.ndarray, amounts: Sequence[float]) -> Iterator[np.ndarray]:
        """The parameter moved along each direction in turn, by each of the amounts."""

    @abstractmethod
    def from_slopes(self, slopes: np.ndarray) -> np.ndarray:
        """The parameter's gradient, from the derivative along each direction."""
