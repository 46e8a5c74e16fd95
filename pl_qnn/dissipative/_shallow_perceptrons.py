"""Shallow perceptrons: three angles for each one-qubit rotation and each input-output pair."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pl_qnn.circuits import PAULIS
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._perceptrons import GatesPullBack, Perceptrons, Swaps
from pl_qnn.states import dagger, rotations
from pl_qnn.templates import ShallowPerceptron, gate_positions
from pl_qnn.training import Arrays

_Y, _Z = PAULIS["Y"], PAULIS["Z"]
_COUPLINGS = np.array([np.kron(PAULIS[letter], PAULIS[letter]) for letter in "XYZ"])


class ShallowPerceptrons(Perceptrons):
    name = "shallow"

    def shape(self, site: Site) -> tuple[int]:
        return (3 * (len(site.ends) + len(site.inputs) * len(site.outputs)),)

    def near_swaps(self, site: Site, swaps: Swaps, spread: float, rng: np.random.Generator) -> Any:
        # Up to a phase, a SWAP is a quarter turn about each of XX, YY and ZZ.
        turns = [np.pi / 2 * (gate in swaps) for gate in self.gate_positions(site)]
        return np.repeat(turns, 3) + spread * rng.standard_normal(self.shape(site))

    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        return ShallowPerceptron(parameter, wires, len(site.outputs), site.ends)

    def gate_positions(self, site: Site) -> list[tuple[int, ...]]:
        return gate_positions(site.n_qubits, len(site.outputs), site.ends)

    def gates(self, parameters: Arrays) -> tuple[Arrays, GatesPullBack]:
        angles, is_pair = np.concatenate(parameters).reshape(-1, 3), self._is_pair  # (gate, angle)
        first, middle, last = rotations(angles[~is_pair].T, np.array([_Z, _Y, _Z])[:, None])
        turns = last @ middle @ first  # each is a qml.Rot
        xx, yy, zz = rotations(angles[is_pair].T, _COUPLINGS[:, None])
        singles, pairs = iter(turns), iter(xx @ yy @ zz)

        def pull_back(gradients: Arrays) -> Arrays:
            of_turns = np.array([g for g in gradients if len(g) == 2]).reshape(-1, 2, 2)
            of_pairs = np.array([g for g in gradients if len(g) == 4]).reshape(-1, 4, 4)
            # Seen from after its gate, an angle moves it by K = -i H / 2 for some generator H. So
            # its gradient is Im tr(G† H) / 2.
            generators = [turns @ _Z @ dagger(turns), last @ _Y @ dagger(last), 0 * turns + _Z]
            slopes = np.empty_like(angles)
            slopes[~is_pair] = np.einsum("gij,agij->ga", of_turns.conj(), generators).imag / 2
            slopes[is_pair] = np.einsum("gij,aij->ga", of_pairs.conj(), _COUPLINGS).imag / 2
            ends = np.cumsum([len(array) for array in parameters[:-1]], dtype=int)
            return np.split(slopes.ravel(), ends)

        return [next(pairs if each else singles) for each in is_pair], pull_back

    @cached_property
    def _is_pair(self) -> np.ndarray:
        sizes = [len(gate) for site in self.sites for gate in self.gate_positions(site)]
        return np.array(sizes) == 2
