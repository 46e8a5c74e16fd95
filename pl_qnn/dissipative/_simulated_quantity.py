"""The exact simulator in the part of a device, so that shots and shifts can go around it."""

from collections.abc import Sequence
from functools import partial
from itertools import takewhile

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from pl_qnn.circuits import Circuit, recent_circuits
from pl_qnn.dissipative._architecture import Site
from pl_qnn.dissipative._exact import NetworkSimulator, diagonals
from pl_qnn.dissipative._perceptrons import Form, Perceptrons
from pl_qnn.dissipative._quantities import Quantity, as_real_rows
from pl_qnn.dissipative._to_circuit import parameter_spans
from pl_qnn.simulators import Cost, Demand, Outcome, Simulator
from pl_qnn.states import as_density, overlap
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import Chain, Piece, fixed_piece
from pl_qnn.training import Arrays


class _NextPerceptron(Operation):
    """Stands between two perceptrons in a list of all their gates."""

    num_params = 0


def list_of_gates(perceptrons: Perceptrons, form: Form) -> Chain:
    """Every perceptron's gates, each on its own wires from 0. It is what the shift rule moves."""
    return recent_circuits.get((perceptrons, form), partial(_listed, perceptrons, form))


def _listed(perceptrons: Perceptrons, form: Form) -> Chain:
    with qml.QueuingManager.stop_recording():
        end, readout = fixed_piece([_NextPerceptron(wires=0)], 1), [qml.probs(wires=0)]
    pieces, spans = [], perceptrons.architecture.spread(parameter_spans(perceptrons))
    for site, span in zip(perceptrons.sites, spans, strict=True):
        pieces += [Piece(perceptrons.grouping(site, range(site.n_qubits), form), None, span), end]
    return Chain(pieces, 1, readout)


class SimulatedQuantity(Simulator):
    """The exact results that a device would estimate for a quantity, from :func:`list_of_gates`.

    The second copy behind a purity has the given ``parameters``, and is never shifted.
    """

    def __init__(self, simulator: NetworkSimulator, quantity: Quantity, parameters: Arrays) -> None:
        self._simulator, self._quantity, self._others = simulator, quantity, quantity.targets
        if quantity.kind == "two copies":
            self._others = simulator.read(parameters, quantity.inputs)

    def cost(self, circuit: Circuit, demand: Demand) -> Cost:
        return self._simulator.cost(self._quantity.inputs.ndim == 2)

    def simulate(self, circuit: Circuit, numbers: Numbers) -> Outcome:
        perceptrons = self._simulator.perceptrons
        parts = circuit.derived("perceptrons", partial(_split, sites=perceptrons.sites))
        by_site = [perceptrons.from_circuit(part, numbers.shared[span]) for part, span in parts]
        return Outcome(self.results(by_site), _no_sweep)

    def results(self, by_site: Arrays) -> np.ndarray:
        """The results for a value of each perceptron. A shift moves one alone, even if shared."""
        return self._simulator.read_by_site(by_site, self._quantity.inputs, self._of_outputs)

    def _of_outputs(self, outputs: np.ndarray, rows: slice) -> np.ndarray:
        if self._others is None:
            return as_real_rows(outputs) if self._quantity.kind == "state" else diagonals(outputs)
        overlaps = overlap(outputs, as_density(self._others[rows]))
        zero = overlaps if self._quantity.kind == "undo" else (1 + overlaps) / 2
        return np.stack([zero, 1 - zero], axis=1)


def _split(circuit: Circuit, sites: Sequence[Site]) -> list[tuple[Circuit, slice]]:
    """Each perceptron's own circuit, and the numbers that it reads."""
    gates, parts, entry = iter(circuit.gates), [], 0
    for site in sites:
        part = Circuit(
            takewhile(lambda gate: type(gate.op) is not _NextPerceptron, gates), site.n_qubits
        )
        parts.append((part, slice(entry, entry := entry + part.n_shared)))
    return parts


def _no_sweep(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
    raise NotImplementedError("The exact gradient of a network comes from NetworkSimulator.vjp.")
