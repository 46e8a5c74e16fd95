"""Dense perceptrons: any unitary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._perceptrons import Form, GatesPullBack, Perceptrons, Swaps
from pl_qnn.states import check_unitary, dagger, random_unitary
from pl_qnn.templates import Perceptron
from pl_qnn.training import Arrays, rotate


class QuditUnitary(Operation):
    """A matrix on qudits that PennyLane has no gate for. Only our own simulator meets it."""

    num_params, ndim_params = 1, (2,)


class DensePerceptrons(Perceptrons):
    name = "dense"
    is_dense = True

    def shape(self, site: Site) -> tuple[int, int]:
        return Perceptron.shape(site.n_qubits, levels=self.levels)

    def n_bytes(self) -> int:
        sizes = [COMPLEX_BYTES * self.shape(site)[0] ** 2 for site in self.architecture.leaders]
        return sum(sizes) + 3 * max(sizes)

    def draw(self, rng: np.random.Generator) -> Arrays:
        return [
            random_unitary(site.n_qubits, rng, levels=self.levels)
            for site in self.architecture.leaders
        ]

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

    def gradient_of(self, parameter: np.ndarray, d_numbers: np.ndarray) -> np.ndarray:
        turn = d_numbers.view(complex).reshape(parameter.shape) @ dagger(parameter)
        return (turn - dagger(turn)) / 2

    def _open_operation(self, site: Site, wires: Sequence[int], form: Form) -> Operator:
        plain = {2: qml.QubitUnitary, 3: qml.QutritUnitary}.get(self.levels, QuditUnitary)
        return (Perceptron if form.noisy else plain)(
            np.eye(self.shape(site)[0], dtype=complex), wires=wires
        )
