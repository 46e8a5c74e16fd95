"""Dense perceptrons: any unitary. They move along Pauli words, ``U -> expm(i t P) @ U``."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._bases import from_traces, reflections, words
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.states import random_unitary
from pl_qnn.states._algebra import count_qubits
from pl_qnn.states._validation import check_unitary
from pl_qnn.templates import Perceptron
from pl_qnn.training._objective import Arrays


class DensePerceptrons(Perceptrons):
    name = "dense"
    _shift, _factor = np.pi / 4, 1.0

    def n_bytes(self) -> int:
        sizes = [COMPLEX_BYTES * 4**site.n_qubits for site in self.sites]
        return sum(sizes) + 3 * max(sizes)

    def draw(self, rng: np.random.Generator) -> Arrays:
        return [random_unitary(site.n_qubits, rng) for site in self.sites]

    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        return check_unitary(name, value, site.n_qubits)

    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        return Perceptron(parameter, wires)

    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        return parameter

    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        return [tuple(range(site.n_qubits))]

    def gates(self, parameters: Arrays) -> Arrays:
        return parameters

    def gradients(self, parameters: Arrays, gate_gradients: Arrays) -> Arrays:
        return gate_gradients

    def _count_directions(self, parameter: np.ndarray) -> int:
        return parameter.size - 1  # the identity only turns the global phase

    def _moved(self, parameter: np.ndarray, amounts: Sequence[float]) -> Iterator[np.ndarray]:
        for word in islice(words(reflections(2), count_qubits(parameter)), 1, None):
            turned = 1j * word @ parameter
            for amount in amounts:
                yield np.cos(amount) * parameter + np.sin(amount) * turned

    def _from_slopes(self, slopes: np.ndarray) -> np.ndarray:
        # For the gradient G = i H, the slope along P is Re tr(G† iP) = tr(P H).
        return 1j * from_traces(np.concatenate([[0.0], slopes]), reflections(2))
