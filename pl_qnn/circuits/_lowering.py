"""From the user's gates to those that simulators run: rotations, matrices and a first ket."""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn._errors import NeedsPython, require_finite
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits._circuit import Circuit, nodes_of
from pl_qnn.circuits._decomposition import Placed, decompose
from pl_qnn.circuits._gate import Gate, KetGates, Parameter
from pl_qnn.circuits._gate_table import IDLE, MAX_MATRIX_WIRES, PREPARATIONS, ROTATIONS
from pl_qnn.circuits._matrices import matrices, pull_back_matrices
from pl_qnn.storage import probe_numbers
from pl_qnn.symbolic import Expression, Graph, Numbers, symbols

Role: TypeAlias = Literal["fixed", "by_row", "shared"]


def lower(
    circuit: Circuit, *, phases: bool = False, keep: Callable[[Gate], bool] | None = None
) -> "Lowering":
    """The lowering of a circuit. Global phases are dropped unless ``phases`` asks for them."""
    return circuit.derived(("lowering", phases, keep), partial(Lowering, phases=phases, keep=keep))


def keep_nothing(gate: Gate) -> bool:
    """As ``keep``, it leaves only the preparation of first kets among the gates."""
    return False


class _Source(NamedTuple):
    """Where the numbers of a ket or a matrix come from."""

    gate: Gate
    expression: Expression
    by_row: bool

    def read(self, numbers: Numbers) -> np.ndarray:
        by_row, shared = self.expression(numbers)
        return by_row if self.by_row else shared[None]

    def pull_back(self, numbers: Numbers, gradient: np.ndarray, with_rows: bool) -> Numbers:
        seed = (
            Numbers(gradient, np.empty(0)) if self.by_row else Numbers(None, gradient.sum(axis=0))
        )
        return self.expression.pull_back(numbers, seed, with_rows)


class Lowering:
    """A ``circuit`` of simple gates that does what another does, and a map between their numbers.

    Each of its gates is fixed, a rotation, a ``QubitUnitary``, a channel, or one that ``keep`` asks
    for. All parameters of a gate have one role. If there are ``ket_wires``, they start in a ket,
    which is not among the gates. With ``keep``, the gates that prepare it stay, and there are none.
    """

    @qml.QueuingManager.stop_recording()
    def __init__(
        self, circuit: Circuit, *, phases: bool = False, keep: Callable[[Gate], bool] | None = None
    ) -> None:
        graph, pending = _place(circuit)
        final, preparations = [], []
        used: set[int] = set()
        while pending:
            placed = pending.pop()
            gate, op = placed.gate, placed.gate.op
            is_first_ket = isinstance(op, PREPARATIONS) and used.isdisjoint(op.wires)
            if keep and (is_first_ket or keep(gate)):
                final.append((placed, True))
            elif op.name in IDLE or (op.name == "GlobalPhase" and not phases):
                continue
            elif is_first_ket:
                preparations.append(placed)
            elif _is_simple(gate):
                final.append((placed, True))
            elif (parts := decompose(graph, placed)) is not None:
                pending += reversed(parts)
                continue
            else:
                final.append((placed, not (gate.open and (op.has_matrix or op.has_decomposition))))
            used.update(op.wires)

        gates: list[Gate] = []
        sources = {}
        row_nodes: list[int] = []
        shared_nodes: list[int] = []
        for placed, is_whole in final:
            gate, read = _with_one_role(placed.gate), [n for each in placed.nodes for n in each]
            if not is_whole:
                sources[len(gates)], gate = _source(graph, placed), _as_matrix(gate)
                read = [graph.constant(0)] * gate.open[0].size
            (row_nodes if _role(gate) == "by_row" else shared_nodes).extend(read)
            gates.append(gate)
        self.circuit = Circuit(gates, circuit.n_wires, circuit.readout)
        self.operations, self.roles = [gate.op for gate in gates], [_role(gate) for gate in gates]
        self._angles = Expression(graph, row_nodes, shared_nodes)
        self._matrices = [(each, self.circuit.slots[i][0][1]) for i, each in sources.items()]
        self._ket = _source(graph, _product(graph, preparations)) if preparations else None
        self.ket_wires = self._ket.gate.op.wires.labels if self._ket else ()
        self.ket = self._ket.gate.open[0] if self._ket else None
        self.trains_rows = bool(self.circuit.trained_columns.any())

    def angles(self, numbers: Numbers) -> Numbers:
        """The numbers of ``circuit``, from those of the circuit that was lowered."""
        angles = self._angles(numbers)
        if self._angles.may_fail:
            require_finite(angles.by_row + angles.shared.sum(), "An angle inside a template")
        for source, slot in self._matrices:
            angles.of(source.by_row)[..., slot] = matrices(source.gate, source.read(numbers))
        return angles

    def kets(self, numbers: Numbers) -> np.ndarray | None:
        """The first kets of ``ket_wires``, one per row or one for all."""
        return self.ket.value(self._ket.read(numbers)) if self._ket and self.ket else None

    def in_jax(self, numbers: Numbers) -> tuple[Numbers, Any]:
        """:meth:`angles` and :meth:`kets` for JAX's arrays."""
        if self._matrices:
            raise NeedsPython
        angles = self._angles.in_jax(numbers)
        if not (self._ket and self.ket):
            return angles, None
        by_row, shared = self._ket.expression.in_jax(numbers)
        parts = by_row if self._ket.by_row else shared[None]
        return angles, parts[:, 0::2] + 1j * parts[:, 1::2] if self.ket.is_complex else parts

    @cached_property
    def ket_positions(self) -> np.ndarray:
        """Where the amplitudes of the first ket lie in the state of all wires."""
        positions = np.zeros(1, dtype=int)
        for wire in self.ket_wires:
            flip = 1 << (self.circuit.n_wires - 1 - wire)
            positions = np.add.outer(positions, [0, flip]).ravel()
        return positions

    def wants_ket(self, with_rows: bool) -> bool:
        """Whether :meth:`pull_back` needs the gradient by the kets."""
        return self.ket is not None and is_wanted(self.ket, with_rows)

    def pull_back(
        self, numbers: Numbers, d_angles: Numbers, d_kets: np.ndarray | None, with_rows: bool
    ) -> Numbers:
        """The gradient by ``numbers``. ``d_kets`` is ``dL/dRe + i dL/dIm``, or None.

        That by the rows' numbers is complete only if ``with_rows``. Otherwise it is right for
        those that depend on the weights, and None if there are none.
        """
        with_rows |= self._angles.trains_rows
        parts = [self._angles.pull_back(numbers, d_angles, with_rows)]
        for source, slot in self._matrices:
            if (d_own := d_angles.of(source.by_row)) is not None:
                seed = np.atleast_2d(d_own[..., slot])
                gradient = pull_back_matrices(source.gate, source.read(numbers), seed)
                parts.append(source.pull_back(numbers, gradient, with_rows))
        if self._ket and self.ket and d_kets is not None:
            gradient = self.ket.numbers(d_kets if self.ket.is_complex else d_kets.real)
            parts.append(self._ket.pull_back(numbers, gradient, with_rows))
        samples = [part.by_row for part in parts if part.by_row is not None]
        shared = reduce(np.add, [part.shared for part in parts])
        if not with_rows:
            return Numbers(None, shared)
        return Numbers(reduce(np.add, samples or [np.zeros(numbers.by_row.shape)]), shared)


def is_wanted(parameter: Parameter, with_rows: bool) -> bool:
    """Whether a gradient by the weights, and perhaps by the inputs, has to pass the parameter."""
    return parameter.trained or (with_rows and parameter.by_row)


def _place(circuit: Circuit) -> tuple[Graph, list[Placed]]:
    """A graph on the circuit's numbers, at arbitrary values, and the gates from last to first."""
    held, placed = np.zeros(circuit.n_shared, dtype=bool), []
    for gate, slots in zip(circuit.gates, circuit.slots, strict=True):
        placed.append(Placed(gate, []))
        for parameter, slot in slots:
            start = 0 if parameter.by_row else circuit.n_by_row
            placed[-1].nodes.append(range(start + slot.start, start + slot.stop))
            if not parameter.by_row:
                held[slot] = not parameter.trained
    values = probe_numbers(circuit.n_by_row + circuit.n_shared)
    row, shared = np.split(values, [circuit.n_by_row])
    return Graph(row, shared, circuit.trained_columns, held), placed[::-1]


def _is_simple(gate: Gate) -> bool:
    op = gate.op
    if op.name in ROTATIONS:
        if np.ndim(op.data[0]):
            raise ValueError(f"A template must apply unbatched gates; its {op.name} has a batch.")
        return not any(each.is_complex for each in gate.open)
    if type(op) in (qml.QubitUnitary, KetGates) or isinstance(op, qml.operation.Channel):
        return True
    return not gate.open and op.has_matrix and len(op.wires) <= MAX_MATRIX_WIRES


def _role(gate: Gate) -> Role:
    return "fixed" if not gate.open else "by_row" if gate.open[0].by_row else "shared"


def _with_one_role(gate: Gate) -> Gate:
    by_row = any(parameter.by_row for parameter in gate.open)
    return Gate(gate.op, tuple(p and p._replace(by_row=by_row) for p in gate.parameters))


def _source(graph: Graph, placed: Placed) -> _Source:
    nodes: Any = np.concatenate(placed.nodes)
    if any(parameter.by_row for parameter in placed.gate.open):
        return _Source(placed.gate, Expression(graph, nodes), True)
    return _Source(placed.gate, Expression(graph, [], nodes), False)


def _as_matrix(gate: Gate) -> Gate:
    size, trained = 2 ** len(gate.op.wires), any(parameter.trained for parameter in gate.open)
    require_memory(64 * COMPLEX_BYTES * size**2, f"The matrix of {gate.op.name}")
    parameter = Parameter((size, size), True, gate.open[0].by_row, trained)
    return Gate(qml.QubitUnitary(np.eye(size, dtype=complex), gate.op.wires), (parameter,))


def _product(graph: Graph, preparations: list[Placed]) -> Placed:
    """Kets on separate wires as one ket, whose amplitudes are an open parameter in any case."""
    kets, parameters = [], []
    for gate, nodes in preparations:
        ket = gate.op.data[0]
        ket = ket.toarray().ravel() if hasattr(ket, "toarray") else ket
        fixed = Parameter(np.shape(ket), np.iscomplexobj(ket), by_row=False, trained=False)
        parameters.append(gate.parameters[0] or fixed)
        kets.append(nodes[0] if nodes else [*map(graph.constant, fixed.numbers(ket)[0].tolist())])
    wires: list[Any] = [wire for gate, _ in preparations for wire in gate.op.wires]
    shape = (2 ** len(wires),)
    whole = Parameter(shape, *map(any, list(zip(*parameters, strict=True))[1:]))
    if len(kets) > 1:
        factors = [
            symbols(
                graph, np.reshape(nodes, (-1, 2)) if p.is_complex else np.array(nodes), p.is_complex
            )
            for p, nodes in zip(parameters, kets, strict=True)
        ]
        kets = [nodes_of(graph, whole, reduce(np.multiply.outer, factors))]
    return Placed(Gate(qml.StatePrep(np.eye(1, *shape)[0], wires), (whole,)), kets)
