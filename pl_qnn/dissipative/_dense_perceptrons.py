"""Dense perceptrons: any unitary. Measured gradients move it along Pauli words, or their like."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._bases import from_traces, reflections, words
from pl_qnn.dissipative._perceptrons import GatesPullBack, Perceptrons, Swaps
from pl_qnn.states import check_unitary, dagger, random_unitary
from pl_qnn.templates import Perceptron
from pl_qnn.training import Arrays, rotate


class DensePerceptrons(Perceptrons):
    name = "dense"
    _shift, _factor = np.pi / 4, 1.0

    def shape(self, site: Site) -> tuple[int, int]:
        return Perceptron.shape(site.n_qubits, levels=self.levels)

    def n_bytes(self) -> int:
        sizes = [COMPLEX_BYTES * self.shape(site)[0] ** 2 for site in self.sites]
        return sum(sizes) + 3 * max(sizes)

    def draw(self, rng: np.random.Generator) -> Arrays:
        return [random_unitary(site.n_qubits, rng, levels=self.levels) for site in self.sites]

    def near_swaps(self, site: Site, swaps: Swaps, spread: float, rng: np.random.Generator) -> Any:
        size = self.levels**site.n_qubits
        identity = np.eye(size, dtype=complex).reshape(*[self.levels] * site.n_qubits, size)
        for pair in swaps:
            identity = identity.swapaxes(*pair)
        gaussian = rng.standard_normal((size, size, 2)).view(complex)[..., 0]
        generator = (gaussian - dagger(gaussian)) / np.sqrt(4 * size)
        return rotate(spread * generator[None], identity.reshape(1, size, size))[0]

    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        return check_unitary(name, value, self.levels**site.n_qubits)

    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        return Perceptron(parameter, wires)

    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        return parameter

    def gates(self, parameters: Arrays) -> tuple[Arrays, GatesPullBack]:
        return parameters, lambda gradients: gradients

    def _moved(self, parameter: np.ndarray, site: Site, amounts: Sequence[float]) -> Iterator[Any]:
        for word in islice(words(reflections(self.levels), site.n_qubits), 1, None):
            turned = 1j * word @ parameter
            for amount in amounts:
                yield np.cos(amount) * parameter + np.sin(amount) * turned

    def _from_slopes(self, slopes: np.ndarray, site: Site) -> np.ndarray:
        # For the gradient G = i H, the slope along P is Re tr(G† iP) = tr(P H).
        return 1j * from_traces(np.concatenate([[0.0], slopes]), reflections(self.levels))
