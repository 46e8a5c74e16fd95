"""Shallow perceptrons: three angles for each one-qubit rotation and each input-output pair."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import check_array
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._bases import reflections
from pl_qnn.dissipative._perceptrons import Perceptrons, Swaps
from pl_qnn.states._algebra import dagger
from pl_qnn.templates import ShallowPerceptron
from pl_qnn.templates._shallow_perceptron import gate_positions
from pl_qnn.training._objective import Arrays

_Y, _Z = reflections(2)[2:]
_COUPLINGS = np.array([np.kron(pauli, pauli) for pauli in reflections(2)[1:]])  # XX, YY, ZZ


class ShallowPerceptrons(Perceptrons):
    name = "shallow"

    def n_bytes(self) -> int:
        return 24 * sum(len(s.ends) + len(s.inputs) * len(s.outputs) for s in self.sites)

    def draw(self, rng: np.random.Generator) -> Arrays:
        return [rng.uniform(-np.pi, np.pi, self._shape(site)) for site in self.sites]

    def near_swaps(self, site: Site, swaps: Swaps, spread: float, rng: np.random.Generator) -> Any:
        # Up to a phase, a SWAP is a quarter turn about each of XX, YY and ZZ.
        turns = [np.pi / 2 * (gate in swaps) for gate in self.gate_positions(site)]
        return np.repeat(turns, 3) + spread * rng.standard_normal(self._shape(site))

    def check(self, name: str, value: Any, site: Site) -> np.ndarray:
        angles = check_array(name, value, real=True)
        if angles.shape != self._shape(site):
            raise ValueError(f"{name} must have shape {self._shape(site)}; got {angles.shape}.")
        return angles

    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        return ShallowPerceptron(parameter, wires, len(site.outputs), site.ends)

    def unitary(self, parameter: np.ndarray, site: Site) -> np.ndarray:
        n_bytes = COMPLEX_BYTES * 4**site.n_qubits * (len(self.sites) + 2)
        require_memory(n_bytes, f"The matrices of perceptrons on {site.n_qubits} qubits")
        wires = range(site.n_qubits)
        with qml.QueuingManager.stop_recording():
            gates = self.template(parameter, site, wires).decomposition()
            return qml.matrix(qml.tape.QuantumScript(gates), wire_order=wires)

    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        return gate_positions(site.n_qubits, len(site.outputs), site.ends)

    def gates(self, parameters: Arrays) -> Arrays:
        angles = np.concatenate(parameters).reshape(-1, 3)  # (gate, angle)
        singles = iter(_rotations(angles[~self._is_pair])[0])
        xx, yy, zz = _turns(angles[self._is_pair].T, _COUPLINGS[:, None])
        pairs = iter(xx @ yy @ zz)
        return [next(pairs if is_pair else singles) for is_pair in self._is_pair]

    def gradients(self, parameters: Arrays, gate_gradients: Arrays) -> Arrays:
        angles = np.concatenate(parameters).reshape(-1, 3)
        singles = np.array([g for g in gate_gradients if len(g) == 2]).reshape(-1, 2, 2)
        pairs = np.array([g for g in gate_gradients if len(g) == 4]).reshape(-1, 4, 4)
        # An angle moves its gate by K = -i H / 2, so its gradient is Im tr(G† H) / 2.
        generators = _rotations(angles[~self._is_pair])[1]
        slopes = np.empty_like(angles)
        slopes[~self._is_pair] = np.einsum("gij,agij->ga", singles.conj(), generators).imag / 2
        slopes[self._is_pair] = np.einsum("gij,aij->ga", pairs.conj(), _COUPLINGS).imag / 2
        return np.split(
            slopes.ravel(), np.cumsum([len(array) for array in parameters[:-1]], dtype=int)
        )

    @cached_property
    def _is_pair(self) -> np.ndarray:
        sizes = [len(gate) for site in self.sites for gate in self.gate_positions(site)]
        return np.array(sizes) == 2

    def _shape(self, site: Site) -> tuple[int]:
        return ShallowPerceptron.shape(site.n_qubits, len(site.outputs), site.ends)


def _turns(angles: np.ndarray, words: np.ndarray) -> np.ndarray:
    """``expm(-i angle word / 2)`` for Pauli words, with the leading axes of ``angles``."""
    half = angles[..., None, None] / 2
    return np.cos(half) * np.eye(words.shape[-1]) - 1j * np.sin(half) * words


def _rotations(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``qml.Rot`` of each row, and its three generators as seen from after the gate."""
    first, middle, last = _turns(angles.T, np.array([_Z, _Y, _Z])[:, None])
    gates = last @ middle @ first
    generators = [gates @ _Z @ dagger(gates), last @ _Y @ dagger(last), 0 * gates + _Z]
    return gates, np.array(generators)
