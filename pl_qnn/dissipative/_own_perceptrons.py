"""Perceptrons that a user's function ``f(weights, wires)`` applies.

The function is traced once per size. Perceptrons of one size are the rows of one batch, so the
tracer is given their weights where a layer would give it inputs.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from pl_qnn._checks import check_integer
from pl_qnn._errors import BadRow
from pl_qnn.circuits import Circuit, Gate
from pl_qnn.dissipative._architecture import Architecture, Site
from pl_qnn.dissipative._perceptrons import Form, GatesPullBack, Perceptrons
from pl_qnn.dissipative._product import GateProduct
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import (
    Group,
    Grouping,
    QuantumFunction,
    Tracer,
    check_function,
    function_name,
    probe_function,
    slopes_by_limits,
)
from pl_qnn.training import Arrays

_NOTHING = np.empty(0)


@dataclass(frozen=True, eq=False)
class _OfRows(QuantumFunction):
    """The user's function, taking its weights from a row."""

    shape: tuple[int, ...] = ()

    def arguments(self, row: Any, weights: Any) -> list[Any]:
        return [row.reshape(self.shape).copy()]

    def _describe_arguments(self) -> str:
        return f"The perceptron gets weights of shape {self.shape} and {self.n_wires} wires"


class OwnPerceptron(Operation):
    """One operation that decomposes into the user's gates."""

    num_params = 1
    grad_method = None

    def __init__(self, weights: Any, wires: Any, function: QuantumFunction) -> None:
        self._hyperparameters = {"function": function}
        super().__init__(weights, wires=wires)

    @staticmethod
    def compute_decomposition(weights: Any, wires: Any, function: QuantumFunction) -> list[Any]:
        """The user's gates."""
        operations = _on_wires(function.operations(np.ravel(weights), _NOTHING), wires)
        for op in operations:
            qml.QueuingManager.append(op)
        return operations

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        """The function's name."""
        name = function_name(self.hyperparameters["function"].function)
        return base_label or (name if name.isidentifier() else "Perceptron")


class _ShiftedGates(NamedTuple):
    """A perceptron in which one gate has moved, as no change of its weights may be able to do."""

    circuit: Circuit
    numbers: Numbers


class FunctionPerceptrons(Perceptrons):
    name = "function"
    can_start_near_identity = False

    def __init__(self, architecture: Architecture, function: Any, shapes: Sequence[Any]) -> None:
        super().__init__(architecture)
        self.function, self._callable = function, check_function("perceptron", function)
        self._shapes = dict(zip(self.sites, shapes, strict=True))
        self._tracers = {
            (n_wires, shape): Tracer(
                _OfRows("perceptron", self._callable, n_wires, prod(shape), shape=shape)
            )
            for n_wires, shape in sorted({(s.n_qubits, shape) for s, shape in self._shapes.items()})
        }
        # In a circuit the weights are the same for all rows, so these take them as weights.
        self._of_weights = {
            (n_wires, shape): Tracer(
                QuantumFunction("perceptron", self._callable, n_wires, None, shape)
            )
            for n_wires, shape in self._tracers
        }

    @property
    def argument(self) -> Any:
        return self.function

    def __str__(self) -> str:
        shapes = dict(self._tracers.keys())
        shown = shapes if len(set(shapes.values())) > 1 else next(iter(shapes.values()))
        return f"{function_name(self.function)}, weight_shape={shown}"

    def probe(self) -> dict[str, Any]:
        return {"perceptron": [probe_function(each.function) for each in self._of_weights.values()]}

    def shape(self, site: Site) -> tuple[int, ...]:
        return self._shapes[site]

    def draw(self, rng: np.random.Generator) -> Arrays:
        parameters = super().draw(rng)
        by_site = self.architecture.spread(parameters)
        for tracer, members in self._alike(by_site).items():  # faults show before any work
            for group in _groups(tracer, _rows(by_site, members[:1])):
                GateProduct.of(group.circuit)
        return parameters

    def template(self, parameter: np.ndarray, site: Site, wires: Sequence[int]) -> Any:
        return OwnPerceptron(parameter, wires, self._tracer(site).function)

    def sure_positions(self, site: Site) -> set[int]:
        return set()  # the function may leave any of its wires alone

    def gates(self, parameters: Sequence[Any]) -> tuple[Arrays, GatesPullBack]:
        matrices, backs = list(parameters), []
        for index, each in enumerate(parameters):
            if isinstance(each, _ShiftedGates):
                (matrices[index],), _ = GateProduct.of(each.circuit).vjp(each.numbers)
        for tracer, members in self._alike(parameters).items():
            found, back = _unitaries(tracer, _rows(parameters, members))
            backs.append((members, back))
            for index, matrix in zip(members, found, strict=True):
                matrices[index] = matrix

        def pull_back(gate_gradients: Arrays) -> Arrays:
            gradients = list(parameters)
            for members, back in backs:
                rows = back(np.array([gate_gradients[index] for index in members]))
                for index, row in zip(members, rows, strict=True):
                    gradients[index] = row.reshape(parameters[index].shape)
            return gradients

        return matrices, pull_back

    def grouping(self, site: Site, wires: Sequence[int], form: Form) -> Grouping:
        """Each gate is shifted by its own rule, and the chain rule leads on to the weights."""
        if form.whole:
            return super().grouping(site, wires, form)
        tracer = self._of_weights[site.n_qubits, self._shapes[site]]

        def groups(inputs: np.ndarray, weights: np.ndarray) -> list[Group]:
            (group,) = tracer.groups(inputs, weights)
            placed = group.circuit.derived(tuple(wires), partial(_circuit_on_wires, wires=wires))
            return [group._replace(circuit=placed)]

        return groups

    def from_circuit(self, circuit: Circuit, numbers: np.ndarray) -> Any:
        if circuit.gates and type(circuit.gates[0].op) is OwnPerceptron:
            return super().from_circuit(circuit, numbers)
        return _ShiftedGates(circuit, Numbers(np.empty((1, 0)), numbers))

    def _tracer(self, site: Site) -> Tracer:
        return self._tracers[site.n_qubits, self._shapes[site]]

    def _alike(self, parameters: Sequence[Any]) -> dict[Tracer, list[int]]:
        """The perceptrons that each tracer serves, but for shifted ones."""
        members = defaultdict(list)
        for index, (site, parameter) in enumerate(zip(self.sites, parameters, strict=True)):
            if not isinstance(parameter, _ShiftedGates):
                members[self._tracer(site)].append(index)
        return members


def check_shapes(weight_shape: Any, sites: Sequence[Site]) -> list[tuple[int, ...]]:
    """Each perceptron's shape, from the user's ``weight_shape``."""
    if weight_shape is None:
        raise ValueError(
            "weight_shape must be given if perceptron is a function: a shape such as (2,), or a "
            "function from a perceptron's number of wires to its shape."
        )
    shapes = {}
    for n_wires in {site.n_qubits for site in sites}:
        shape = weight_shape(n_wires) if callable(weight_shape) else weight_shape
        sizes = shape if isinstance(shape, list | tuple) else [shape]
        shapes[n_wires] = tuple(
            check_integer("Each size in weight_shape", n, minimum=0) for n in sizes
        )
    return [shapes[site.n_qubits] for site in sites]


def _unitaries(tracer: Tracer, rows: np.ndarray) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
    """The matrix for each row of weights, and the way back from their anti-Hermitian gradients."""
    parts = [(g, *GateProduct.of(g.circuit).vjp(g.numbers)) for g in _groups(tracer, rows)]
    matrices = np.empty((len(rows), *parts[0][1].shape[1:]), complex)
    for group, found, _ in parts:
        matrices[group.rows] = found

    def pull_back(gradients: np.ndarray, with_limits: bool = True) -> np.ndarray:
        d_rows, special = np.empty(rows.shape), np.zeros(rows.shape, bool)
        for group, _, back in parts:
            d_rows[group.rows] = group.pull_back(back(gradients[group.rows]), True).by_row
            if group.special_values:
                special[group.rows] = group.special_values().by_row

        def slopes_at(moved: np.ndarray) -> np.ndarray:
            return _unitaries(tracer, moved)[1](gradients, False)

        return slopes_by_limits(rows, d_rows, special, slopes_at) if with_limits else d_rows

    return matrices, pull_back


def _circuit_on_wires(circuit: Circuit, wires: Sequence[int]) -> Circuit:
    operations = _on_wires((gate.op for gate in circuit.gates), wires)
    pairs = zip(operations, circuit.gates, strict=True)
    return Circuit([Gate(op, gate.parameters) for op, gate in pairs], max(wires) + 1)


def _groups(tracer: Tracer, rows: np.ndarray) -> list[Group]:
    try:
        return tracer.groups(rows, _NOTHING)
    except BadRow as error:
        error.row = None  # these rows are no samples
        raise


def _rows(parameters: Sequence[Any], members: Sequence[int]) -> np.ndarray:
    return np.array([parameters[index].ravel() for index in members])


@qml.QueuingManager.stop_recording()
def _on_wires(operations: Any, wires: Sequence[Any]) -> list[Any]:
    """The function always sees wires 0, 1, ..., so it means the same on a device as when traced."""
    wire_map = dict(enumerate(wires))
    return [op.map_wires(wire_map) for op in operations]
