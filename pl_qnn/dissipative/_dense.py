"""Dense perceptrons: any unitary. They move along Pauli words, ``U -> expm(i t P) @ U``."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, product
from typing import Any

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.states import random_unitary
from pl_qnn.states._algebra import count_qubits
from pl_qnn.states._validation import check_unitary
from pl_qnn.templates import Perceptron
from pl_qnn.training._objective import Arrays

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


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
        for letters in islice(product(PAULIS, repeat=count_qubits(parameter)), 1, None):
            turned = 1j * reduce(np.kron, letters) @ parameter
            for amount in amounts:
                yield np.cos(amount) * parameter + np.sin(amount) * turned

    def _from_slopes(self, slopes: np.ndarray) -> np.ndarray:
        # The slope along P is Re tr(G† iP), and the words are orthogonal with tr(P P) = d.
        generator = pauli_sum(np.concatenate([[0.0], slopes]))
        return 1j * generator / len(generator)


def pauli_sum(coefficients: np.ndarray) -> np.ndarray:
    """The sum of all Pauli words with these ``4**n`` coefficients, in the order II, IX, ... ZZ."""
    total = coefficients.reshape(-1, 1, 1)
    while len(total) > 1:
        size = 2 * total.shape[1]
        parts = total.reshape(4, -1, *total.shape[1:])
        total = np.einsum("pkl,pwij->wikjl", PAULIS, parts).reshape(-1, size, size)
    return total[0]
